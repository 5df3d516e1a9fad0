import type { StateReader } from '../../ledger/state/reader.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ChaincodeData, CollectionConfigPackage } from '../../wire/pb/peer.js';
import { decodeStored } from './records.js';

/**
 * Where the lifecycle of Fabric 1.x keeps its definitions. Each holds until `_lifecycle` defines the
 * same name, and looking here is part of some read sets on every channel.
 */
export const LEGACY_NAMESPACE = 'lscc';

const COLLECTIONS_SUFFIX = '~collection';

export function legacyCollectionsKey(name: string): string {
  return name + COLLECTIONS_SUFFIX;
}

export async function readLegacyDefinition(
  state: StateReader,
  name: string,
): Promise<ChaincodeData | undefined> {
  const value = await state.getState(LEGACY_NAMESPACE, name);
  if (!value) return undefined;
  const decode = (): ChaincodeData => ChaincodeData.decode(value);
  // Any client can name such a key as a chaincode, and what it holds is no sign of damage.
  if (name.endsWith(COLLECTIONS_SUFFIX)) return unlessMalformed(decode);
  return decodeStored(`chaincode ${name} has bad definition`, decode);
}

export async function readLegacyCollections(
  state: StateReader,
  name: string,
): Promise<CollectionConfigPackage | undefined> {
  const value = await state.getState(LEGACY_NAMESPACE, legacyCollectionsKey(name));
  return (
    value &&
    decodeStored(`chaincode ${name} has bad collections`, () =>
      CollectionConfigPackage.decode(value),
    )
  );
}
