import { isUtf8 } from 'node:buffer';
import { EMPTY } from './bytes.js';
import { DecodeError } from './errors.js';
import { Writer } from './writer.js';

const MAX_FIELD_NUMBER = 2 ** 29 - 1;
const MAX_VARINT_BYTES = 10;
/** Go's limit, for messages and for groups alike. */
const MAX_DEPTH = 10_000;
/** JavaScript's call stack is too small for `MAX_DEPTH`, so deep messages are read in slices. */
const MAX_STACKED_DEPTH = 200;

enum WireType {
  Varint = 0,
  Fixed64 = 1,
  Delimited = 2,
  StartGroup = 3,
  EndGroup = 4,
  Fixed32 = 5,
}

/**
 * Reads protobuf fields, accepting exactly the bytes that Go's decoder accepts.
 *
 * protobufjs's reader differs at the edges: it refuses padded tags and lengths, accepts varints
 * that overflow 64 bits, and stops at a depth of 100. Any client could fork a ledger with those.
 */
export class Reader {
  position = 0;
  /** The end of the message being read. */
  private end: number;
  private depth = 1;
  /** The depth at which the call stack starts. */
  private baseDepth = 0;
  private postponed: (() => void)[] | undefined;

  private unknown: Map<{ unknownFields?: Buffer }, Pile> | undefined;
  private fieldCount = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly maxFields = Infinity,
  ) {
    this.end = bytes.length;
  }

  hasMore(): boolean {
    return this.position < this.end;
  }

  /** The field number times 8, plus the wire type. */
  tag(): number {
    if (++this.fieldCount > this.maxFields) {
      throw new DecodeError(`it has more than ${this.maxFields} fields`);
    }
    const tag = this.smallVarint();
    if (tag < 8 || tag >= (MAX_FIELD_NUMBER + 1) * 8) throw new DecodeError('invalid field number');
    return tag;
  }

  uint64(): bigint {
    const start = this.position;
    const approximate = this.smallVarint();
    if (approximate <= Number.MAX_SAFE_INTEGER) return BigInt(approximate);
    let value = 0n;
    for (let at = this.position - 1; at >= start; at--) {
      value = (value << 7n) | BigInt(this.bytes.readUInt8(at) & 0x7f);
    }
    return value;
  }

  int64(): bigint {
    return BigInt.asIntN(64, this.uint64());
  }

  /** Longer values are cut to their low 32 bits, as in Go. */
  uint32(): number {
    const start = this.position;
    const approximate = this.smallVarint();
    if (approximate <= Number.MAX_SAFE_INTEGER) return approximate >>> 0;
    this.position = start;
    return Number(BigInt.asUintN(32, this.uint64()));
  }

  int32(): number {
    return this.uint32() | 0;
  }

  bool(): boolean {
    return this.smallVarint() !== 0;
  }

  /** A view into the input, not a copy. */
  buffer(): Buffer {
    const start = this.advance(this.smallVarint());
    return this.bytes.subarray(start, this.position);
  }

  string(): string {
    const start = this.advance(this.smallVarint());
    const text = this.bytes.toString('utf8', start, this.position);
    // Bad UTF-8 decodes to U+FFFD, so only text that holds one needs the strict check.
    if (text.includes('\ufffd') && !isUtf8(this.bytes.subarray(start, this.position))) {
      throw new DecodeError('string field contains invalid UTF-8');
    }
    return text;
  }

  /** Confines reading to the next length-delimited field. Pass the result to `leave`. */
  enter(): number {
    const outerEnd = this.end;
    const start = this.advance(this.smallVarint());
    this.end = this.position;
    this.position = start;
    return outerEnd;
  }

  leave(outerEnd: number): void {
    this.end = outerEnd;
  }

  enterMessage(): number {
    if (++this.depth > MAX_DEPTH) throw new DecodeError('exceeded maximum recursion depth');
    return this.enter();
  }

  leaveMessage(outerEnd: number): void {
    this.depth--;
    this.end = outerEnd;
  }

  /** Reads a message of a type that can contain itself. `finish` completes the deepest ones. */
  recursiveMessage<T>(read: (reader: Reader, message: T) => T, message: T): T {
    const outerEnd = this.enterMessage();
    if (this.depth - this.baseDepth < MAX_STACKED_DEPTH) read(this, message);
    else this.postpone(() => read(this, message));
    this.leaveMessage(outerEnd);
    return message;
  }

  /** Gathers a message's unknown fields in one buffer, however many they are. */
  keepUnknown(tag: number, message: { unknownFields?: Buffer }): void {
    this.unknown ??= new Map();
    const pile = this.unknown.get(message) ?? new Pile();
    this.unknown.set(message, pile);
    pile.add(new Writer().uint32(tag).raw(this.skip(tag)).finish());
  }

  /** Completes the messages that were read. */
  finish(): void {
    // In order of arrival, so that two parts of one message still merge in the order sent.
    if (this.postponed) for (const resume of this.postponed) resume();
    this.unknown?.forEach((pile, message) => (message.unknownFields = pile.bytes));
  }

  private postpone(read: () => void): void {
    const { position, end, depth } = this;
    (this.postponed ??= []).push(() => {
      [this.position, this.end, this.depth, this.baseDepth] = [position, end, depth, depth];
      read();
    });
    this.position = end;
  }

  /** Passes over the value that follows `tag`, and returns its bytes. */
  skip(tag: number): Buffer {
    const start = this.position;
    if (tag % 8 === WireType.StartGroup) this.skipGroup(tag);
    else this.skipScalar(tag % 8);
    return this.bytes.subarray(start, this.position);
  }

  private skipScalar(wireType: WireType): void {
    if (wireType === WireType.Varint) this.smallVarint();
    else if (wireType === WireType.Fixed64) this.advance(8);
    else if (wireType === WireType.Delimited) this.advance(this.smallVarint());
    else if (wireType === WireType.Fixed32) this.advance(4);
    else throw new DecodeError(`invalid wire type ${wireType}`);
  }

  private skipGroup(startTag: number): void {
    const open = [startTag];
    while (open.length > 0) {
      // Inside a group, Go allows any field number that fits 31 bits.
      const tag = this.smallVarint();
      if (tag < 8 || tag >= 2 ** 34) throw new DecodeError('invalid field number');
      if (tag % 8 === WireType.StartGroup) {
        if (open.push(tag) > MAX_DEPTH + 1) throw new DecodeError('groups nest too deeply');
      } else if (tag % 8 !== WireType.EndGroup) this.skipScalar(tag % 8);
      else if (open.pop() !== tag - 1) throw new DecodeError('mismatched end of group');
    }
  }

  /** Exact up to 2^53, and merely large beyond, which is all that tags and lengths need. */
  private smallVarint(): number {
    let value = 0;
    let weight = 1;
    for (let count = 1; this.position < this.end; count++) {
      const byte = this.bytes[this.position++] ?? 0;
      if (count === MAX_VARINT_BYTES && byte > 1) throw new DecodeError('varint overflows 64 bits');
      if (byte < 0x80) return value + byte * weight;
      value += (byte & 0x7f) * weight;
      weight *= 0x80;
    }
    throw new DecodeError('unexpected end of data');
  }

  /** Moves past `length` bytes, and returns where they start. */
  private advance(length: number): number {
    const start = this.position;
    if (length > this.end - start) throw new DecodeError('unexpected end of data');
    this.position += length;
    return start;
  }
}

/** Bytes laid end to end as they come. Millions of small views would take fifty times the room. */
class Pile {
  #buffer = EMPTY;
  #length = 0;

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  add(bytes: Buffer): void {
    const needed = this.#length + bytes.length;
    if (needed > this.#buffer.length) this.#buffer = Buffer.concat([this.bytes], 2 * needed);
    this.#length += bytes.copy(this.#buffer, this.#length);
  }
}
