/** Below this, a loop is quicker than a call into Node. */
const MAX_LOOPED_CHARACTERS = 40;

/** A number or a bigint stands for its varint. */
type Part = number | bigint | string | Uint8Array;

/**
 * Writes protobuf fields. It only notes the parts until their total size is known, so a message
 * takes one allocation and each byte is copied once, however large or deeply nested it is.
 */
export class Writer {
  readonly #parts: Part[] = [];
  /** For each open field: the position of its length among the parts, and the size before it. */
  readonly #open: number[] = [];
  #size = 0;

  uint32(value: number): this {
    return this.#add(value >>> 0, varintSize(value >>> 0));
  }

  int32(value: number): this {
    return (value | 0) < 0 ? this.int64(BigInt(value | 0)) : this.uint32(value);
  }

  /** Signed or unsigned. */
  int64(value: bigint): this {
    if (value >= 0n && value <= 0xffffffffn) return this.uint32(Number(value));
    const unsigned = BigInt.asUintN(64, value);
    return this.#add(unsigned, Math.ceil(unsigned.toString(2).length / 7));
  }

  bool(value: boolean): this {
    return this.#add(value ? 1 : 0, 1);
  }

  string(value: string): this {
    const size = isShortAscii(value) ? value.length : Buffer.byteLength(value);
    return this.uint32(size).#add(value, size);
  }

  /** The bytes are read by `finish`, and must not change before it. */
  bytes(value: Uint8Array): this {
    return this.uint32(value.length).raw(value);
  }

  raw(value: Uint8Array): this {
    return this.#add(value, value.length);
  }

  /** Begins a length-delimited value, which `leave` ends. */
  enter(): this {
    this.#open.push(this.#parts.length, this.#size);
    return this.#add(0, 0);
  }

  leave(): this {
    const length = this.#size - (this.#open.pop() ?? 0);
    this.#parts[this.#open.pop() ?? 0] = length;
    this.#size += varintSize(length);
    return this;
  }

  finish(): Buffer {
    const target = Buffer.allocUnsafe(this.#size);
    let at = 0;
    for (const part of this.#parts) {
      if (typeof part === 'number') at = writeVarint(target, at, part);
      else if (typeof part === 'string') at = writeText(target, at, part);
      else if (typeof part === 'bigint') at = writeLongVarint(target, at, part);
      else {
        target.set(part, at);
        at += part.length;
      }
    }
    return target;
  }

  #add(part: Part, size: number): this {
    this.#parts.push(part);
    this.#size += size;
    return this;
  }
}

function varintSize(value: number): number {
  let size = 1;
  for (let rest = value; rest >= 0x80; rest >>>= 7) size++;
  return size;
}

function writeVarint(target: Buffer, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest >= 0x80; rest >>>= 7) target[at++] = (rest & 0x7f) | 0x80;
  target[at] = rest;
  return at + 1;
}

function writeLongVarint(target: Buffer, start: number, value: bigint): number {
  let at = start;
  let rest = value;
  for (; rest >= 0x80n; rest >>= 7n) target[at++] = Number(rest & 0x7fn) | 0x80;
  target[at] = Number(rest);
  return at + 1;
}

function writeText(target: Buffer, start: number, text: string): number {
  if (!isShortAscii(text)) return start + target.write(text, start);
  for (let i = 0; i < text.length; i++) target[start + i] = text.charCodeAt(i);
  return start + text.length;
}

function isShortAscii(text: string): boolean {
  if (text.length > MAX_LOOPED_CHARACTERS) return false;
  for (let i = 0; i < text.length; i++) if (text.charCodeAt(i) >= 0x80) return false;
  return true;
}
