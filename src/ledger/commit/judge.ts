import { validationCodes, type WholeBlock } from '../../wire/block.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import { RefusedError } from '../errors.js';
import type { StateDatabase } from '../state/database.js';
import { keySpace, type StateKey } from '../state/keys.js';
import { findConflict, quote, type Rejection } from './conflicts.js';
import { PendingState } from './pending-state.js';
import type { DecodedTransaction } from './request.js';
import { type Candidate, candidateAt } from './transactions.js';
import { WriteSet } from './writes.js';

/** The final verdicts on a block, and its updates to the public and hashed state. */
export interface Judgement {
  readonly blockNumber: bigint;
  readonly codes: Buffer;
  readonly rejections: Map<number, Rejection>;
  /** The valid transactions, in order. */
  readonly valid: Candidate[];
  readonly state: PendingState;
}

/** Checks each transaction that is still valid against the state that those before it leave. */
export async function judgeBlock(
  block: WholeBlock,
  transactions: readonly DecodedTransaction[],
  database: StateDatabase,
): Promise<Judgement> {
  const judgement = begin(block, database);
  const candidates = findCandidates(block, transactions, judgement).filter((candidate) => {
    const objection = findObjection(candidate.rwset, database);
    if (objection) reject(judgement, candidate.txIndex, objection);
    return objection === undefined;
  });
  await applyInOrder(candidates, judgement, true);
  return judgement;
}

/** Derives the updates of a stored block, whose verdicts are final. */
export async function rejudgeBlock(block: WholeBlock, database: StateDatabase): Promise<Judgement> {
  const judgement = begin(block, database);
  await applyInOrder(findCandidates(block, [], judgement), judgement, false);
  return judgement;
}

function begin(block: WholeBlock, database: StateDatabase): Judgement {
  const blockNumber = block.header.number;
  const codes = Buffer.from(validationCodes(block));
  if (codes.length !== block.data.data.length) {
    throw new RefusedError(
      `block ${blockNumber} has ${block.data.data.length} transactions ` +
        `but ${codes.length} validation codes`,
    );
  }
  return {
    blockNumber,
    codes,
    rejections: new Map(),
    valid: [],
    state: new PendingState(database),
  };
}

function findCandidates(
  block: WholeBlock,
  transactions: readonly DecodedTransaction[],
  judgement: Judgement,
): Candidate[] {
  const candidates: Candidate[] = [];
  judgement.codes.forEach((code: TxValidationCode, txIndex) => {
    if (code !== TxValidationCode.VALID) return;
    const found = candidateAt(block, txIndex, transactions[txIndex]);
    if ('code' in found) reject(judgement, txIndex, found);
    else candidates.push(found);
  });
  return candidates;
}

function findObjection(rwset: ReadWriteSet, database: StateDatabase): Rejection | undefined {
  for (const set of rwset) {
    for (const { key, value } of set.rwset.writes) {
      const objection = database.objectionTo(key, value);
      if (objection === undefined) continue;
      const reason = `key ${quote(key)} of ${quote(set.namespace)} cannot be stored: ${objection}`;
      return { code: TxValidationCode.INVALID_WRITESET, reason };
    }
  }
  return undefined;
}

async function applyInOrder(
  candidates: readonly Candidate[],
  judgement: Judgement,
  checkReads: boolean,
): Promise<void> {
  const { state, blockNumber } = judgement;
  const keys: StateKey[] = [];
  const steps = candidates.map((candidate) => {
    const writes = new WriteSet(candidate.rwset);
    writes.changes.forEach((space, key) => keys.push({ space, key }));
    if (checkReads) collectReads(candidate.rwset, keys);
    return { candidate, writes };
  });
  await state.load(keys);
  for (const { candidate, writes } of steps) {
    const conflict = checkReads ? await findConflict(candidate.rwset, state) : undefined;
    if (conflict === undefined) {
      writes.applyTo(state, { blockNum: blockNumber, txNum: BigInt(candidate.txIndex) });
      judgement.valid.push(candidate);
    } else {
      reject(judgement, candidate.txIndex, conflict);
    }
  }
}

function collectReads(rwset: ReadWriteSet, keys: StateKey[]): void {
  for (const set of rwset) {
    const space = keySpace('public', set.namespace);
    for (const { key } of set.rwset.reads) keys.push({ space, key });
    for (const { name, hashed } of set.collections) {
      const hashes = keySpace('hashed', set.namespace, name);
      for (const read of hashed.hashedReads) {
        keys.push({ space: hashes, key: read.keyHash.toString('hex') });
      }
    }
  }
}

function reject(judgement: Judgement, txIndex: number, rejection: Rejection): void {
  judgement.codes[txIndex] = rejection.code;
  judgement.rejections.set(txIndex, rejection);
}
