import type { Database } from '../../ledger/storage/database.js';
import {
  encodeOrdered,
  encodeText,
  FieldReader,
  prefixRange,
} from '../../ledger/storage/encoding.js';
import { sha256 } from '../../wire/bytes.js';
import type { TxPvtReadWriteSet } from '../../wire/pb/rwset.js';

export const TRANSIENT_FORMAT = { name: 'transient store', version: 1 } as const;

/** One transaction's private writes to one collection, as its block refers to them. */
export interface PrivateWritesId {
  readonly txId: string;
  readonly namespace: string;
  readonly collection: string;
  readonly hash: Buffer;
}

/**
 * One channel's private writes between their endorsement and their block. They are filed under
 * their hash, so whatever is found for a block is what its transaction committed to.
 */
export class TransientStore {
  private readonly prefix: Buffer;

  constructor(
    private readonly database: Database,
    channelId: string,
  ) {
    this.prefix = encodeText(channelId);
  }

  /** Synced, because this peer may be the only one that has the data. */
  async save(txId: string, endorsedAtHeight: bigint, writes: TxPvtReadWriteSet): Promise<void> {
    const height = encodeOrdered(endorsedAtHeight);
    const batch = this.database.batch();
    for (const { namespace, collectionPvtRwset } of writes.nsPvtRwset) {
      for (const { collectionName: collection, rwset } of collectionPvtRwset) {
        const key = this.keyOf({ txId, namespace, collection, hash: sha256(rwset) });
        batch.put(key, Buffer.concat([height, rwset]));
      }
    }
    await batch.write({ sync: true });
  }

  /** The encoded `KVRWSet`. */
  async find(id: PrivateWritesId): Promise<Buffer | undefined> {
    const value = await this.database.get(this.keyOf(id));
    if (!value) return undefined;
    const fields = new FieldReader(value);
    fields.ordered();
    return fields.rest();
  }

  async forgetTransaction(txId: string): Promise<void> {
    await this.database.clear(prefixRange(Buffer.concat([this.prefix, encodeText(txId)])));
  }

  /** Drops what was endorsed below `height` and never ordered. */
  async forgetBelow(height: bigint): Promise<void> {
    for await (const [key, value] of this.database.iterator(prefixRange(this.prefix))) {
      if (new FieldReader(value).ordered() < height) await this.database.del(key);
    }
  }

  private keyOf({ txId, namespace, collection, hash }: PrivateWritesId): Buffer {
    return Buffer.concat([this.prefix, ...[txId, namespace, collection].map(encodeText), hash]);
  }
}
