import type { StateReader } from '../../ledger/state/reader.js';
import { EMPTY } from '../../wire/bytes.js';
import {
  ChaincodeEndorsementInfo,
  ChaincodeValidationInfo,
  StateData,
} from '../../wire/pb/lifecycle.js';
import { CollectionConfigPackage } from '../../wire/pb/peer.js';
import { bytesOf, decodeStored, fieldKey, int64Of, listRecords, readRecord } from './records.js';
import type { ReadKey, RecordType } from './records.js';

export const LIFECYCLE_NAMESPACE = '_lifecycle';

/** All that organisations must agree on before a chaincode can run. */
export interface ChaincodeParameters {
  readonly version: string;
  readonly initRequired: boolean;
  readonly endorsementPlugin: string;
  readonly validationPlugin: string;
  /** For the default validation plugin, an encoded ApplicationPolicy. */
  readonly validationParameter: Buffer;
  /** The explicit collections. */
  readonly collections: CollectionConfigPackage;
}

export interface ChaincodeDefinition extends ChaincodeParameters {
  readonly sequence: bigint;
}

/** What an organisation approves, in its implicit collection, under `<name>#<sequence>`. */
export const PARAMETERS: RecordType<ChaincodeParameters> = {
  table: 'namespaces',
  datatype: 'ChaincodeParameters',
  fields: ['EndorsementInfo', 'ValidationInfo', 'Collections'],
  encode: (parameters) => {
    const { version, initRequired, endorsementPlugin } = parameters;
    const { validationPlugin, validationParameter, collections } = parameters;
    return [
      { bytes: ChaincodeEndorsementInfo.encode({ version, initRequired, endorsementPlugin }) },
      { bytes: ChaincodeValidationInfo.encode({ validationPlugin, validationParameter }) },
      { bytes: CollectionConfigPackage.encode(collections) },
    ];
  },
  decode: (field) => {
    const endorsement = ChaincodeEndorsementInfo.decode(bytesOf(field('EndorsementInfo')));
    const validation = ChaincodeValidationInfo.decode(bytesOf(field('ValidationInfo')));
    return {
      version: endorsement.version,
      initRequired: endorsement.initRequired,
      endorsementPlugin: endorsement.endorsementPlugin,
      validationPlugin: validation.validationPlugin,
      validationParameter: validation.validationParameter,
      collections: CollectionConfigPackage.decode(bytesOf(field('Collections'))),
    };
  },
};

/** What the channel commits, in public state, under the chaincode's name. */
export const DEFINITION: RecordType<ChaincodeDefinition> = {
  table: PARAMETERS.table,
  datatype: 'ChaincodeDefinition',
  fields: ['Sequence', ...PARAMETERS.fields],
  encode: (definition) => [{ int64: definition.sequence }, ...PARAMETERS.encode(definition)],
  decode: (field) => ({ sequence: int64Of(field('Sequence')), ...PARAMETERS.decode(field) }),
};

/** A chaincode's definition. Throws CorruptDefinitionError if what is committed is not one. */
export function readDefinition(
  state: StateReader,
  name: string,
): Promise<ChaincodeDefinition | undefined> {
  return readRecord(publicKeys(state), DEFINITION, name);
}

/** The sequence of a chaincode's definition, or 0 if it has none, by reading one key. */
export async function readSequence(state: StateReader, name: string): Promise<bigint> {
  const key = fieldKey(DEFINITION.table, name, 'Sequence');
  const value = (await state.getState(LIFECYCLE_NAMESPACE, key)) ?? EMPTY;
  return decodeStored(`could not unmarshal ${key}`, () => int64Of(StateData.decode(value)));
}

/** Every definition on the channel, in order of name. */
export async function readDefinitions(
  state: StateReader,
): Promise<Map<string, ChaincodeDefinition>> {
  const records = await listRecords(
    (start, end) => state.getStateRange(LIFECYCLE_NAMESPACE, start, end),
    DEFINITION.table,
  );
  const definitions = new Map<string, ChaincodeDefinition>();
  for (const [name, { datatype }] of records) {
    const definition = datatype === DEFINITION.datatype && (await readDefinition(state, name));
    if (definition) definitions.set(name, definition);
  }
  return definitions;
}

export function publicKeys(state: StateReader): ReadKey {
  return (key) => state.getState(LIFECYCLE_NAMESPACE, key);
}
