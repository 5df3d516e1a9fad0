import type { Simulator } from '../../ledger/simulator.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { sha256 } from '../../wire/bytes.js';
import { StateData } from '../../wire/pb/lifecycle.js';
import { CollectionConfigPackage } from '../../wire/pb/peer.js';
import { implicitCollectionName } from './collections.js';
import { LIFECYCLE_NAMESPACE, PARAMETERS } from './definitions.js';
import type { ChaincodeDefinition, ChaincodeParameters } from './definitions.js';
import { CorruptDefinitionError } from './errors.js';
import {
  fieldKey,
  hasRecord,
  listRecords,
  mismatchedFields,
  readListedRecord,
  readRecord,
  stringOf,
  writeRecord,
  type KeyStore,
  type ReadKey,
  type RecordType,
} from './records.js';

const APPROVAL_NAME = /^([^#]*)#([+-]?\d+)$/;

/** The package that an organisation runs for a definition. It is empty if it runs none. */
const SOURCE: RecordType<string> = {
  table: 'chaincode-sources',
  datatype: 'ChaincodeLocalPackage',
  fields: ['PackageID'],
  encode: (packageId) => [{ string: packageId }],
  decode: (field) => stringOf(field('PackageID')),
};

export interface Approval extends ChaincodeDefinition {
  readonly name: string;
  readonly packageId: string;
}

/** The approvals of this peer's own organisation, which it keeps in its implicit collection. */
export class OwnApprovals {
  private readonly collection: string;
  private readonly keys: KeyStore;

  constructor(
    private readonly simulator: Simulator,
    mspId: string,
  ) {
    const collection = implicitCollectionName(mspId);
    this.collection = collection;
    this.keys = {
      read: (key) => simulator.getPrivateData(LIFECYCLE_NAMESPACE, collection, key),
      write: (key, value) => simulator.putPrivateData(LIFECYCLE_NAMESPACE, collection, key, value),
    };
  }

  has(name: string, sequence: bigint): Promise<boolean> {
    return hasRecord(this.keys.read, PARAMETERS, approvalName(name, sequence));
  }

  async get(name: string, sequence: bigint): Promise<Approval | undefined> {
    const parameters = await readRecord(this.keys.read, PARAMETERS, approvalName(name, sequence));
    return parameters && this.withSource(name, sequence, parameters);
  }

  async list(): Promise<Approval[]> {
    const records = await listRecords(
      (start, end) =>
        this.simulator.getPrivateDataRange(LIFECYCLE_NAMESPACE, this.collection, start, end),
      PARAMETERS.table,
    );
    const approvals: Approval[] = [];
    for (const [record, metadata] of records) {
      const [, name, sequence] = APPROVAL_NAME.exec(record) ?? [];
      if (name === undefined || sequence === undefined) {
        throw new CorruptDefinitionError(`invalid private name format: ${record}`);
      }
      const parameters = await readListedRecord(this.keys.read, PARAMETERS, record, metadata);
      approvals.push(await this.withSource(name, BigInt(sequence), parameters));
    }
    return approvals;
  }

  /** Whether exactly this is approved already. The package is read only if the rest is equal. */
  async includes(approval: Approval): Promise<boolean> {
    const record = approvalName(approval.name, approval.sequence);
    const parameters = await readRecord(this.keys.read, PARAMETERS, record);
    if (!parameters || firstDifference(parameters, approval) !== undefined) return false;
    return (await readRecord(this.keys.read, SOURCE, record)) === approval.packageId;
  }

  async put(approval: Approval): Promise<void> {
    const record = approvalName(approval.name, approval.sequence);
    await writeRecord(this.keys, PARAMETERS, record, approval);
    await writeRecord(this.keys, SOURCE, record, approval.packageId);
  }

  private async withSource(
    name: string,
    sequence: bigint,
    parameters: ChaincodeParameters,
  ): Promise<Approval> {
    const record = approvalName(name, sequence);
    const packageId = await readRecord(this.keys.read, SOURCE, record);
    if (packageId === undefined) {
      throw new CorruptDefinitionError(`could not fetch chaincode-source metadata for ${record}`);
    }
    return { ...parameters, name, sequence, packageId };
  }
}

/** Where any organisation's approval differs from a definition, by hashes. Empty if it agrees. */
export function approvalMismatches(
  state: StateReader,
  mspId: string,
  name: string,
  definition: ChaincodeDefinition,
): Promise<string[]> {
  const record = approvalName(name, definition.sequence);
  return mismatchedFields(hashesOf(state, mspId), PARAMETERS, record, definition);
}

/**
 * Which of `packageIds` an organisation approved. It goes by hashes, so it also works on a peer
 * that never received the approval's private data.
 */
export async function approvedPackage(
  state: StateReader,
  mspId: string,
  { name, sequence }: { name: string; sequence: bigint },
  packageIds: readonly string[],
): Promise<string | undefined> {
  const key = fieldKey(SOURCE.table, approvalName(name, sequence), 'PackageID');
  const hash = await hashesOf(state, mspId)(key);
  return hash && packageIds.find((string) => hash.equals(sha256(StateData.encode({ string }))));
}

export function firstDifference(
  expected: ChaincodeParameters,
  passed: ChaincodeParameters,
): string | undefined {
  const fields: [string, (parameters: ChaincodeParameters) => string][] = [
    ['Version', ({ version }) => version],
    ['EndorsementPlugin', ({ endorsementPlugin }) => endorsementPlugin],
    ['InitRequired', ({ initRequired }) => String(initRequired)],
    ['ValidationPlugin', ({ validationPlugin }) => validationPlugin],
    ['ValidationParameter', ({ validationParameter }) => validationParameter.toString('hex')],
  ];
  for (const [field, textOf] of fields) {
    if (textOf(expected) === textOf(passed)) continue;
    return `expected ${field} '${textOf(expected)}' does not match passed ${field} '${textOf(passed)}'`;
  }
  const { encode } = CollectionConfigPackage;
  return encode(expected.collections).equals(encode(passed.collections))
    ? undefined
    : 'Collections do not match';
}

function approvalName(name: string, sequence: bigint): string {
  return `${name}#${sequence}`;
}

function hashesOf(state: StateReader, mspId: string): ReadKey {
  const collection = implicitCollectionName(mspId);
  return (key) => state.getPrivateDataHash(LIFECYCLE_NAMESPACE, collection, key);
}
