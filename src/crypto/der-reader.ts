import { CryptoError } from './errors.js';

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  utf8String: 0x0c,
  numericString: 0x12,
  printableString: 0x13,
  t61String: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

/** The tag of a context-specific field that holds a bare value. */
export function primitive(field: number): number {
  return 0x80 | field;
}

/** The tag of a context-specific field that holds other elements. */
export function constructed(field: number): number {
  return 0xa0 | field;
}

export interface DerElement {
  readonly tag: number;
  readonly content: Buffer;
  /** The tag, length and content together. */
  readonly raw: Buffer;
}

export interface BitString {
  readonly bytes: Buffer;
  readonly unusedBits: number;
}

/**
 * Reads DER with the strictness of Go's X.509 parser, which decides what Fabric accepts; OpenSSL
 * and the ASN.1 libraries on npm also take BER. Like Go, it lets a caller leave trailing elements
 * unread. Every fault is a `CryptoError` that names the part being read.
 */
export class DerReader {
  readonly #bytes: Buffer;
  readonly #part: string;
  #offset = 0;

  constructor(bytes: Buffer, part: string) {
    this.#bytes = bytes;
    this.#part = part;
  }

  get done(): boolean {
    return this.#offset === this.#bytes.length;
  }

  malformed(): CryptoError {
    return new CryptoError(`x509: malformed ${this.#part}`);
  }

  nextIs(tag: number): boolean {
    return this.#bytes[this.#offset] === tag;
  }

  /** The next element, which must carry `expected` if that is given. */
  element(expected?: number): DerElement {
    const start = this.#offset;
    const tag = this.#byte();
    if ((tag & 0x1f) === 0x1f || (expected ?? tag) !== tag) throw this.malformed();
    const length = this.#length();
    const end = this.#offset + length;
    if (end > this.#bytes.length) throw this.malformed();
    const content = this.#bytes.subarray(this.#offset, end);
    this.#offset = end;
    return { tag, content, raw: this.#bytes.subarray(start, end) };
  }

  /** Checks a tag, even a long one, and a length, but not that the content is there. */
  skipHeader(): void {
    if ((this.#byte() & 0x1f) === 0x1f && this.#base128() < 0x1f) throw this.malformed();
    if (this.#length() >= 2 ** 31) throw this.malformed();
  }

  content(tag: number): Buffer {
    return this.element(tag).content;
  }

  optional(tag: number): Buffer | undefined {
    return this.nextIs(tag) ? this.content(tag) : undefined;
  }

  /** A reader over the inside of the next element. */
  enter(tag: number = Tag.sequence): DerReader {
    return new DerReader(this.content(tag), this.#part);
  }

  /** Applies `read` until nothing is left. */
  each<T>(read: (reader: DerReader) => T): T[] {
    const items: T[] = [];
    while (!this.done) items.push(read(this));
    return items;
  }

  boolean(): boolean {
    const content = this.content(Tag.boolean);
    if (content.length !== 1 || (content[0] !== 0 && content[0] !== 0xff)) throw this.malformed();
    return content[0] === 0xff;
  }

  /** An integer as its shortest two's-complement bytes. */
  integerBytes(tag: number = Tag.integer): Buffer {
    const content = this.content(tag);
    const sign = content.length > 1 ? content.readInt16BE() >> 7 : 1;
    if (content.length === 0 || sign === 0 || sign === -1) throw this.malformed();
    return content;
  }

  integer(): bigint {
    return toSigned(this.integerBytes());
  }

  /** A count or version. Values past 2^53 lose precision, which no comparison here can notice. */
  int64(tag: number = Tag.integer): number {
    const content = this.integerBytes(tag);
    if (content.length > 8) throw this.malformed();
    return Number(toSigned(content));
  }

  /** An object identifier in dotted form. */
  oid(): string {
    const [joined, ...rest] = this.enter(Tag.oid).each((arcs) => arcs.#base128());
    if (joined === undefined) throw this.malformed();
    const first = Math.min(2, Math.floor(joined / 40));
    return [first, joined - 40 * first, ...rest].join('.');
  }

  bitString(): BitString {
    const content = this.content(Tag.bitString);
    const unusedBits = content[0] ?? 8;
    const bytes = content.subarray(1);
    const padding = (bytes.at(-1) ?? 0xff) & ((1 << unusedBits) - 1);
    if (unusedBits > 7 || padding !== 0) throw this.malformed();
    return { bytes, unusedBits };
  }

  /** A bit string that holds a key or a signature. Go shifts padding out instead of refusing it. */
  alignedBits(): Buffer {
    const { bytes, unusedBits } = this.bitString();
    if (unusedBits === 0) return bytes;
    return Buffer.from(bytes.map((byte, i) => (((bytes[i - 1] ?? 0) << 8) | byte) >> unusedBits));
  }

  #byte(): number {
    const byte = this.#bytes[this.#offset++];
    if (byte === undefined) throw this.malformed();
    return byte;
  }

  /** A number below 2^31 in its shortest form, seven bits to a byte. */
  #base128(): number {
    if (this.nextIs(0x80)) throw this.malformed();
    for (let value = 0; value < 1 << 24;) {
      const byte = this.#byte();
      value = (value << 7) | (byte & 0x7f);
      if (byte < 0x80) return value;
    }
    throw this.malformed();
  }

  #length(): number {
    const first = this.#byte();
    if (first < 0x80) return first;
    const size = first & 0x7f;
    if (size > 4) throw this.malformed();
    let length = 0;
    for (let i = 0; i < size; i++) length = length * 256 + this.#byte();
    if (length < Math.max(0x80, 256 ** (size - 1))) throw this.malformed();
    return length;
  }
}

export function toUnsigned(bytes: Buffer): bigint {
  return BigInt(`0x0${bytes.toString('hex')}`);
}

function toSigned(bytes: Buffer): bigint {
  return BigInt.asIntN(bytes.length * 8, toUnsigned(bytes));
}
