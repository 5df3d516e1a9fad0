import { EMPTY } from '../wire/bytes.js';
import { openEnvelope } from '../wire/envelope.js';
import { Envelope } from '../wire/pb/common.js';
import type { Version } from '../wire/pb/kvrwset.js';
import type { KeyModification } from '../wire/pb/queryresult.js';
import { decodeReadWriteSet } from '../wire/rwset.js';
import { openChaincodeAction } from '../wire/transaction.js';
import type { BlockStore } from './blocks/block-store.js';
import type { Candidate } from './commit/transactions.js';
import { isDeletion } from './commit/writes.js';
import { StorageError } from './errors.js';
import { encodeOrdered, encodeText, FieldReader } from './storage/encoding.js';
import type { Partition } from './storage/partition.js';
import { sweep } from './storage/sweep.js';

/** namespace, key, block number, transaction position */
const WRITE = 'w';

/** Which transactions wrote each public key. The values stay in the blocks. */
export class History {
  readonly #partition: Partition;
  readonly #blocks: BlockStore;

  constructor(partition: Partition, blocks: BlockStore) {
    this.#partition = partition;
    this.#blocks = blocks;
  }

  height(): Promise<bigint> {
    return this.#partition.height();
  }

  clear(): Promise<void> {
    return this.#partition.clear();
  }

  add(blockNumber: bigint, valid: readonly Candidate[]): Promise<void> {
    return addHistory(this.#partition, blockNumber, valid);
  }

  /** The writes to a key in the blocks that are held below `height`, newest first. */
  async *of(namespace: string, key: string, height: bigint): AsyncGenerator<KeyModification, void> {
    for await (const { blockNum, txNum } of this.writers(namespace, key, height)) {
      const envelope = await this.#blocks.getEnvelope(blockNum, Number(txNum));
      yield modificationIn(envelope, namespace, key);
    }
  }

  /** The positions of the transactions that made those writes. */
  async *writers(namespace: string, key: string, height: bigint): AsyncGenerator<Version, void> {
    const prefix = this.#partition.key(WRITE, encodeText(namespace), encodeText(key));
    const gte = Buffer.concat([prefix, encodeOrdered(this.#blocks.firstBlock)]);
    const lt = Buffer.concat([prefix, encodeOrdered(height)]);
    for await (const [entry] of this.#partition.scan({ gte, lt, reverse: true })) {
      const fields = new FieldReader(entry, prefix.length);
      yield { blockNum: fields.ordered(), txNum: fields.ordered() };
    }
  }
}

export function addHistory(
  partition: Partition,
  blockNumber: bigint,
  valid: readonly Candidate[],
): Promise<void> {
  const block = encodeOrdered(blockNumber);
  return partition.write(blockNumber + 1n, (batch) => {
    for (const { txIndex, rwset } of valid.filter(({ isEndorsed }) => isEndorsed)) {
      const position = encodeOrdered(txIndex);
      for (const set of rwset) {
        const namespace = encodeText(set.namespace);
        for (const { key } of set.rwset.writes) {
          batch.put(partition.key(WRITE, namespace, encodeText(key), block, position), EMPTY);
        }
      }
    }
  });
}

/** It needs no open ledger, since a history that is turned off must be pruned too. */
export function dropHistoryBelow(
  partition: Partition,
  blockNumber: bigint,
  onKeys: (count: number) => void,
): Promise<void> {
  const isStale = (key: Buffer): boolean => {
    const fields = partition.fieldsOf(key);
    fields.bytes();
    fields.bytes();
    return fields.ordered() < blockNumber;
  };
  return sweep(partition, WRITE, isStale, onKeys);
}

function modificationIn(envelope: Buffer, namespace: string, key: string): KeyModification {
  const { channelHeader, data } = openEnvelope(Envelope.decode(envelope));
  const { txId, timestamp } = channelHeader;
  const write = decodeReadWriteSet(openChaincodeAction(data).results)
    .find((set) => set.namespace === namespace)
    ?.rwset.writes.find((candidate) => candidate.key === key);
  if (write === undefined) {
    throw new StorageError(`the history names transaction ${txId}, which did not write the key`);
  }
  return { txId, timestamp, value: write.value, isDelete: isDeletion(write) };
}
