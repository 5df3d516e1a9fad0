import { sha256 } from '../wire/bytes.js';
import { DecodeError } from '../wire/errors.js';
import { Outcome, type Reason } from '../wire/pb/explanation.js';
import { TxValidationCode } from '../wire/pb/peer.js';
import { StorageError } from './errors.js';
import { encodeOrdered, FieldReader } from './storage/encoding.js';
import type { Partition } from './storage/partition.js';
import { sweep } from './storage/sweep.js';

export interface TxPosition {
  readonly blockNumber: bigint;
  readonly txIndex: number;
}

export interface IdentifiedOutcome extends Outcome {
  readonly txId: string;
}

/** the hash of the ID, which may be of any length; block number; transaction position */
const OUTCOME = 'o';

/** Reasons quote users' keys and names, which can be megabytes long. */
const MAX_TEXT_CHARACTERS = 1000;
const MAX_KEY_CHARACTERS = 500;
const MAX_NAME_CHARACTERS = 200;

/** Reads `BLOCK:POSITION`. */
export function parsePosition(text: string): TxPosition | undefined {
  const [, block, index] = /^(\d{1,19}):(\d{1,9})$/.exec(text) ?? [];
  return block && index ? { blockNumber: BigInt(block), txIndex: Number(index) } : undefined;
}

/**
 * Why each invalid transaction of a channel is invalid. A block's reasons are synced before the block
 * is. After a crash between the two, the block comes again and its reasons replace themselves.
 */
export class ReasonStore {
  readonly #partition: Partition;

  constructor(partition: Partition) {
    this.#partition = partition;
  }

  /** Stores the outcomes of one block, atomically and durably. Long texts are cut. */
  add(outcomes: readonly IdentifiedOutcome[]): Promise<void> {
    const height = (outcomes[0]?.blockNumber ?? 0n) + 1n;
    return this.#partition.write(height, (batch) => {
      for (const { txId, reason, ...outcome } of outcomes) {
        const value = Outcome.encode({ ...outcome, reason: reason && bounded(reason) });
        batch.put(this.#key(txId, outcome), value);
      }
    });
  }

  /** The first `limit` outcomes of an ID in the blocks below `height`. */
  async list(txId: string, height: bigint, limit: number): Promise<Outcome[]> {
    const range = this.#below(txId, height);
    return (await this.#partition.database.values({ ...range, limit }).all()).map(decode);
  }

  async findValid(txId: string, height: bigint): Promise<Outcome | undefined> {
    for await (const [, value] of this.#partition.scan(this.#below(txId, height))) {
      const outcome = decode(value);
      if (outcome.code === Number(TxValidationCode.VALID)) return outcome;
    }
    return undefined;
  }

  async get(txId: string, at: TxPosition): Promise<Outcome | undefined> {
    const value = await this.#partition.database.get(this.#key(txId, at));
    return value && decode(value);
  }

  dropBelow(blockNumber: bigint, onKeys: (count: number) => void): Promise<void> {
    const position = this.#partition.key(OUTCOME, sha256('')).length;
    const isStale = (key: Buffer): boolean =>
      new FieldReader(key, position).ordered() < blockNumber;
    return sweep(this.#partition, OUTCOME, isStale, onKeys);
  }

  #below(txId: string, height: bigint): { gte: Buffer; lt: Buffer } {
    const gte = this.#partition.key(OUTCOME, sha256(txId));
    return { gte, lt: Buffer.concat([gte, encodeOrdered(height)]) };
  }

  #key(txId: string, { blockNumber, txIndex }: TxPosition): Buffer {
    const position = [encodeOrdered(blockNumber), encodeOrdered(txIndex)];
    return this.#partition.key(OUTCOME, sha256(txId), ...position);
  }
}

function decode(value: Buffer): Outcome {
  try {
    return Outcome.decode(value);
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause;
    throw new StorageError(
      'the store of reasons is damaged: stop the peer and delete its reasonsLeveldb folder',
      { cause },
    );
  }
}

function bounded({ summary, change, range, policy }: Reason): Reason {
  return {
    summary: cut(summary, MAX_TEXT_CHARACTERS),
    change: change && {
      ...change,
      namespace: cut(change.namespace, MAX_NAME_CHARACTERS),
      collection: cut(change.collection, MAX_NAME_CHARACTERS),
      key: cut(change.key, MAX_KEY_CHARACTERS, ''),
      keyIsCut: change.key.length > MAX_KEY_CHARACTERS,
    },
    range: range && {
      ...range,
      namespace: cut(range.namespace, MAX_NAME_CHARACTERS),
      startKey: cut(range.startKey, MAX_KEY_CHARACTERS),
      endKey: cut(range.endKey, MAX_KEY_CHARACTERS),
    },
    policy: policy && {
      ...policy,
      subject: cut(policy.subject, MAX_KEY_CHARACTERS),
      policy: cut(policy.policy, MAX_TEXT_CHARACTERS),
      missing: cut(policy.missing, MAX_TEXT_CHARACTERS),
      endorsements: policy.endorsements.map(({ mspId, name, status, detail }) => ({
        mspId: cut(mspId, MAX_NAME_CHARACTERS),
        name: cut(name, MAX_NAME_CHARACTERS),
        status,
        detail: cut(detail, MAX_KEY_CHARACTERS),
      })),
    },
  };
}

/** It never ends in half of a surrogate pair. */
function cut(text: string, characters: number, mark = '...'): string {
  if (text.length <= characters) return text;
  return text.slice(0, characters).replace(/[\ud800-\udbff]$/, '') + mark;
}
