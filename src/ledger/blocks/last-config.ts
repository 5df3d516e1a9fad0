// Reads block files without their index or its lock, so it is safe beside a running node.
import { readFile } from 'node:fs/promises';

import { lastConfigIndex } from '../../wire/block.js';
import type { Block } from '../../wire/pb/common.js';
import { StorageError } from '../errors.js';
import { BlockFiles } from './files.js';
import { blockOf, type BlockRecord, decodeRecord } from './record.js';

/** The config block in force at the last whole block of a channel's folder, if it has any. */
export async function readLastConfigBlock(dir: string): Promise<Block | undefined> {
  const files = new BlockFiles(dir);
  const end = await files.end();
  if (end.file === 0 && end.offset === 0) return undefined;
  for (let file = end.file; file >= 0; file--) {
    let last: BlockRecord | undefined;
    for (const record of await recordsOf(files, file)) last = record;
    if (!last) continue;
    // Nobody signs a genesis block's metadata.
    const number = last.header.number === 0n ? 0n : lastConfigIndex(blockOf(last));
    return findBlock(files, file, number);
  }
  return undefined;
}

async function findBlock(files: BlockFiles, lastFile: number, number: bigint): Promise<Block> {
  let [low, high] = [0, lastFile];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    const [first] = await recordsOf(files, middle);
    if (first && first.header.number > number) high = middle - 1;
    else low = middle;
  }
  for (const record of await recordsOf(files, low)) {
    if (record.header.number === number) return blockOf(record);
  }
  throw new StorageError(
    `config block ${number} is not in ${files.path(low)}: ` +
      'restore the file from a backup, or join the channel again',
  );
}

async function recordsOf(files: BlockFiles, file: number): Promise<Iterable<BlockRecord>> {
  return wholeRecords(await readFile(files.path(file)));
}

/** Stops at a record that is cut short, as one is while it is being written. */
function* wholeRecords(bytes: Buffer): Generator<BlockRecord> {
  for (let offset = 0; ;) {
    const record = decodeRecord(bytes.subarray(offset));
    if (!record) return;
    yield record;
    offset += record.bytes.length;
  }
}
