import type { CommitRequest, MissingPrivateWrites } from '../../ledger/commit/request.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { DecodeError } from '../../wire/errors.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { CommittedBlock } from '../channel.js';
import { CorruptDefinitionError } from '../lifecycle/errors.js';
import { collectionId, type Collections } from './collections.js';
import type { Stopwatch } from './metrics.js';
import type { TransientStore } from './transient-store.js';
import {
  type EndorsedTransaction,
  fill,
  fillFromAttached,
  type HashedWrites,
  hashedWritesOf,
  type Wanted,
} from './wanted.js';

/**
 * A transaction endorsed before a purge may be ordered after it, and then its writes stand. So the
 * transient store, which may have their only copy, keeps a purged key for this much longer.
 */
const PURGE_GRACE_MS = 15 * 60_000;

export interface GathererOptions {
  /** Of this peer's own organisation. */
  readonly mspId: string;
  readonly collections: Collections;
  readonly transient: TransientStore;
  readonly time: Stopwatch;
  readonly logger: Logger;
  /** Whether the ledger has been through the block before, and still has its private data. */
  readonly isStored: (blockNumber: bigint) => boolean;
  /** Fills what it can from other peers. */
  readonly pull: (blockNumber: bigint, wanted: readonly Wanted[]) => Promise<void>;
}

export interface JudgedBlock {
  readonly number: bigint;
  readonly transactions: readonly EndorsedTransaction[];
  /** The verdicts on signatures and policies. */
  readonly codes: Buffer;
  /** Encoded `PvtDataPayload`s that another peer sent with the block. */
  readonly attached: readonly Buffer[];
  /** Whether the channel's peers keep invalid transactions' writes too. Fabric's wait for them. */
  readonly keepsInvalid: boolean;
}

type Gathered = Pick<CommitRequest, 'privateData' | 'missingPrivateData'>;

/** Finds the private writes that a block's transactions committed to, where this peer may hold them. */
export class PrivateDataGatherer {
  /** Of the block being committed. */
  private written: readonly HashedWrites[] = [];

  constructor(private readonly options: GathererOptions) {}

  async gather(block: JudgedBlock): Promise<Gathered> {
    this.written = hashedWritesOf(block.transactions);
    if (this.written.length === 0) return {};
    const { wanted, foreign } = await this.sort(block);
    fillFromAttached(wanted, block.attached);
    for (const it of unfilled(wanted)) {
      const rwset = await this.options.transient.find(it);
      if (rwset) fill(it, rwset);
    }
    // The ledger adds what it holds. The rest has expired or is left to reconciliation.
    const isNew = !this.options.isStored(block.number);
    if (isNew && unfilled(wanted).length > 0)
      await this.options.pull(block.number, unfilled(wanted));
    const missing = unfilled(wanted).filter(({ valid }) => valid);
    if (isNew) this.warnOf(missing, block.number);
    return {
      privateData: wanted.flatMap(({ txIndex, namespace, collection, rwset }) =>
        rwset ? { txIndex, namespace, collection, rwset } : [],
      ),
      missingPrivateData: [...foreign, ...missing.map((it) => missingRecord(it, true))],
    };
  }

  /** Call once the block is durable: until then the transient store has the only copy. */
  async tidyAfter({ transactions }: CommittedBlock): Promise<void> {
    const { transient, time } = this.options;
    if (this.written.length === 0) return;
    const done = time('purge');
    await transient.forgetTransactions(transactions);
    const purged = purgedKeys(
      this.written.filter(({ txIndex }) => transactions[txIndex]?.code === TxValidationCode.VALID),
    );
    this.written = [];
    if (purged.size > 0) await transient.schedulePurge(purged, Date.now() + PURGE_GRACE_MS);
    done();
  }

  private async sort({
    codes,
    keepsInvalid,
  }: JudgedBlock): Promise<{ wanted: Wanted[]; foreign: MissingPrivateWrites[] }> {
    const { collections, mspId, time } = this.options;
    const done = time('list_missing');
    const find = collections.current();
    const wanted: Wanted[] = [];
    const foreign: MissingPrivateWrites[] = [];
    for (const writes of this.written) {
      const valid = codes[writes.txIndex] === TxValidationCode.VALID;
      if (!valid && !keepsInvalid) continue;
      const collection = await (valid ? find(writes) : find(writes).catch(unlessCorrupt));
      if (collection?.names(mspId)) wanted.push({ ...writes, valid });
      else if (valid) foreign.push(missingRecord(writes, false));
    }
    done();
    return { wanted, foreign };
  }

  private warnOf(missing: readonly Wanted[], block: bigint): void {
    const [first] = missing;
    if (!first) return;
    const { txId: txID, namespace: chaincode, collection } = first;
    this.options.logger.warn(
      `Committing without ${missing.length} private write set(s) that no peer supplied; ` +
        'reconciliation will look for them',
      { block, txID, chaincode, collection },
    );
  }
}

/** An invalid transaction can name any namespace, and must not stop the channel by it. */
function unlessCorrupt(error: unknown): undefined {
  if (error instanceof CorruptDefinitionError || error instanceof DecodeError) return undefined;
  throw error;
}

function unfilled(wanted: readonly Wanted[]): Wanted[] {
  return wanted.filter(({ rwset }) => rwset === undefined);
}

function missingRecord(writes: HashedWrites, eligible: boolean): MissingPrivateWrites {
  const { txIndex, namespace, collection } = writes;
  return { txIndex, namespace, collection, eligible };
}

function purgedKeys(written: readonly HashedWrites[]): Map<string, Set<string>> {
  const purged = new Map<string, Set<string>>();
  for (const writes of written) {
    for (const { keyHash } of writes.hashed.hashedWrites.filter(({ isPurge }) => isPurge)) {
      const id = collectionId(writes);
      purged.set(id, (purged.get(id) ?? new Set<string>()).add(keyHash.toString('hex')));
    }
  }
  return purged;
}
