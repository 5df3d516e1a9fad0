// Keeps a snapshot beside a channel's blocks, where it stands in for those below them.
import { constants, copyFile, mkdir, open, rm } from 'node:fs/promises';
import { join } from 'node:path';

import { unlessMalformed } from '../../wire/errors.js';
import { type Config, ConfigEnvelope } from '../../wire/pb/config.js';
import { type ChainBase, keptSnapshotDir } from '../blocks/base.js';
import { START } from '../blocks/files.js';
import { CONFIG_KEY } from '../commit/transactions.js';
import { syncFolder } from '../storage/folders.js';
import { openFile, SnapshotError } from './file-stream.js';
import { readState, readTransactionIds } from './files.js';
import {
  ADDITIONAL_METADATA,
  SIGNABLE_METADATA,
  type SnapshotMetadata,
  verifySnapshot,
  type VerifyOptions,
} from './metadata.js';

const BATCH_ENTRIES = 5000;
const BATCH_BYTES = 4 * 1024 * 1024;

/**
 * Copies a snapshot into a channel's folder, and gives the base of a chain that begins after it.
 * It is the copy that is verified, so nothing that happens to the source meanwhile matters.
 */
export async function keepSnapshot(
  source: string,
  metadata: SnapshotMetadata,
  channelDir: string,
  options: VerifyOptions = {},
): Promise<ChainBase> {
  const height = metadata.lastBlockNumber + 1n;
  const kept = keptSnapshotDir(channelDir, { stateHeight: height });
  await rm(kept, { recursive: true, force: true });
  await mkdir(kept, { mode: 0o700 });
  for (const name of [SIGNABLE_METADATA, ADDITIONAL_METADATA, ...metadata.fileHashes.keys()]) {
    options.signal?.throwIfAborted();
    await copyDurably(join(source, name), join(kept, name));
  }
  await Promise.all([kept, channelDir].map(syncFolder));
  const copy = await verifySnapshot(kept, options);
  if (copy.snapshotHash !== metadata.snapshotHash || !copy.commitHash.equals(metadata.commitHash)) {
    throw new SnapshotError(`the snapshot in ${source} changed while it was copied`);
  }
  const { lastBlockHash, previousBlockHash, commitHash } = copy;
  const hashes = { lastBlockHash, previousBlockHash, commitHash };
  return { origin: 'snapshot', firstBlock: height, stateHeight: height, start: START, ...hashes };
}

/** The transaction IDs of a kept snapshot, which is first checked for damage. */
export async function* keptTxIds(
  snapshotDir: string,
  signal?: AbortSignal,
): AsyncGenerator<string[], void> {
  await verifyKept(snapshotDir, signal);
  yield* inBatches(readTransactionIds(snapshotDir), (txId) => txId.length, signal);
}

/** Years may have passed since it was last read, and what is built from it decides verdicts. */
export async function verifyKept(snapshotDir: string, signal?: AbortSignal): Promise<void> {
  try {
    await verifySnapshot(snapshotDir, { signal });
  } catch (cause) {
    if (!(cause instanceof SnapshotError)) throw cause;
    throw new SnapshotError(
      `the snapshot that this ledger begins at is damaged (${cause.message}): copy the files of ` +
        `the same snapshot into ${snapshotDir}, or unjoin the channel and join it again`,
      { cause },
    );
  }
}

/** The channel's configuration in a snapshot, and the block that set it. */
export async function snapshotConfig(
  snapshotDir: string,
): Promise<{ config: Config | undefined; envelope: Buffer; blockNumber: bigint }> {
  for await (const { namespace, key, value, version } of readState(snapshotDir, 'public_state')) {
    if (namespace !== CONFIG_KEY.space.namespace || key.toString() !== CONFIG_KEY.key) continue;
    const config = unlessMalformed(() => ConfigEnvelope.decode(value))?.config;
    return { config, envelope: value, blockNumber: version.blockNum };
  }
  throw new SnapshotError(`the snapshot in ${snapshotDir} holds no channel configuration`);
}

/** The configuration at `base.stateHeight`. `dir` is the channel's folder. */
export async function keptConfig(dir: string, base: ChainBase): Promise<Config> {
  const snapshotDir = keptSnapshotDir(dir, base);
  const { config } = await snapshotConfig(snapshotDir);
  if (config) return config;
  throw new SnapshotError(`the channel configuration in ${snapshotDir} is malformed`);
}

/** Bounds what is in memory, and what is written at once. */
export async function* inBatches<T>(
  items: AsyncIterable<T>,
  sizeOf: (item: T) => number,
  signal?: AbortSignal,
): AsyncGenerator<T[], void> {
  let batch: T[] = [];
  let bytes = 0;
  for await (const item of items) {
    bytes += sizeOf(item);
    if (batch.push(item) < BATCH_ENTRIES && bytes < BATCH_BYTES) continue;
    signal?.throwIfAborted();
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

async function copyDurably(from: string, to: string): Promise<void> {
  await (await openFile(from)).handle.close();
  await copyFile(from, to, constants.COPYFILE_FICLONE);
  const handle = await open(to, 'r');
  try {
    await handle.chmod(0o400);
    await handle.sync();
  } finally {
    await handle.close();
  }
}
