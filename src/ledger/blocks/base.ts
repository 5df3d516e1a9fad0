// Where a chain begins, if not at block 0: after a join by snapshot, or a prune.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { decodeBlock, type WholeBlock } from '../../wire/block.js';
import { sha256 } from '../../wire/bytes.js';
import { NotHeldError, StorageError } from '../errors.js';
import { listFolder, moveDurably } from '../storage/folders.js';
import type { Position } from './files.js';

export interface ChainBase {
  readonly origin: 'snapshot' | 'pruned';
  /** The first block that the files hold, or will hold. */
  readonly firstBlock: bigint;
  /** Where its record begins. What lies before that is gone, or about to go. */
  readonly start: Position;
  /** The header hashes of the block before `firstBlock`, and of the one before that. */
  readonly lastBlockHash: Buffer;
  readonly previousBlockHash: Buffer;
  /** Of the block before `firstBlock`. Empty if the channel has no chain of commit hashes. */
  readonly commitHash: Buffer;
  /** The height whose state the kept snapshot holds: `firstBlock`, or more after an import. */
  readonly stateHeight: bigint;
  /** The config block in force at `firstBlock`, if it is kept beside the snapshot. */
  readonly configBlock?: { readonly number: bigint; readonly fileHash: Buffer } | undefined;
}

const BASE_FILE = 'base';
export const SNAPSHOT_FOLDER_PREFIX = 'snapshot_';
export const CONFIG_BLOCK_FILE = 'config.block';

/**
 * The kept snapshot, from which the databases are built and rebuilt. Its transaction IDs are those
 * of the blocks below `firstBlock`. `dir` is the folder of the channel's block files.
 */
export function keptSnapshotDir(dir: string, base: Pick<ChainBase, 'stateHeight'>): string {
  return join(dir, `${SNAPSHOT_FOLDER_PREFIX}${base.stateHeight - 1n}`);
}

/** Undefined for a chain that begins at block 0. It only reads. */
export async function readBase(dir: string): Promise<ChainBase | undefined> {
  if (!(await listFolder(dir)).includes(BASE_FILE)) return undefined;
  const path = join(dir, BASE_FILE);
  const [json = '', checksum] = (await readFile(path, 'utf8')).split('\n');
  if (checksum !== sha256(json).toString('hex')) {
    throw new StorageError(
      `${path} is damaged: restore it from a backup, or join the channel again`,
    );
  }
  return JSON.parse(json, (key, value: unknown) => {
    if (typeof value !== 'string' || key === 'origin') return value;
    return key.endsWith('Hash') ? Buffer.from(value, 'hex') : BigInt(value);
  }) as ChainBase;
}

/** One rename moves the chain's beginning. The block store must be marked as having bases first. */
export async function writeBase(dir: string, base: ChainBase): Promise<void> {
  const json = JSON.stringify(base, function (this: Record<string, unknown>, key, value: unknown) {
    const original = this[key];
    if (Buffer.isBuffer(original)) return original.toString('hex');
    return typeof value === 'bigint' ? String(value) : value;
  });
  const path = join(dir, BASE_FILE);
  const text = `${json}\n${sha256(json).toString('hex')}\n`;
  await writeFile(`${path}.tmp`, text, { flush: true, mode: 0o600 });
  await moveDurably(`${path}.tmp`, path);
}

/** The block that `base.configBlock` names. */
export async function readKeptConfigBlock(dir: string, base: ChainBase): Promise<WholeBlock> {
  const path = join(keptSnapshotDir(dir, base), CONFIG_BLOCK_FILE);
  const bytes = await readFile(path);
  if (base.configBlock?.fileHash.equals(sha256(bytes))) return decodeBlock(bytes);
  throw new StorageError(`${path} is damaged: restore it from a backup`);
}

export function blockNotHeld({ origin, firstBlock }: ChainBase, number: bigint): NotHeldError {
  const why = origin === 'pruned' ? 'has been pruned' : 'is bootstrapped from a snapshot';
  return new NotHeldError(
    `cannot serve block [${number}]. The ledger ${why}. First available block = [${firstBlock}]`,
  );
}

export function transactionNotHeld({ origin, firstBlock }: ChainBase, txId: string): NotHeldError {
  const why = origin === 'pruned' ? 'has been pruned' : 'bootstrapped from a snapshot';
  return new NotHeldError(
    `details for the TXID [${txId}] not available. Ledger ${why}. ` +
      `First available block = [${firstBlock}]`,
  );
}
