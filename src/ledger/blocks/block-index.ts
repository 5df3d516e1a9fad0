import { crc32 } from 'node:zlib';

import { blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { BlockMetadataIndex } from '../../wire/pb/common.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { encodeOrdered, encodeText, FieldReader, prefixRange } from '../storage/encoding.js';
import type { Batch, Partition } from '../storage/partition.js';
import type { ChainBase } from './base.js';
import type { Extent, Position } from './files.js';
import type { BlockRecord } from './record.js';
import { indexedTransactionId } from './transaction-id.js';

/** An orderer finds blocks by number only; a peer also by hash and by transaction. */
export type IndexScope = 'numbers' | 'transactions';

/** Where an ID first occurs in the chain, and the verdict on that transaction. */
export interface TransactionStatus {
  readonly blockNumber: bigint;
  readonly txIndex: number;
  readonly code: TxValidationCode;
}

/** What the writer of a block has already found out, and the index need not. */
export interface KnownIds {
  /** The IDs in the envelopes' channel headers, where known. */
  readonly txIds?: readonly string[];
  /** Those of `txIds` that earlier blocks have. */
  readonly takenIds?: ReadonlySet<string> | undefined;
}

/** What the index of a chain that begins above block 0 starts from. */
export interface IndexSeed {
  readonly base: ChainBase;
  /** The IDs of the transactions below it, a batch at a time. */
  readonly txIds: () => AsyncIterable<readonly string[]>;
}

const BY_NUMBER = 'n';
const BY_HASH = 'h';
const BY_TX_ID = 't';
const ENVELOPES = 'e';
/** An envelope's offset in its record, its size and its CRC-32. */
const ENVELOPE_ENTRY_BYTES = 12;

export class BlockIndex {
  readonly #partition: Partition;
  readonly #scope: IndexScope;
  readonly #seed: IndexSeed | undefined;

  constructor(partition: Partition, scope: IndexScope, seed?: IndexSeed) {
    this.#seed = seed;
    this.#partition = partition;
    this.#scope = scope;
  }

  get base(): ChainBase | undefined {
    return this.#seed?.base;
  }

  height(): Promise<bigint> {
    return this.#partition.height();
  }

  /** Goes back to what the index holds before the first block of the files. */
  async clear(): Promise<void> {
    await this.#partition.clear();
    if (this.#seed === undefined) return;
    for await (const txIds of this.#seed.txIds()) {
      await this.#partition.write(0n, (batch) => {
        for (const txId of txIds) batch.put(this.#txKey(txId), EMPTY);
      });
    }
    await this.#partition.write(this.#seed.base.firstBlock, () => undefined);
  }

  /** Forgets where earlier blocks lay. Their hashes and transactions stay known. */
  async dropBelow(number: bigint): Promise<void> {
    for (const tag of [BY_NUMBER, ENVELOPES]) {
      const lt = this.#partition.key(tag, encodeOrdered(number));
      await this.#partition.database.clear({ gte: this.#partition.key(tag), lt });
    }
  }

  add(record: BlockRecord, start: Position, known: KnownIds = {}): Promise<void> {
    const number = encodeOrdered(record.header.number);
    const extent = [start.file, start.offset, record.bytes.length, crc32(record.bytes)];
    return this.#partition.write(record.header.number + 1n, async (batch) => {
      batch.put(this.#partition.key(BY_NUMBER, number), Buffer.concat(extent.map(encodeOrdered)));
      if (this.#scope === 'numbers') return;
      batch.put(this.#partition.key(BY_HASH, blockHeaderHash(record.header)), number);
      batch.put(this.#partition.key(ENVELOPES, number), envelopeTable(record));
      await this.#addTransactions(batch, record, known);
    });
  }

  findBlock(number: bigint): Extent | undefined {
    const entry = this.#get(BY_NUMBER, encodeOrdered(number));
    if (entry === undefined) return undefined;
    const fields = new FieldReader(entry);
    const position = { file: fields.number(), offset: fields.number() };
    return { ...position, size: fields.number(), checksum: fields.number() };
  }

  findEnvelope(blockNumber: bigint, txIndex: number): Extent | undefined {
    const block = this.findBlock(blockNumber);
    const table = this.#get(ENVELOPES, encodeOrdered(blockNumber));
    const at = txIndex * ENVELOPE_ENTRY_BYTES;
    if (block === undefined || table === undefined || at >= table.length) return undefined;
    return {
      file: block.file,
      offset: block.offset + table.readUInt32BE(at),
      size: table.readUInt32BE(at + 4),
      checksum: table.readUInt32BE(at + 8),
    };
  }

  findHash(hash: Buffer): bigint | undefined {
    const entry = this.#get(BY_HASH, hash);
    return entry === undefined ? undefined : new FieldReader(entry).ordered();
  }

  hasTransaction(txId: string): boolean {
    return this.#get(BY_TX_ID, encodeText(txId)) !== undefined;
  }

  /** Undefined too for an ID that came in a snapshot, which says no more about it. */
  findTransaction(txId: string): TransactionStatus | undefined {
    const entry = this.#get(BY_TX_ID, encodeText(txId));
    if (entry === undefined || entry.length === 0) return undefined;
    const fields = new FieldReader(entry);
    return { blockNumber: fields.ordered(), txIndex: fields.number(), code: fields.number() };
  }

  /** Every ID that is taken by the end of a block: shorter ones first, then by their bytes. */
  async *transactionIds(lastBlock: bigint): AsyncGenerator<string, void> {
    for await (const [key, entry] of this.#partition.scan(
      prefixRange(this.#partition.key(BY_TX_ID)),
    )) {
      const txId = this.#partition.fieldsOf(key).text();
      const isLater = entry.length > 0 && new FieldReader(entry).ordered() > lastBlock;
      // As in Fabric's snapshots, the empty ID of an unreadable envelope is left out.
      if (txId !== '' && !isLater) yield txId;
    }
  }

  async existingTransactions(txIds: readonly string[]): Promise<Set<string>> {
    const entries = await this.#partition.getMany(txIds.map((id) => this.#txKey(id)));
    return new Set(txIds.filter((_, position) => entries[position] !== undefined));
  }

  async #addTransactions(
    batch: Batch,
    record: BlockRecord,
    { txIds: known = [], takenIds }: KnownIds,
  ): Promise<void> {
    const txIds = record.envelopes.map((bytes, at) => known[at] || indexedTransactionId(bytes));
    const isAnswered = takenIds !== undefined && txIds.every((txId, at) => txId === known[at]);
    const taken = isAnswered ? new Set(takenIds) : await this.existingTransactions(txIds);
    const codes = record.metadata[BlockMetadataIndex.TRANSACTIONS_FILTER];
    const number = encodeOrdered(record.header.number);
    txIds.forEach((txId, txIndex) => {
      if (taken.has(txId)) return;
      taken.add(txId);
      const code = encodeOrdered(codes?.[txIndex] ?? TxValidationCode.NOT_VALIDATED);
      batch.put(this.#txKey(txId), Buffer.concat([number, encodeOrdered(txIndex), code]));
    });
  }

  #txKey(txId: string): Buffer {
    return this.#partition.key(BY_TX_ID, encodeText(txId));
  }

  #get(tag: string, field: Buffer): Buffer | undefined {
    return this.#partition.database.getSync(this.#partition.key(tag, field));
  }
}

function envelopeTable({ bytes, envelopes }: BlockRecord): Buffer {
  const table = Buffer.allocUnsafe(envelopes.length * ENVELOPE_ENTRY_BYTES);
  let at = 0;
  for (const envelope of envelopes) {
    at = table.writeUInt32BE(envelope.byteOffset - bytes.byteOffset, at);
    at = table.writeUInt32BE(envelope.length, at);
    at = table.writeUInt32BE(crc32(envelope), at);
  }
  return table;
}
