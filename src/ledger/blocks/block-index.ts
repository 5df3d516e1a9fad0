import { crc32 } from 'node:zlib';

import { blockHeaderHash } from '../../wire/block.js';
import { BlockMetadataIndex } from '../../wire/pb/common.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { encodeOrdered, encodeText, FieldReader } from '../storage/encoding.js';
import type { Batch, Partition } from '../storage/partition.js';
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

const BY_NUMBER = 'n';
const BY_HASH = 'h';
const BY_TX_ID = 't';
const ENVELOPES = 'e';
/** An envelope's offset in its record, its size and its CRC-32. */
const ENVELOPE_ENTRY_BYTES = 12;

export class BlockIndex {
  readonly #partition: Partition;
  readonly #scope: IndexScope;

  constructor(partition: Partition, scope: IndexScope) {
    this.#partition = partition;
    this.#scope = scope;
  }

  height(): Promise<bigint> {
    return this.#partition.height();
  }

  clear(): Promise<void> {
    return this.#partition.clear();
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

  findTransaction(txId: string): TransactionStatus | undefined {
    const entry = this.#get(BY_TX_ID, encodeText(txId));
    if (entry === undefined) return undefined;
    const fields = new FieldReader(entry);
    return { blockNumber: fields.ordered(), txIndex: fields.number(), code: fields.number() };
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
