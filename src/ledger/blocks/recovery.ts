import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';

import type { Logger } from '../../runtime/logging/logger.js';
import { blockDataHash, blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import type { BlockHeader } from '../../wire/pb/common.js';
import { DamagedBlockError } from '../errors.js';
import { forgetLossBelow, keepRemains, noteLoss } from '../repair/lost-blocks.js';
import type { ChainBase } from './base.js';
import type { BlockIndex } from './block-index.js';
import { type BlockFiles, type Extent, isBefore, type Position, START } from './files.js';
import { type BlockRecord, decodeRecord, decodeUnframed, encodeVarint } from './record.js';

/** The last block of a chain, if it has one, and where the next goes. */
export interface Tip {
  readonly header: BlockHeader | undefined;
  readonly end: Position;
}

interface Chain {
  readonly files: BlockFiles;
  readonly index: BlockIndex;
  readonly logger: Logger;
}

/** How many blocks past an unreadable record are searched for before it is taken to be torn. */
const DAMAGE_LOOKAHEAD_BLOCKS = 16;
const HASH_BYTES = 32;

/**
 * Brings the index into line with the block files, which are the truth, and cuts off a record that
 * a crash left unfinished. Only what lies past the index is scanned. Safe to interrupt.
 */
export async function recoverChain(
  files: BlockFiles,
  index: BlockIndex,
  logger: Logger,
): Promise<Tip> {
  const chain = { files, index, logger };
  let tip = await indexedTip(chain);
  const end = await files.end();
  if (isBefore(tip.end, end)) {
    logger.info('Indexing blocks', { from: heightOf(tip.header, index.base) });
  }
  while (isBefore(tip.end, end)) {
    const scanned = await indexRestOfFile(chain, tip);
    tip = scanned.tip;
    const isLastFile = tip.end.file === end.file;
    if (scanned.unread.length > 0) {
      const number = heightOf(tip.header, index.base);
      const isLast = isLastFile && isTorn(scanned.unread, number);
      if (!isLast || (await holdsNotedBlock(files, tip.end, scanned.unread))) {
        throw files.damaged(`block ${number}`, tip.end, ', and later blocks follow it');
      }
      await cutTail(chain, number, tip.end, number < (await files.checksums.height()));
    }
    if (isLastFile) break;
    tip = { header: tip.header, end: { file: tip.end.file + 1, offset: 0 } };
  }
  await copyChecksums(chain, heightOf(tip.header, index.base));
  return tip;
}

export function heightOf(last: BlockHeader | undefined, base?: ChainBase): bigint {
  return last === undefined ? (base?.firstBlock ?? 0n) : last.number + 1n;
}

export function hashOf(last: BlockHeader | undefined, base?: ChainBase): Buffer {
  return last === undefined ? (base?.lastBlockHash ?? EMPTY) : blockHeaderHash(last);
}

/**
 * Whether what cannot be read at the end of the last file, where block `height` should begin, holds
 * no later block. A crash tears only the very last record: cutting any other would lose blocks.
 */
export function isTorn(unread: Buffer, height: bigint): boolean {
  const later = Array.from({ length: DAMAGE_LOOKAHEAD_BLOCKS }, (_, at) => Number(height) + 1 + at);
  return !later.some((candidate) => holdsBlock(unread, candidate));
}

async function indexedTip(chain: Chain): Promise<Tip> {
  const { files, index, logger } = chain;
  const { base } = index;
  const beginning = { header: undefined, end: base?.start ?? START };
  const height = await index.height();
  if (base && height === base.firstBlock) return beginning;
  const last = height === 0n ? undefined : index.findBlock(height - 1n);
  if (last !== undefined) {
    const tip = await tipAt(chain, height - 1n, last);
    if (tip) return tip;
    await noteLoss(files.dir, height);
    logger.warn('The block files have lost blocks that were indexed; indexing them anew', {
      indexedHeight: height,
    });
  }
  await index.clear();
  return beginning;
}

/** Undefined if the files have lost the block. One that is damaged, and the last, is cut off. */
async function tipAt(chain: Chain, number: bigint, extent: Extent): Promise<Tip | undefined> {
  const end = { file: extent.file, offset: extent.offset + extent.size };
  const filesEnd = await chain.files.end();
  if (isBefore(filesEnd, end)) return undefined;
  try {
    const record = decodeRecord(await chain.files.read(extent, `block ${number}`));
    return { header: record?.header, end };
  } catch (error) {
    if (!(error instanceof DamagedBlockError) || isBefore(end, filesEnd)) throw error;
    await cutTail(chain, number, extent, true);
    return undefined;
  }
}

async function indexRestOfFile(
  { files, index }: Chain,
  from: Tip,
): Promise<{ tip: Tip; unread: Buffer }> {
  let tip = from;
  let unread = await files.readRest(from.end);
  const noted = await files.checksums.of(from.end.file);
  const checksums = new Map(noted.map(({ number, checksum }) => [number, checksum]));
  for (;;) {
    const record = decodeRecord(unread);
    if (record === undefined || !follows(record, tip.header, index.base)) return { tip, unread };
    const checksum = checksums.get(record.header.number);
    if (checksum !== undefined && checksum !== crc32(record.bytes)) return { tip, unread };
    await index.add(record, tip.end);
    const end = { file: tip.end.file, offset: tip.end.offset + record.bytes.length };
    tip = { header: record.header, end };
    unread = unread.subarray(record.bytes.length);
  }
}

function follows(record: BlockRecord, previous?: BlockHeader, base?: ChainBase): boolean {
  return (
    record.header.number === heightOf(previous, base) &&
    record.header.previousHash.equals(hashOf(previous, base)) &&
    matchesDataHash(record)
  );
}

function matchesDataHash({ header, envelopes }: Omit<BlockRecord, 'bytes'>): boolean {
  return header.dataHash.equals(blockDataHash(envelopes));
}

function holdsBlock(bytes: Buffer, number: number): boolean {
  const opening = Buffer.concat([encodeVarint(number), encodeVarint(HASH_BYTES)]);
  for (let at = bytes.indexOf(opening); at >= 0; at = bytes.indexOf(opening, at + 1)) {
    if (bytes[at + opening.length + HASH_BYTES] !== HASH_BYTES) continue;
    const contents = decodeUnframed(bytes.subarray(at));
    if (contents !== undefined && matchesDataHash(contents)) return true;
  }
  return false;
}

/** Whether a block lies intact past `start`, however many before it have been wiped out. */
async function holdsNotedBlock(files: BlockFiles, start: Position, rest: Buffer): Promise<boolean> {
  return (await files.checksums.of(start.file)).some(({ offset, size, checksum }) => {
    const at = offset - start.offset;
    return at > 0 && crc32(rest.subarray(at, at + size)) === checksum;
  });
}

/** A block that `wasSynced` may have been delivered, so its loss is remembered. */
async function cutTail(
  { files, logger }: Chain,
  number: bigint,
  start: Position,
  wasSynced: boolean,
): Promise<void> {
  // Without its first block, a chain would not know whom to ask for the rest.
  if (wasSynced && number === 0n) throw files.damaged('block 0', start);
  const remains = await files.readRest(start);
  if (wasSynced) {
    await noteLoss(files.dir, number + 1n);
    await keepRemains(files.dir, number, remains);
  }
  const handle = await open(files.path(start.file), 'r+');
  try {
    await handle.truncate(start.offset);
    await handle.sync();
  } finally {
    await handle.close();
  }
  const what = wasSynced ? 'is damaged, at the end of its file' : 'was only partly written';
  logger.warn(`Dropped a block that ${what}`, { block: number, bytes: remains.length });
}

/** The copy outlives the index, so it too can tell that blocks have been lost. */
async function copyChecksums({ files, index }: Chain, height: bigint): Promise<void> {
  const { checksums, dir } = files;
  const firstFile = index.base?.start.file ?? 0;
  if (firstFile > 0) await checksums.drop((file) => file < firstFile);
  const extent = height === 0n ? undefined : index.findBlock(height - 1n);
  const last = extent && { ...extent, number: height - 1n };
  if (!last || !(await checksums.endsWith(last))) {
    const reached = await checksums.height();
    if (reached > height) await noteLoss(dir, reached);
    if (last) await checksums.copy(last, (number) => index.findBlock(number));
    else await checksums.drop(() => true);
  }
  await forgetLossBelow(dir, height);
}
