// Why a peer cannot endorse, and why no peers can.
import { describeDefinition, describePrincipal, mspIdOfPrincipal } from '../../policy/describe.js';
import { listSome } from '../../policy/policy.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import type { Qualifications, Release, Requirements } from './demands.js';

const MAX_LISTED_PEERS = 50;

export function missingChaincode(
  peer: ChannelPeer,
  { chaincodes }: Qualifications,
): string | undefined {
  for (const [name, wanted] of chaincodes) {
    if (peer.chaincodes.some((it) => it.name === name && it.version === wanted.version)) continue;
    const other = peer.chaincodes.find((it) => it.name === name);
    return other ? otherRelease(name, other.version, wanted) : noRelease(name, wanted);
  }
  return undefined;
}

function otherRelease(name: string, announced: string, { kind, version }: Release): string {
  // A peer that has not caught up with a move to `_lifecycle` still announces a 1.x version.
  return kind === 'sequence' && !/^\d+$/.test(announced)
    ? `it has chaincode ${name} at version ${announced}, not at sequence ${version}`
    : `it has chaincode ${name} at ${kind} ${announced}, not ${version}`;
}

function noRelease(name: string, { kind, version }: Release): string {
  return kind === 'version'
    ? `version ${version} of chaincode ${name} is not installed on it, or is not the package that was instantiated`
    : `chaincode ${name} is not installed on it, or its organisation has not approved sequence ${version}`;
}

export function missingMembership(
  { identity }: ChannelPeer,
  { collections }: Qualifications,
): string | undefined {
  const closed = collections.find(({ members }) => !members.some((it) => identity.satisfies(it)));
  return closed && `it is not a member of collection ${closed.name}`;
}

/** An internal endpoint is its organisation's secret, and the client may be from another. */
export function ruledOut({ mspId, externalEndpoint }: ChannelPeer, objection: string): string {
  const name = externalEndpoint ? `${externalEndpoint} (${mspId})` : `a peer of ${mspId}`;
  return `${name} is ruled out: ${objection}`;
}

export function listPeers(lines: readonly string[]): string {
  const more = lines.length - MAX_LISTED_PEERS;
  return lines.slice(0, MAX_LISTED_PEERS).join('; ') + (more > 0 ? `; and ${more} more` : '');
}

/** The policies, and then what stands in the way for each organisation and peer. */
export function explain(
  requirements: Requirements,
  peers: readonly ChannelPeer[],
  objectionTo: (peer: ChannelPeer) => string | undefined,
): string {
  const policies = requirements.policies.map(
    ({ subject, definition }) => `${subject} requires ${describeDefinition(definition)}`,
  );
  const absent = new Set(requirements.principals.flatMap((it) => mspIdOfPrincipal(it) ?? []));
  const lines: string[] = [];
  const usable: string[] = [];
  for (const peer of peers) {
    absent.delete(peer.mspId);
    const objection = misfit(peer, requirements) ?? objectionTo(peer);
    if (objection === undefined) usable.push(peer.externalEndpoint || `a peer of ${peer.mspId}`);
    else lines.push(ruledOut(peer, objection));
  }
  const missing = [...absent].map((mspId) => `${mspId} has no live peer on the channel`);
  return [
    listSome(policies, '; '),
    listPeers([...missing, ...lines]),
    usable.length > 0 ? `that leaves only ${listSome(usable, ', ')}` : '',
  ]
    .filter((part) => part !== '')
    .join('; ');
}

function misfit(
  { identity, mspId }: ChannelPeer,
  { principals }: Requirements,
): string | undefined {
  const named = principals.filter((it) => (mspIdOfPrincipal(it) ?? mspId) === mspId);
  if (named.some((it) => identity.satisfies(it))) return undefined;
  const [first] = named;
  if (first === undefined) return 'the policy does not name its organisation';
  return `it is not ${describePrincipal(first)} (${identity.mismatch(first) ?? ''})`;
}
