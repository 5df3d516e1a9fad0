import { StorageError } from '../errors.js';

interface KeyRange {
  readonly gte: Buffer;
  readonly lt: Buffer;
}

/**
 * An unsigned integer as a count of bytes followed by those bytes, big-endian, so that encodings
 * sort as the numbers do. Fabric's commit hash covers versions in this form.
 */
export function encodeOrdered(value: bigint | number): Buffer {
  if (value > 0xffff_ffff) {
    const digits = value.toString(16);
    const size = Math.ceil(digits.length / 2);
    return Buffer.from(`0${size}${digits.padStart(size * 2, '0')}`, 'hex');
  }
  const small = Number(value);
  const size = (39 - Math.clz32(small)) >> 3;
  const encoded = Buffer.allocUnsafe(1 + size);
  encoded[0] = size;
  if (size > 0) encoded.writeUIntBE(small, 1, size);
  return encoded;
}

/** Bytes behind their length, so that no value is a prefix of another. */
export function encodeBytes(bytes: Buffer): Buffer {
  return Buffer.concat([encodeOrdered(bytes.length), bytes]);
}

export function encodeText(text: string): Buffer {
  const size = Buffer.byteLength(text);
  if (size === 0 || size > 0xff) return encodeBytes(Buffer.from(text));
  // Nearly every key and ID has a length of one byte, and takes one allocation rather than three.
  const encoded = Buffer.allocUnsafe(2 + size);
  encoded[0] = 1;
  encoded[1] = size;
  encoded.write(text, 2);
  return encoded;
}

/** All keys that begin with `prefix`, which must hold a byte below 0xff. */
export function prefixRange(prefix: Buffer): KeyRange {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  const lt = Buffer.from(prefix.subarray(0, last + 1));
  lt[last] = lt.readUInt8(last) + 1;
  return { gte: prefix, lt };
}

/** Reads back, in order, the fields of a stored key or value. */
export class FieldReader {
  readonly #buffer: Buffer;
  #offset: number;

  constructor(buffer: Buffer, offset = 0) {
    this.#buffer = buffer;
    this.#offset = offset;
  }

  ordered(): bigint {
    const size = this.#buffer[this.#offset] ?? 0;
    if (size <= 6) return BigInt(this.number());
    const start = this.#skip(1 + size);
    return BigInt(`0x${this.#buffer.toString('hex', start + 1, this.#offset)}`);
  }

  /** An ordered integer that is a size, a position or a code. */
  number(): number {
    const size = this.#buffer.readUInt8(this.#skip(1));
    if (size > 6) throw new StorageError('a database entry is malformed: the database is damaged');
    return size === 0 ? 0 : this.#buffer.readUIntBE(this.#skip(size), size);
  }

  bytes(): Buffer {
    return this.#buffer.subarray(this.#skip(this.number()), this.#offset);
  }

  text(): string {
    return this.bytes().toString();
  }

  rest(): Buffer {
    return this.#buffer.subarray(this.#offset);
  }

  /** Moves past `size` bytes and returns where they start. */
  #skip(size: number): number {
    const start = this.#offset;
    this.#offset += size;
    if (this.#offset > this.#buffer.length) {
      throw new StorageError('a database entry is cut short: the database is damaged');
    }
    return start;
  }
}
