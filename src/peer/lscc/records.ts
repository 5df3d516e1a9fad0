// What lscc keeps in a channel's state: a ChaincodeData under each name, and its collections.
import type { KeyValue, StateReader } from '../../ledger/state/reader.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ChaincodeData } from '../../wire/pb/peer.js';
import { LifecycleError } from '../lifecycle/errors.js';
import { LEGACY_NAMESPACE, legacyCollectionsKey } from '../lifecycle/legacy.js';

/** Where a shim starts an open range, which the read set shows. */
const FIRST_KEY = '\x01';

/** Throws LifecycleError if there is none. */
export async function readDefinitionRecord(state: StateReader, name: string): Promise<Buffer> {
  const record = await state.getState(LEGACY_NAMESPACE, name);
  if (record) return record;
  throw new LifecycleError(`could not find chaincode with name '${name}'`);
}

export function readCollectionsRecord(
  state: StateReader,
  name: string,
): Promise<Buffer | undefined> {
  return state.getState(LEGACY_NAMESPACE, legacyCollectionsKey(name));
}

/** Throws LifecycleError unless the record defines `name`. */
export function decodeDefinition(name: string, record: Buffer): ChaincodeData {
  const definition = unlessMalformed(() => ChaincodeData.decode(record));
  if (!definition) throw new LifecycleError(`error while marshalling: ${name}`);
  if (definition.name === name) return definition;
  throw new LifecycleError(`chaincode name mismatch: ${name}!=${definition.name}`);
}

/** Every definition, in order of name. Any key with a tilde counts as collections. */
export async function definitionRecords(state: StateReader): Promise<KeyValue[]> {
  const results = state.getStateRange(LEGACY_NAMESPACE, FIRST_KEY, '');
  const records: KeyValue[] = [];
  try {
    for (let record = await results.next(); record; record = await results.next()) {
      if (!record.key.includes('~')) records.push(record);
    }
    return records;
  } finally {
    await results.close();
  }
}
