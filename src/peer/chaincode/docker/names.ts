// Fabric's names, so that a peer that takes over from one of Fabric's finds its images.
import { sha256 } from '../../../wire/bytes.js';

/** Docker allows 255 characters, and counts `docker.io/library/` and the hash among them. */
const MAX_READABLE_CHARS = 172;

interface Owner {
  readonly networkId: string;
  readonly id: string;
}

export function containerName(peer: Owner, packageId: string): string {
  return fullName(peer, packageId).replace(/[^\w.-]/g, '-');
}

/** A name that Docker would refuse is simplified, and its hash still tells it from any other. */
export function imageName(peer: Owner, packageId: string): string {
  const hash = sha256(Buffer.from(fullName(peer, packageId).replaceAll(':', '-'))).toString('hex');
  const readable = containerName(peer, packageId).toLowerCase().slice(0, MAX_READABLE_CHARS);
  return `${readable}-${hash}`.replace(/[._-]{2,}/g, '-').replace(/^[._-]/, '');
}

function fullName({ networkId, id }: Owner, packageId: string): string {
  return [networkId, id, packageId].filter((part) => part !== '').join('-');
}
