// Reads the write-ahead log and the snapshots that Fabric's Raft keeps, in etcd's formats.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

import { listFolder } from '../../../ledger/storage/folders.js';
import { unlessMalformed } from '../../../wire/errors.js';
import { SnapshotFile, WalRecord, WalRecordType } from '../../../wire/pb/fabric_storage.js';
import { Snapshot } from '../../../wire/pb/raft.js';

const LENGTH_BYTES = 8;
const SECTOR_BYTES = 512;

const CASTAGNOLI = Int32Array.from({ length: 256 }, (_, byte) => {
  let remainder = byte;
  for (let bit = 0; bit < 8; bit++)
    remainder = (remainder >>> 1) ^ (remainder & 1 ? 0x82f63b78 : 0);
  return remainder;
});

/** Node.js has only the other CRC-32. */
export function crc32c(bytes: Buffer, previous = 0): number {
  let crc = ~previous;
  for (let at = 0; at < bytes.length; at++) {
    crc = (CASTAGNOLI[(crc ^ (bytes[at] ?? 0)) & 0xff] ?? 0) ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

export async function walFiles(dir: string): Promise<string[]> {
  const names = await listFolder(dir);
  return names
    .filter((it) => /^[0-9a-f]{16}-[0-9a-f]{16}\.wal$/.test(it))
    .map((it) => join(dir, it));
}

/** The newest snapshot that is intact, as Fabric chooses it. */
export async function newestSnapshot(dir: string): Promise<Snapshot | undefined> {
  const names = (await listFolder(dir)).filter((name) => name.endsWith('.snap'));
  for (const name of names.reverse()) {
    const bytes = await readFile(join(dir, name));
    const file = unlessMalformed(() => SnapshotFile.decode(bytes));
    if (file?.data.length && crc32c(file.data) === file.checksum) return Snapshot.decode(file.data);
  }
  return undefined;
}

/**
 * The records of a log's files, less a last one that a crash cut short. Throws for damage. Calls
 * `onDoubt` if more follows the torn record: sectors written out of order, or a sector lost.
 */
export async function* walRecords(
  paths: readonly string[],
  onDoubt: () => void,
): AsyncGenerator<WalRecord, void> {
  let checksum: number | undefined;
  for (const path of paths) {
    const bytes = await readFile(path);
    // A file is made at its full size, so zeros follow its last record.
    for (let offset = 0; !isZero(bytes.subarray(offset));) {
      const { record, end } = frameAt(bytes, offset);
      // Each file opens with the checksum so far, since those before it may have been deleted.
      if (record?.type === WalRecordType.CHECKSUM) checksum ??= record.checksum;
      else if (record) checksum = crc32c(record.data, checksum);
      if (record === undefined || record.checksum !== checksum) {
        const blank = path === paths.at(-1) ? unwrittenFrom(bytes, offset, end) : undefined;
        if (blank === undefined) throw new Error(`${path} is damaged at byte ${offset}`);
        return isZero(bytes.subarray(blank)) ? undefined : onDoubt();
      }
      yield record;
      offset = end;
    }
  }
}

/** A frame is a little-endian length, whose top byte counts the padding, and then the record. */
function frameAt(bytes: Buffer, offset: number): { record: WalRecord | undefined; end: number } {
  const start = offset + LENGTH_BYTES;
  if (start > bytes.length) return { record: undefined, end: start };
  const size = bytes.readUIntLE(offset, 6);
  const end = start + size + (bytes.readUInt8(start - 1) & 7);
  const isWhole = size > 0 && end <= bytes.length;
  const data = bytes.subarray(start, start + size);
  return { record: isWhole ? unlessMalformed(() => WalRecord.decode(data)) : undefined, end };
}

/**
 * Where a crash left off writing a frame: at the file's end, or at a sector that is still zero.
 * Undefined if it did not. A length that damage has raised also reaches those, but the record's own
 * length then disagrees with it.
 */
function unwrittenFrom(bytes: Buffer, start: number, end: number): number | undefined {
  const size = recordSize(bytes.subarray(start + LENGTH_BYTES));
  if (size !== undefined && size !== bytes.readUIntLE(start, 6)) return undefined;
  for (let at = start; at < end;) {
    const next = Math.min(end, at - (at % SECTOR_BYTES) + SECTOR_BYTES);
    if (isZero(bytes.subarray(at, next))) return at;
    at = next;
  }
  return end > bytes.length ? bytes.length : undefined;
}

/** A record opens with six varints: the tag and value of its type, checksum and data length. */
function recordSize(record: Buffer): number | undefined {
  let [offset, value] = [0, 0];
  for (let varints = 0; varints < 6; varints++) {
    value = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = record[offset++] ?? 0;
      if (byte === 0) return undefined;
      value += (byte & 0x7f) * scale;
    }
  }
  return offset + value;
}

function isZero(bytes: Buffer): boolean {
  return bytes.length === 0 || (bytes[0] === 0 && bytes.subarray(1).equals(bytes.subarray(0, -1)));
}
