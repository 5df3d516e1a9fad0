import type { CollectionConfigPackage, StaticCollectionConfig } from '../../../wire/pb/peer.js';
import { LifecycleError } from '../../lifecycle/errors.js';
import {
  checkAlternatives,
  checkCollectionChanges,
  checkPeerCounts,
  NAME_CHARACTERS,
  unwrapCollections,
} from '../../lifecycle/input-checks.js';

/**
 * The rules of V1_2, which are looser than those of `_lifecycle`: a name may begin with '_', and the
 * members need not be on the channel. Throws `LifecycleError`.
 */
export function checkCollections(
  proposed: CollectionConfigPackage,
  existing: CollectionConfigPackage | undefined,
): void {
  const byName = new Map<string, StaticCollectionConfig>();
  for (const collection of unwrapCollections(proposed)) {
    const { name } = collection;
    if (!NAME_CHARACTERS.test(name)) throw new LifecycleError(`invalid collection name '${name}'`);
    if (byName.has(name)) throw new LifecycleError(`collection ${name} is defined twice`);
    byName.set(name, collection);
    checkPeerCounts(collection);
    const members = collection.memberOrgsPolicy?.signaturePolicy;
    if (!members) throw new LifecycleError(`collection ${name} has no member policy`);
    checkAlternatives(name, members.rule);
  }
  checkCollectionChanges(unwrapCollections(existing), byName);
}
