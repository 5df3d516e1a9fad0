import { decodePrivateWrites } from '../../ledger/private/private-state.js';
import { hashedKey } from '../../ledger/state/keys.js';
import type { Database } from '../../ledger/storage/database.js';
import {
  encodeOrdered,
  encodeText,
  FieldReader,
  prefixRange,
} from '../../ledger/storage/encoding.js';
import { sha256 } from '../../wire/bytes.js';
import { Refusal } from '../gossip/messages.js';
import { collectionId, type CollectionName } from './collections.js';

export const TRANSIENT_FORMAT = { name: 'transient store', version: 1 } as const;

/** What one organisation's pushes may take up on one channel. Past it, its oldest are dropped. */
const MAX_PUSHED_BYTES = 512 * 1024 * 1024;
/** Charged for each entry besides its size, which also bounds their number. */
const ENTRY_OVERHEAD_BYTES = 4096;
/** From one organisation. A transaction's entries are a list, which a commit goes through. */
const MAX_PUSHES_PER_TRANSACTION = 128;
/** Pushes are unchecked, and a commit waits while they are decoded. A purge takes the rest unseen. */
const MAX_SEARCHED_PUSH_BYTES = 1024 * 1024;

/** One transaction's private writes to one collection, as its block refers to them. */
export interface PrivateWritesId extends CollectionName {
  readonly txId: string;
  readonly hash: Buffer;
}

export interface CollectionWrites extends CollectionName {
  /** The encoded `KVRWSet`. */
  readonly rwset: Buffer;
}

interface Header {
  /** This peer's when the writes arrived, or their endorser's if that was higher. */
  readonly height: bigint;
  /** The organisation that pushed them; empty if they were endorsed here. */
  readonly pushedBy: string;
  /** When a purge removes them, in milliseconds since 1970; 0 if none has touched them. */
  readonly purgeAtMs: number;
}

interface Entry extends Header, CollectionName {
  readonly txId: string;
  readonly key: Buffer;
  readonly bytes: number;
}

/**
 * One channel's private writes between their endorsement and their block. They are filed under
 * their hash, so whatever is found for a block is what its transaction committed to. The keys are
 * also kept in memory, so that a block costs no scan.
 */
export class TransientStore {
  private readonly prefix: Buffer;
  private readonly byTransaction = new Map<string, Entry[]>();
  /** Each organisation's entries, oldest first. */
  private readonly pushed = new Map<string, { entries: Set<Entry>; bytes: number }>();
  private loading: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    channelId: string,
    private readonly maxPushedBytes = MAX_PUSHED_BYTES,
  ) {
    this.prefix = encodeText(channelId);
  }

  /** Synced, because this peer may be the only one that has the data. May throw a `Refusal`. */
  async save(
    txId: string,
    writes: readonly CollectionWrites[],
    { height, pushedBy = '' }: { readonly height: bigint; readonly pushedBy?: string },
  ): Promise<void> {
    await this.loaded();
    if (pushedBy !== '') this.requireRoom(txId, pushedBy);
    const batch = this.database.batch();
    for (const { namespace, collection, rwset } of writes) {
      const key = this.keyOf({ txId, namespace, collection, hash: sha256(rwset) });
      const held = this.byTransaction.get(txId)?.find((entry) => entry.key.equals(key));
      const value = encodeValue(held ?? { height, pushedBy, purgeAtMs: 0 }, rwset);
      batch.put(key, value);
      if (!held) this.index(this.entryOf(key, value));
    }
    for (const entry of this.evictFrom(pushedBy)) batch.del(entry.key);
    await batch.write({ sync: true });
  }

  /** The encoded `KVRWSet`. */
  find(id: PrivateWritesId): Promise<Buffer | undefined> {
    return new Promise((resolve) => resolve(this.read(this.keyOf(id))));
  }

  /**
   * Endorsers may disagree, so a transaction can have several sets of writes to one collection.
   * Those endorsed above `height` are left out, and those after the first that exceed `maxBytes`.
   */
  async findAll(
    { txId, namespace, collection }: Omit<PrivateWritesId, 'hash'>,
    { height, maxBytes }: { readonly height: bigint; readonly maxBytes: number },
  ): Promise<Buffer[]> {
    await this.loaded();
    let bytes = 0;
    return (this.byTransaction.get(txId) ?? [])
      .filter((it) => it.namespace === namespace && it.collection === collection)
      .filter((it) => it.height <= height)
      .filter((it, at) => (bytes += it.bytes) <= maxBytes || at === 0)
      .flatMap(({ key }) => this.read(key) ?? []);
  }

  async forgetTransactions(transactions: readonly { readonly txId: string }[]): Promise<void> {
    await this.loaded();
    if (this.byTransaction.size === 0) return;
    await this.drop(transactions.flatMap(({ txId }) => this.byTransaction.get(txId) ?? []));
  }

  /** Drops what arrived below `height` and was never ordered. */
  async forgetBelow(height: bigint): Promise<void> {
    await this.drop(await this.select((entry) => entry.height < height));
  }

  /** Marks for `forgetPurged` all that writes one of some key hashes, given by `collectionId`. */
  async schedulePurge(keys: ReadonlyMap<string, ReadonlySet<string>>, atMs: number): Promise<void> {
    const suspects = await this.select((it) => it.purgeAtMs === 0 && keys.has(collectionId(it)));
    const batch = this.database.batch();
    let searched = 0;
    for (const entry of suspects) {
      const rwset = this.read(entry.key);
      if (!rwset) continue;
      const isUnseen =
        entry.pushedBy !== '' && (searched += rwset.length) > MAX_SEARCHED_PUSH_BYTES;
      const purged = keys.get(collectionId(entry));
      if (!isUnseen && !keysOf(rwset).some((key) => purged?.has(hashedKey(key)))) continue;
      const marked = { ...entry, purgeAtMs: atMs };
      batch.put(entry.key, encodeValue(marked, rwset));
      this.unindex(entry);
      this.index(marked);
    }
    await batch.write({ sync: true });
  }

  async forgetPurged(nowMs: number): Promise<void> {
    await this.drop(await this.select(({ purgeAtMs }) => purgeAtMs > 0 && purgeAtMs <= nowMs));
  }

  /** Deletes all of the channel's writes. Call it on a store that has not been used. */
  clear(): Promise<void> {
    return this.database.clear(prefixRange(this.prefix));
  }

  private requireRoom(txId: string, pushedBy: string): void {
    const held = (this.byTransaction.get(txId) ?? []).filter((it) => it.pushedBy === pushedBy);
    if (held.length < MAX_PUSHES_PER_TRANSACTION) return;
    throw new Refusal(
      `${pushedBy} has already pushed ${held.length} private write sets for this transaction`,
    );
  }

  private async select(matches: (entry: Entry) => boolean): Promise<Entry[]> {
    await this.loaded();
    return [...this.byTransaction.values()].flat().filter(matches);
  }

  private async drop(entries: readonly Entry[]): Promise<void> {
    if (entries.length === 0) return;
    const batch = this.database.batch();
    for (const entry of entries) {
      this.unindex(entry);
      batch.del(entry.key);
    }
    await batch.write();
  }

  private *evictFrom(pushedBy: string): Iterable<Entry> {
    const share = this.pushed.get(pushedBy);
    if (!share) return;
    for (const oldest of share.entries) {
      if (share.bytes <= this.maxPushedBytes || share.entries.size === 1) return;
      this.unindex(oldest);
      yield oldest;
    }
  }

  private index(entry: Entry): void {
    this.byTransaction.set(entry.txId, [...(this.byTransaction.get(entry.txId) ?? []), entry]);
    if (entry.pushedBy === '') return;
    const share = this.pushed.get(entry.pushedBy) ?? { entries: new Set(), bytes: 0 };
    share.entries.add(entry);
    share.bytes += entry.bytes;
    this.pushed.set(entry.pushedBy, share);
  }

  private unindex(entry: Entry): void {
    const others = (this.byTransaction.get(entry.txId) ?? []).filter((it) => it !== entry);
    if (others.length > 0) this.byTransaction.set(entry.txId, others);
    else this.byTransaction.delete(entry.txId);
    const share = this.pushed.get(entry.pushedBy);
    if (share?.entries.delete(entry)) share.bytes -= entry.bytes;
  }

  private loaded(): Promise<void> {
    return (this.loading ??= this.load());
  }

  private async load(): Promise<void> {
    const entries: Entry[] = [];
    for await (const [key, value] of this.database.iterator(prefixRange(this.prefix))) {
      entries.push(this.entryOf(key, value));
    }
    entries.sort((a, b) => Number(a.height - b.height));
    for (const entry of entries) this.index(entry);
  }

  private read(key: Buffer): Buffer | undefined {
    const value = this.database.getSync(key);
    return value && decodeValue(value).rwset;
  }

  private entryOf(key: Buffer, value: Buffer): Entry {
    const fields = new FieldReader(key, this.prefix.length);
    const name = { txId: fields.text(), namespace: fields.text(), collection: fields.text() };
    const bytes = key.length + value.length + ENTRY_OVERHEAD_BYTES;
    return { ...name, ...decodeValue(value).header, key, bytes };
  }

  private keyOf({ txId, namespace, collection, hash }: PrivateWritesId): Buffer {
    return Buffer.concat([this.prefix, ...[txId, namespace, collection].map(encodeText), hash]);
  }
}

function encodeValue({ height, pushedBy, purgeAtMs }: Header, rwset: Buffer): Buffer {
  const header = [encodeOrdered(height), encodeText(pushedBy), encodeOrdered(purgeAtMs)];
  return Buffer.concat([...header, rwset]);
}

function decodeValue(value: Buffer): { header: Header; rwset: Buffer } {
  const fields = new FieldReader(value);
  const header = { height: fields.ordered(), pushedBy: fields.text(), purgeAtMs: fields.number() };
  return { header, rwset: fields.rest() };
}

function keysOf(rwset: Buffer): string[] {
  const { writes, metadataWrites } = decodePrivateWrites(rwset);
  return [...writes, ...metadataWrites].map(({ key }) => key);
}
