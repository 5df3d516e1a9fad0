// The bytes of one log file: a header, then frames. A frame holds the records of one sync, and the
// next is not begun until it is durable. So a crash can tear only the last, and a bad frame with
// anything written after it is damage.
import { crc32 } from 'node:zlib';

const MAGIC = Buffer.from('LWAL');
const VERSION = 1;
const HEADER_BYTES = 32;
const FRAME_MARK = Buffer.of(0xf7, 0x4c, 0xc1, 0x9e);
const FRAME_HEADER_BYTES = 16;
const LENGTH_BYTES = 4;

/** What is stored is not what was written. */
export class DamageError extends Error {
  override readonly name = 'DamageError';
}

export interface SegmentHeader {
  readonly number: number;
  /** The segment at which the log begins; those before it are superseded. */
  readonly first: number;
  /** The size of the segment before, so that a shortened one is noticed. */
  readonly previousBytes: number;
}

export interface Segment extends SegmentHeader {
  readonly records: Buffer[];
  /** Where the intact frames end. Anything beyond is a torn write. */
  readonly intactBytes: number;
}

/** A new segment and its first frame. It must be written atomically: that frame cannot be torn. */
export function encodeSegment(header: SegmentHeader, records: readonly Buffer[]): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(bytes);
  bytes.writeUInt32BE(VERSION, 4);
  bytes.writeUIntBE(header.number, 8, 6);
  bytes.writeUIntBE(header.first, 14, 6);
  bytes.writeUIntBE(header.previousBytes, 20, 6);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 28)), 28);
  return Buffer.concat([bytes, encodeFrame(records, header.number, HEADER_BYTES)]);
}

export function encodeFrame(records: readonly Buffer[], segment: number, offset: number): Buffer {
  const length = records.reduce((sum, record) => sum + LENGTH_BYTES + record.length, 0);
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + length);
  let at = FRAME_HEADER_BYTES;
  for (const record of records) {
    at = frame.writeUInt32BE(record.length, at);
    at += record.copy(frame, at);
  }
  FRAME_MARK.copy(frame);
  frame.writeUInt32BE(length, 4);
  frame.writeUInt32BE(crc32(frame.subarray(FRAME_HEADER_BYTES)), 8);
  frame.writeUInt32BE(headerChecksum(frame.subarray(0, 12), segment, offset), 12);
  return frame;
}

/** Throws `DamageError`. `path` is only for messages. */
export function decodeSegment(bytes: Buffer, path: string): Segment {
  const header = decodeHeader(bytes, path);
  const records: Buffer[] = [];
  let at = HEADER_BYTES;
  do {
    const end = frameEnd(bytes, header.number, at);
    const body = end && end <= bytes.length && bytes.subarray(at + FRAME_HEADER_BYTES, end);
    if (!body || crc32(body) !== bytes.readUInt32BE(at + 8)) {
      const isLast = end ? end >= bytes.length : !hasFrameAfter(bytes, header.number, at);
      if (isLast && at > HEADER_BYTES) break;
      throw new DamageError(`${path} is damaged at byte ${at}`);
    }
    for (const record of splitRecords(body)) records.push(record);
    at = end;
  } while (at < bytes.length);
  return { ...header, records, intactBytes: at };
}

function decodeHeader(bytes: Buffer, path: string): SegmentHeader {
  const intact =
    bytes.length >= HEADER_BYTES &&
    bytes.subarray(0, 4).equals(MAGIC) &&
    crc32(bytes.subarray(0, 28)) === bytes.readUInt32BE(28);
  if (!intact) throw new DamageError(`${path} has a damaged header`);
  const version = bytes.readUInt32BE(4);
  if (version !== VERSION) {
    throw new Error(
      `${path} has format ${version}, and this ledgerd reads format ${VERSION}: upgrade ledgerd`,
    );
  }
  return {
    number: bytes.readUIntBE(8, 6),
    first: bytes.readUIntBE(14, 6),
    previousBytes: bytes.readUIntBE(20, 6),
  };
}

/** Bound to its place, so that a frame quoted in a record or left by an old file does not pass. */
function headerChecksum(fields: Buffer, segment: number, offset: number): number {
  return crc32(fields, (Math.imul(segment, 0x9e3779b1) ^ offset) >>> 0);
}

/** Where the frame at `at` says that it ends, if its header is intact. */
function frameEnd(bytes: Buffer, segment: number, at: number): number | undefined {
  if (at + FRAME_HEADER_BYTES > bytes.length) return undefined;
  const checksum = headerChecksum(bytes.subarray(at, at + 12), segment, at);
  if (checksum !== bytes.readUInt32BE(at + 12)) return undefined;
  return at + FRAME_HEADER_BYTES + bytes.readUInt32BE(at + 4);
}

function hasFrameAfter(bytes: Buffer, segment: number, start: number): boolean {
  let at = start;
  while ((at = bytes.indexOf(FRAME_MARK, at + 1)) >= 0) {
    if (frameEnd(bytes, segment, at)) return true;
  }
  return false;
}

function* splitRecords(body: Buffer): Iterable<Buffer> {
  for (let at = 0; at < body.length;) {
    const start = at + LENGTH_BYTES;
    at = start + body.readUInt32BE(at);
    yield body.subarray(start, at);
  }
}
