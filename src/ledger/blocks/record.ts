import type { WholeBlock } from '../../wire/block.js';
import type { BlockHeader } from '../../wire/pb/common.js';

/**
 * Fabric's layout of a block in a block file. With `n` a varint and `bytes` a varint length and
 * that many bytes, a record is `bytes(n number, bytes dataHash, bytes previousHash, n count,
 * bytes envelope..., n count, bytes metadata...)`.
 */
export interface BlockRecord {
  /** The whole record. The other fields are views into it. */
  readonly bytes: Buffer;
  readonly header: BlockHeader;
  readonly envelopes: Buffer[];
  readonly metadata: Buffer[];
}

type Field = Buffer | number;

const MAX_VARINT_BYTES = 8;

export function encodeRecord(
  header: BlockHeader,
  envelopes: readonly Buffer[],
  metadata: readonly Buffer[],
): Buffer {
  // A block's number is a count of stored blocks, far below 2^53.
  const fields: Field[] = [
    Number(header.number),
    header.dataHash,
    header.previousHash,
    envelopes.length,
    ...envelopes,
    metadata.length,
    ...metadata,
  ];
  const size = fields.reduce<number>((total, field) => total + fieldSize(field), 0);
  // Records are cached by their size, so a small one must not hold a slab of Node's pool.
  const record = Buffer.allocUnsafeSlow(varintSize(size) + size);
  let offset = writeVarint(record, 0, size);
  for (const field of fields) {
    offset = writeVarint(record, offset, typeof field === 'number' ? field : field.length);
    if (typeof field !== 'number') offset += field.copy(record, offset);
  }
  return record;
}

/** The record at the start of `bytes`, or undefined if it is cut short or malformed. */
export function decodeRecord(bytes: Buffer): BlockRecord | undefined {
  const outer = new RecordReader(bytes);
  const body = new RecordReader(outer.bytes());
  const contents = readContents(body);
  if (outer.failed || body.failed || !body.atEnd) return undefined;
  return { bytes: bytes.subarray(0, outer.offset), ...contents };
}

/** What follows a record's length, for finding blocks where lengths cannot be trusted. */
export function decodeUnframed(bytes: Buffer): Omit<BlockRecord, 'bytes'> | undefined {
  const reader = new RecordReader(bytes);
  const contents = readContents(reader);
  return reader.failed ? undefined : contents;
}

/** The number of the block in a record that is known to be whole. */
export function recordNumber(bytes: Buffer): bigint {
  return BigInt(new RecordReader(new RecordReader(bytes).bytes()).varint());
}

export function blockOf({ header, envelopes, metadata }: BlockRecord): WholeBlock {
  return { header, data: { data: envelopes }, metadata: { metadata } };
}

export function encodeVarint(value: number): Buffer {
  const encoded = Buffer.allocUnsafe(varintSize(value));
  writeVarint(encoded, 0, value);
  return encoded;
}

function readContents(reader: RecordReader): Omit<BlockRecord, 'bytes'> {
  const number = BigInt(reader.varint());
  const header = { number, dataHash: reader.bytes(), previousHash: reader.bytes() };
  return { header, envelopes: reader.list(), metadata: reader.list() };
}

function fieldSize(field: Field): number {
  return typeof field === 'number' ? varintSize(field) : varintSize(field.length) + field.length;
}

function varintSize(value: number): number {
  let size = 1;
  for (let rest = value; rest >= 0x80; rest = Math.floor(rest / 0x80)) size++;
  return size;
}

function writeVarint(target: Buffer, start: number, value: number): number {
  let offset = start;
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) target[offset++] = (rest % 0x80) | 0x80;
  target[offset] = rest;
  return offset + 1;
}

/** Reads past the end, or of a malformed varint, give empty values and set `failed`. */
class RecordReader {
  readonly #source: Buffer;
  offset = 0;
  failed = false;

  constructor(source: Buffer) {
    this.#source = source;
  }

  get atEnd(): boolean {
    return this.offset === this.#source.length;
  }

  varint(): number {
    let value = 0;
    for (let position = 0; position < MAX_VARINT_BYTES; position++) {
      const byte = this.#source[this.offset++];
      if (byte === undefined) break;
      value += (byte & 0x7f) * 0x80 ** position;
      if (byte < 0x80) return value;
    }
    this.failed = true;
    return 0;
  }

  bytes(): Buffer {
    const size = this.varint();
    const start = this.offset;
    if (start + size > this.#source.length) this.failed = true;
    else this.offset += size;
    return this.#source.subarray(start, this.offset);
  }

  list(): Buffer[] {
    const items: Buffer[] = [];
    for (let left = this.varint(); left > 0 && !this.failed; left--) items.push(this.bytes());
    return items;
  }
}
