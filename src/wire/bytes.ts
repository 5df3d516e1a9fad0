import { createHash, hash } from 'node:crypto';

export const EMPTY: Buffer = Buffer.alloc(0);

/** The SHA-256 of the parts laid end to end. Text counts as UTF-8. */
export function sha256(...parts: readonly (Uint8Array | string)[]): Buffer {
  return parts.length === 1 ? hash('sha256', parts[0] ?? EMPTY, 'buffer') : sha256OfAll(parts);
}

/** As `sha256`, in hexadecimal. For short parts, a copy and a string cost less than a hash object. */
export function sha256Hex(...parts: readonly Uint8Array[]): string {
  return hash('sha256', Buffer.concat(parts), 'hex');
}

/** As `sha256`, for lists too long to spread into arguments. */
export function sha256OfAll(parts: Iterable<Uint8Array | string>): Buffer {
  const digest = createHash('sha256');
  for (const part of parts) digest.update(part);
  return digest.digest();
}

/** Orders text by its UTF-8 bytes, as Go and LevelDB do. JavaScript's `<` orders UTF-16 units. */
export function compareUtf8(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const left = a.charCodeAt(i);
    const right = b.charCodeAt(i);
    if (left !== right) return utf8Rank(left) - utf8Rank(right);
  }
  return a.length - b.length;
}

/** Surrogates stand for code points above every other unit. */
function utf8Rank(unit: number): number {
  return unit >= 0xd800 && unit <= 0xdfff ? unit + 0x10000 : unit;
}

/**
 * A copy for keeping. A view holds its whole message in memory, and a small buffer from
 * `Buffer.from`, `Buffer.concat` or `encode` holds a whole slab of Node's pool.
 */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** A `Buffer` over the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
