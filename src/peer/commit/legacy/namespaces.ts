// Whose policies a transaction must meet, and where it may not write.
import type { ApplicationCapabilities } from '../../../channel/capabilities.js';
import { TxValidationCode as Code } from '../../../wire/pb/peer.js';
import type { NamespaceReadWriteSet } from '../../../wire/rwset.js';
import type { Action } from '../open.js';
import { Invalid } from '../verdict.js';

interface SystemChaincode {
  /** Whether a transaction may be a call of it. */
  readonly isCallable: boolean;
  /** Whether other chaincode may write to its namespace. */
  readonly isWritable: boolean;
}

/** Those of Fabric 1.x, whichever of them a peer runs. `_lifecycle` is an ordinary name here. */
export const SYSTEM_CHAINCODES: ReadonlyMap<string, SystemChaincode> = new Map([
  ['lscc', { isCallable: true, isWritable: false }],
  ['cscc', { isCallable: true, isWritable: false }],
  ['qscc', { isCallable: true, isWritable: true }],
  ['escc', { isCallable: false, isWritable: false }],
  ['vscc', { isCallable: false, isWritable: false }],
]);

/**
 * In the order in which they are judged. A call of system chaincode answers to that one's policy
 * alone, wherever it writes. Before V1_2, a transaction that writes nothing answers to none.
 */
export function namespacesToJudge(
  { chaincode: { name }, rwset }: Action,
  capabilities: ApplicationCapabilities,
): string[] | Invalid {
  const system = SYSTEM_CHAINCODES.get(name);
  if (system?.isCallable) return [name];
  if (system)
    return new Invalid(Code.ILLEGAL_WRITESET, `system chaincode ${name} cannot be called`);
  const written = rwset.filter((set) => isWritten(set, capabilities)).map((set) => set.namespace);
  const closed = written.find((it) => SYSTEM_CHAINCODES.get(it)?.isWritable === false);
  if (closed !== undefined) {
    const reason = `chaincode ${name} writes to the namespace of system chaincode ${closed}`;
    return new Invalid(Code.ILLEGAL_WRITESET, reason);
  }
  return capabilities.v12Validation ? [name, ...written.filter((it) => it !== name)] : written;
}

/** A kind of write counts only from its capability on. The ledger applies it in any case. */
function isWritten(
  { rwset, collections }: NamespaceReadWriteSet,
  { privateChannelData, keyLevelEndorsement }: ApplicationCapabilities,
): boolean {
  if (rwset.writes.length > 0) return true;
  const hashed = collections.map((collection) => collection.hashed);
  if (privateChannelData && hashed.some((it) => it.hashedWrites.length > 0)) return true;
  return keyLevelEndorsement && [rwset, ...hashed].some((it) => it.metadataWrites.length > 0);
}
