// Reads block files from end to end without their index. It writes nothing, so they may be Fabric's.
import { type FileHandle, open } from 'node:fs/promises';

import { StorageError } from '../errors.js';
import { listFolder } from '../storage/folders.js';
import { readBase } from './base.js';
import { BlockFiles, type Position, START } from './files.js';
import { type BlockRecord, decodeRecord } from './record.js';

export interface ScannedRecord {
  readonly record: BlockRecord;
  readonly start: Position;
}

/** What lies at `start` is no whole record. */
export class UnreadableRecordError extends StorageError {
  constructor(
    readonly start: Position,
    path: string,
    /** The rest of the file, if no file follows: what a crash may have left unfinished. */
    readonly tail: Buffer | undefined,
  ) {
    super(`there is no whole block at offset ${start.offset} of ${path}`);
  }
}

interface Rest {
  readonly offset: number;
  readonly bytes: Buffer;
}

const CHUNK_BYTES = 1024 * 1024;

/** The numbers of the block files in a channel's folder, in order. */
export async function listBlockFiles(dir: string): Promise<number[]> {
  const numbers = (await listFolder(dir)).flatMap(
    (it) => /^blockfile_(\d{6,})$/.exec(it)?.[1] ?? [],
  );
  return numbers.map(Number).sort((left, right) => left - right);
}

/** The records of a channel's folder, in order. Throws `UnreadableRecordError`. */
export async function* scanRecords(dir: string): AsyncGenerator<ScannedRecord, void> {
  const starts = await fileStarts(dir);
  for (const start of starts) {
    const { offset, bytes } = yield* recordsOfFile(dir, start);
    if (bytes.length === 0) continue;
    const path = new BlockFiles(dir).path(start.file);
    const tail = start === starts.at(-1) ? bytes : undefined;
    throw new UnreadableRecordError({ file: start.file, offset }, path, tail);
  }
}

/** One past the last block that can be read, found from the end. It vouches for nothing before. */
export async function scanHeight(dir: string): Promise<bigint> {
  const base = await readBase(dir);
  for (const start of (await fileStarts(dir)).reverse()) {
    // The number of a file's first block may itself be damaged.
    const noted = await new BlockFiles(dir).checksums.of(start.file);
    const first = noted.find(({ offset }) => offset === start.offset)?.number;
    let height: bigint | undefined;
    for await (const { record } of recordsOfFile(dir, start)) {
      if (record.header.number !== (height ?? first ?? record.header.number)) break;
      height = record.header.number + 1n;
    }
    if (height !== undefined) return height;
  }
  return base?.firstBlock ?? 0n;
}

/** Where a block's record lies, if it can be reached from the start of its file. */
export async function scanFor(dir: string, number: bigint): Promise<ScannedRecord | undefined> {
  for (const start of (await fileStarts(dir)).reverse()) {
    for await (const scanned of recordsOfFile(dir, start)) {
      if (scanned.record.header.number === number) return scanned;
      if (scanned.record.header.number > number) break;
    }
  }
  return undefined;
}

/** Where the first record of each file of the chain begins. */
async function fileStarts(dir: string): Promise<Position[]> {
  const first = (await readBase(dir))?.start ?? START;
  return (await listBlockFiles(dir))
    .filter((file) => file >= first.file)
    .map((file) => (file === first.file ? first : { file, offset: 0 }));
}

/** Returns what follows the last whole record. */
async function* recordsOfFile(dir: string, start: Position): AsyncGenerator<ScannedRecord, Rest> {
  const handle = await open(new BlockFiles(dir).path(start.file), 'r');
  try {
    return yield* recordsOf(handle, start);
  } finally {
    await handle.close();
  }
}

/** Lengths are not trusted: the window doubles until it holds a record or the rest of the file. */
async function* recordsOf(
  handle: FileHandle,
  { file, offset: first }: Position,
): AsyncGenerator<ScannedRecord, Rest> {
  let bytes = Buffer.alloc(0);
  for (let offset = first; ;) {
    const record = decodeRecord(bytes);
    if (record) {
      yield { record, start: { file, offset } };
      offset += record.bytes.length;
      bytes = bytes.subarray(record.bytes.length);
      continue;
    }
    const room = Math.max(CHUNK_BYTES, bytes.length);
    const window = Buffer.allocUnsafe(bytes.length + room);
    bytes.copy(window);
    const { bytesRead } = await handle.read(window, bytes.length, room, offset + bytes.length);
    if (bytesRead === 0) return { offset, bytes };
    bytes = window.subarray(0, bytes.length + bytesRead);
  }
}
