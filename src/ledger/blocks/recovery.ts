import { open } from 'node:fs/promises';

import type { Logger } from '../../runtime/logging/logger.js';
import { blockDataHash, blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import type { BlockHeader } from '../../wire/pb/common.js';
import { StorageError } from '../errors.js';
import type { BlockIndex } from './block-index.js';
import { type BlockFiles, type Position, START } from './files.js';
import { type BlockRecord, decodeRecord, decodeUnframed, encodeVarint } from './record.js';

/** The last block of a chain, if it has one, and where the next goes. */
export interface Tip {
  readonly header: BlockHeader | undefined;
  readonly end: Position;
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
  const end = await files.end();
  let tip = await indexedTip(files, index, end, logger);
  if (isBefore(tip.end, end)) logger.info('Indexing blocks', { from: heightOf(tip.header) });
  while (isBefore(tip.end, end)) {
    const scanned = await indexRestOfFile(files, index, tip);
    tip = scanned.tip;
    const isLastFile = tip.end.file === end.file;
    if (scanned.unread.length > 0) {
      refuseDamage(files, tip, scanned.unread, isLastFile);
      await truncate(files, tip.end);
      logger.warn('Dropped a block that was only partly written', {
        block: heightOf(tip.header),
        bytes: scanned.unread.length,
      });
    }
    if (isLastFile) break;
    tip = { header: tip.header, end: { file: tip.end.file + 1, offset: 0 } };
  }
  return tip;
}

export function heightOf(last: BlockHeader | undefined): bigint {
  return last === undefined ? 0n : last.number + 1n;
}

export function hashOf(last: BlockHeader | undefined): Buffer {
  return last === undefined ? EMPTY : blockHeaderHash(last);
}

async function indexedTip(
  files: BlockFiles,
  index: BlockIndex,
  filesEnd: Position,
  logger: Logger,
): Promise<Tip> {
  const height = await index.height();
  const last = height === 0n ? undefined : index.findBlock(height - 1n);
  if (last !== undefined) {
    const end = { file: last.file, offset: last.offset + last.size };
    if (!isBefore(filesEnd, end)) {
      const record = decodeRecord(await files.read(last, `block ${height - 1n}`));
      return { header: record?.header, end };
    }
    logger.warn('The block files have lost blocks that were indexed; indexing them anew', {
      indexedHeight: height,
    });
  }
  await index.clear();
  return { header: undefined, end: START };
}

async function indexRestOfFile(
  files: BlockFiles,
  index: BlockIndex,
  from: Tip,
): Promise<{ tip: Tip; unread: Buffer }> {
  let tip = from;
  let unread = await files.readRest(from.end);
  for (;;) {
    const record = decodeRecord(unread);
    if (record === undefined || !follows(record, tip.header)) return { tip, unread };
    await index.add(record, tip.end);
    const end = { file: tip.end.file, offset: tip.end.offset + record.bytes.length };
    tip = { header: record.header, end };
    unread = unread.subarray(record.bytes.length);
  }
}

function follows(record: BlockRecord, previous: BlockHeader | undefined): boolean {
  return (
    record.header.number === heightOf(previous) &&
    record.header.previousHash.equals(hashOf(previous)) &&
    matchesDataHash(record)
  );
}

function matchesDataHash({ header, envelopes }: Omit<BlockRecord, 'bytes'>): boolean {
  return header.dataHash.equals(blockDataHash(envelopes));
}

/** A crash tears only the very last record. Anything else is damage, and cutting would lose blocks. */
function refuseDamage(files: BlockFiles, tip: Tip, unread: Buffer, isLastFile: boolean): void {
  const number = Number(heightOf(tip.header));
  const later = Array.from({ length: DAMAGE_LOOKAHEAD_BLOCKS }, (_, step) => number + 1 + step);
  if (isLastFile && !later.some((candidate) => holdsBlock(unread, candidate))) return;
  throw new StorageError(
    `block ${number} is damaged at offset ${tip.end.offset} of ${files.path(tip.end.file)}, ` +
      'and later blocks follow it: restore the file from a backup, or join the channel again',
  );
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

async function truncate(files: BlockFiles, { file, offset }: Position): Promise<void> {
  const handle = await open(files.path(file), 'r+');
  try {
    await handle.truncate(offset);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

function isBefore(left: Position, right: Position): boolean {
  return left.file < right.file || (left.file === right.file && left.offset < right.offset);
}
