import { Tag } from './der-reader.js';

export function element(tag: number, ...parts: readonly Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length < 0x80) return Buffer.concat([Buffer.of(tag, length), ...parts]);
  const size = unsignedBytes(BigInt(length));
  return Buffer.concat([Buffer.of(tag, 0x80 | size.length), size, ...parts]);
}

export function sequence(...parts: readonly Buffer[]): Buffer {
  return element(Tag.sequence, ...parts);
}

export function boolean(value: boolean): Buffer {
  return element(Tag.boolean, Buffer.of(value ? 0xff : 0));
}

/** Encodes a value that is not negative. */
export function integer(value: bigint): Buffer {
  const bytes = unsignedBytes(value);
  return element(Tag.integer, Buffer.alloc(bytes.readInt8() < 0 ? 1 : 0), bytes);
}

export function bitString(bytes: Buffer, unusedBits = 0): Buffer {
  return element(Tag.bitString, Buffer.of(unusedBits), bytes);
}

export function oid(dotted: string): Buffer {
  const [first = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const bytes = [40 * first + second, ...rest].flatMap((arc) => {
    const digits = [arc & 0x7f];
    for (let high = arc >>> 7; high > 0; high >>>= 7) digits.unshift(0x80 | (high & 0x7f));
    return digits;
  });
  return element(Tag.oid, Buffer.from(bytes));
}

/** Big-endian, padded on the left to at least `size` bytes. */
export function unsignedBytes(value: bigint, size = 1): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.padStart(Math.max(2 * size, hex.length + (hex.length % 2)), '0'), 'hex');
}
