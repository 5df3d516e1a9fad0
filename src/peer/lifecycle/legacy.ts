import type { StateReader } from '../../ledger/state/reader.js';
import { ChaincodeData, CollectionConfigPackage } from '../../wire/pb/peer.js';
import { decodeStored } from './records.js';

/**
 * Where the lifecycle of Fabric 1.x keeps its definitions. Each holds until `_lifecycle` defines the
 * same name, and looking here is part of some read sets on every channel.
 */
export const LEGACY_NAMESPACE = 'lscc';

export function legacyCollectionsKey(name: string): string {
  return `${name}~collection`;
}

export async function readLegacyDefinition(
  state: StateReader,
  name: string,
): Promise<ChaincodeData | undefined> {
  const value = await state.getState(LEGACY_NAMESPACE, name);
  return (
    value && decodeStored(`chaincode ${name} has bad definition`, () => ChaincodeData.decode(value))
  );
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
