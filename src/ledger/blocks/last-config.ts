// Reads block files without their index or its lock, so it is safe beside a running node.
import { readFile } from 'node:fs/promises';

import { buildBlock, lastConfigIndex } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { type Block, ChannelHeader, Envelope, HeaderType, Payload } from '../../wire/pb/common.js';
import { StorageError } from '../errors.js';
import { type ChainBase, keptSnapshotDir, readBase } from './base.js';
import { BlockFiles, type Position, START } from './files.js';
import { blockOf, type BlockRecord, decodeRecord } from './record.js';

/**
 * The config block in force at the last whole block of a channel's folder, if it has any. One from
 * below the chain's base is a stand-in that has only its number and its configuration.
 */
export async function readLastConfigBlock(dir: string): Promise<Block | undefined> {
  const base = await readBase(dir);
  const chain = { files: new BlockFiles(dir), start: base?.start ?? START };
  const end = await chain.files.end();
  const isEmpty = end.file === 0 && end.offset === 0;
  for (let file = end.file; !isEmpty && file >= chain.start.file; file--) {
    let last: BlockRecord | undefined;
    for (const record of await recordsOf(chain, file)) last = record;
    if (!last) continue;
    // Nobody signs a genesis block's metadata.
    const number = last.header.number === 0n ? 0n : lastConfigIndex(blockOf(last));
    if (base && number < base.firstBlock) break;
    return findBlock(chain, file, number);
  }
  return base && standIn(dir, base);
}

interface Chain {
  readonly files: BlockFiles;
  readonly start: Position;
}

async function standIn(dir: string, base: ChainBase): Promise<Block> {
  const { snapshotConfig } = await import('../snapshot/import.js');
  const { readMetadata } = await import('../snapshot/metadata.js');
  const { channelId } = await readMetadata(keptSnapshotDir(dir, base));
  const { envelope: data, blockNumber } = await snapshotConfig(keptSnapshotDir(dir, base));
  const channelHeader = ChannelHeader.encode({ type: HeaderType.CONFIG, channelId });
  const payload = Payload.encode({ header: { channelHeader }, data });
  return buildBlock(blockNumber, EMPTY, [Envelope.encode({ payload })]);
}

async function findBlock(chain: Chain, lastFile: number, number: bigint): Promise<Block> {
  let [low, high] = [chain.start.file, lastFile];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    const [first] = await recordsOf(chain, middle);
    if (first && first.header.number > number) high = middle - 1;
    else low = middle;
  }
  for (const record of await recordsOf(chain, low)) {
    if (record.header.number === number) return blockOf(record);
  }
  throw new StorageError(
    `config block ${number} is not in ${chain.files.path(low)}: ` +
      'restore the file from a backup, or join the channel again',
  );
}

async function recordsOf({ files, start }: Chain, file: number): Promise<Iterable<BlockRecord>> {
  const bytes = await readFile(files.path(file));
  return wholeRecords(bytes.subarray(file === start.file ? start.offset : 0));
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
