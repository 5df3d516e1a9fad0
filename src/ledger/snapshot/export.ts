import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';

import { Cleanup } from '../../runtime/cleanup.js';
import { blockHeaderHash, blockMetadata } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { BlockMetadataIndex } from '../../wire/pb/common.js';
import type { BlockStore } from '../blocks/block-store.js';
import type { LedgerParts } from '../commit/committer.js';
import { RefusedError } from '../errors.js';
import type { StateSnapshot } from '../state/database.js';
import { listFolder, makeFolder, moveDurably, syncFolder } from '../storage/folders.js';
import { collectionHistory } from './collection-history.js';
import { writeCollectionConfigs, writeState, writeTransactionIds } from './files.js';
import { completedDir, workDir } from './layout.js';
import {
  readMetadata,
  type SnapshotDescription,
  type SnapshotMetadata,
  writeMetadata,
} from './metadata.js';
import { pastState } from './past-state.js';

export interface ExportOptions {
  readonly rootDir: string;
  /** The last block of the snapshot. */
  readonly blockNumber: bigint;
  /** Where the ledger keeps its state. */
  readonly stateDatabase: SnapshotDescription['stateDatabase'];
  readonly signal?: AbortSignal | undefined;
  /** Lets the caller keep several exports from running at once. */
  readonly inTurn?: <T>(write: () => Promise<T>) => Promise<T>;
}

interface CompletedSnapshot {
  readonly dir: string;
  readonly metadata: SnapshotMetadata;
}

interface Export {
  /** Resolves once the next block may be committed. */
  readonly released: Promise<void>;
  readonly done: Promise<CompletedSnapshot>;
}

type ChainPoint = Pick<SnapshotDescription, 'lastBlockHash' | 'previousBlockHash' | 'commitHash'>;

/**
 * Writes the snapshot of a committed block, unless it is there already. Its folder appears whole or
 * not at all. For a block before the last, the state is first worked out again from the blocks.
 *
 * Call it between blocks. LevelDB keeps a view of its past, so commits go on. CouchDB's would have
 * to be kept in memory, and would not survive a crash.
 */
export function beginExport(parts: LedgerParts, options: ExportOptions): Export {
  const { blockNumber, stateDatabase, inTurn = (write) => write() } = options;
  const view = parts.blocks.height === blockNumber + 1n ? parts.state.snapshot() : undefined;
  const done = inTurn(() => complete(parts, view, options)).finally(() => view?.close());
  const settled = Promise.allSettled([done]).then(() => undefined);
  return { done, released: view && stateDatabase === 'CouchDB' ? settled : Promise.resolve() };
}

async function complete(
  parts: LedgerParts,
  view: StateSnapshot | undefined,
  options: ExportOptions,
): Promise<CompletedSnapshot> {
  const { rootDir, blockNumber, signal } = options;
  const { channelId } = parts.blocks;
  const point = await chainPoint(parts.blocks, blockNumber);
  const dir = completedDir(rootDir, channelId, blockNumber);
  const work = workDir(rootDir, channelId, blockNumber);
  const clearUp = (): Promise<void> => rm(work, { recursive: true, force: true });
  await clearUp();
  if ((await listFolder(dir)).length > 0) return { dir, metadata: await existing(dir, point) };
  const cleanup = new Cleanup();
  cleanup.defer(clearUp);
  try {
    const draft = join(work, 'files');
    await makeFolder(draft);
    const past = { dir: join(work, 'state'), height: blockNumber + 1n, signal, cleanup };
    const state = view ?? (await pastState(parts, past));
    const metadata = await writeMetadata(draft, {
      ...point,
      channelId,
      lastBlockNumber: blockNumber,
      stateDatabase: view ? options.stateDatabase : 'SimpleKeyValueDB',
      fileHashes: await writeData(draft, parts.blocks, state, options),
    });
    await syncFolder(draft);
    await makeFolder(dirname(dir));
    await moveDurably(draft, dir);
    return { dir, metadata };
  } finally {
    await cleanup.run();
  }
}

async function writeData(
  dir: string,
  blocks: BlockStore,
  state: StateSnapshot,
  { blockNumber, signal }: ExportOptions,
): Promise<Map<string, string>> {
  async function* watched<T>(records: AsyncIterable<T>): AsyncGenerator<T, void> {
    for await (const record of records) {
      signal?.throwIfAborted();
      yield record;
    }
  }
  return new Map([
    ...(await writeTransactionIds(dir, watched(blocks.transactionIds(blockNumber)))),
    ...(await writeCollectionConfigs(dir, await collectionHistory(blocks, state))),
    ...(await writeState(dir, watched(state.records()))),
  ]);
}

async function chainPoint(blocks: BlockStore, blockNumber: bigint): Promise<ChainPoint> {
  const { base } = blocks;
  if (base && blockNumber < base.stateHeight - 1n) {
    throw new RefusedError(
      `there can be no snapshot of block ${blockNumber}: this ledger begins at one of block ` +
        `${base.stateHeight - 1n}`,
    );
  }
  if (base && blockNumber < base.firstBlock) {
    const { lastBlockHash, previousBlockHash, commitHash } = base;
    return { lastBlockHash, previousBlockHash, commitHash };
  }
  const block = await blocks.getBlock(blockNumber);
  const hasCommitHash =
    blockNumber > 0n && block.metadata.metadata.length > Number(BlockMetadataIndex.COMMIT_HASH);
  return {
    lastBlockHash: blockHeaderHash(block.header),
    previousBlockHash: block.header.previousHash,
    commitHash: hasCommitHash ? blockMetadata(block, BlockMetadataIndex.COMMIT_HASH).value : EMPTY,
  };
}

async function existing(dir: string, { lastBlockHash }: ChainPoint): Promise<SnapshotMetadata> {
  const metadata = await readMetadata(dir);
  if (metadata.lastBlockHash.equals(lastBlockHash)) return metadata;
  throw new RefusedError(`${dir} holds a snapshot of another chain: move it away`);
}
