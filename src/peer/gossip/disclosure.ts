// What each organisation may learn of which peers. `own` is this peer's MSP ID.
import type { Member } from './mesh.js';

type Placed = Pick<Member, 'mspId' | 'externalEndpoint'>;

/** Peers of different organisations know each other only if both have external endpoints. */
export function mayMeet(one: Placed, other: Placed): boolean {
  return (
    one.mspId === other.mspId || (one.externalEndpoint !== '' && other.externalEndpoint !== '')
  );
}

/** An answer lists this organisation's peers and the asker's, and never a third one's. */
export function mayList(own: string, subject: Placed, to: Placed): boolean {
  return (subject.mspId === own || subject.mspId === to.mspId) && mayMeet(subject, to);
}

/** An alive message also passes from another organisation into this one, but not on to a third. */
export function mayForward(own: string, subject: Placed, to: Placed): boolean {
  return mayList(own, subject, to) || (to.mspId === own && mayMeet(subject, to));
}

/** This organisation may have every identity; another, the reachable ones of the two. */
export function mayIdentify(own: string, subject: Placed, toMspId: string): boolean {
  if (toMspId === own) return true;
  return subject.externalEndpoint !== '' && (subject.mspId === own || subject.mspId === toMspId);
}
