import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { sha256 } from '../../wire/bytes.js';
import { Block } from '../../wire/pb/common.js';
import { type ChainBase, CONFIG_BLOCK_FILE, keptSnapshotDir } from '../blocks/base.js';
import type { Position } from '../blocks/files.js';
import type { BlockStoreProvider } from '../blocks/provider.js';
import type { LedgerParts } from '../commit/committer.js';
import { NotHeldError, StorageError } from '../errors.js';
import { keepSnapshot, snapshotConfig } from '../snapshot/import.js';
import { readMetadata, type SnapshotMetadata } from '../snapshot/metadata.js';
import { syncFolder } from '../storage/folders.js';
import { archiveBlocks, dropFilesBelow } from './files.js';
import { requireSameChain, requireSameContents } from './match.js';

export interface PruneRequest {
  /** A snapshot of this ledger. Its last block, and all before it, go. */
  readonly snapshotDir: string;
  /** Where the blocks are copied first, into a folder that is named for the channel. */
  readonly archiveDir?: string | undefined;
  readonly progress?: (step: string) => void;
}

export interface PruneResult {
  readonly firstBlock: bigint;
  /** Zero if the ledger already began after the snapshot. */
  readonly prunedBlocks: bigint;
  readonly archivedIn?: string | undefined;
}

/** The provider's side of a prune. */
export interface PruneHost {
  readonly blocks: BlockStoreProvider;
  readonly usesCouch: boolean;
  /** Closes the ledger if it is open, and opens it as it is on disk. */
  readonly reopen: () => Promise<LedgerParts>;
  readonly close: () => Promise<void>;
  /** Deletes the history and the reasons of earlier blocks. */
  readonly forgetBelow: (number: bigint, onKeys: (count: number) => void) => Promise<void>;
}

/**
 * Everything is checked and copied first. One rename then moves the ledger's base, and what is left
 * to delete after that is never read, so a prune that was cut short needs only to be run again.
 */
export async function prune(host: PruneHost, request: PruneRequest): Promise<PruneResult> {
  const { progress = (): void => undefined } = request;
  const metadata = await readMetadata(request.snapshotDir);
  let parts = await host.reopen();
  const { channelId, firstBlock: before, base: oldBase } = parts.blocks;
  const dir = host.blocks.folderOf(channelId);
  let archivedIn: string | undefined;
  if (
    metadata.channelId !== channelId ||
    metadata.lastBlockNumber >= (oldBase?.stateHeight ?? 0n)
  ) {
    await requireSameChain(parts, metadata);
    let base: ChainBase;
    try {
      base = await prepareBase(host, parts, metadata, { ...request, progress });
      const archive = request.archiveDir && join(request.archiveDir, channelId);
      if (archive)
        archivedIn = await archiveBlocks(dir, { from: oldBase, to: base }, archive, progress);
    } catch (error) {
      const copy = keptSnapshotDir(dir, { stateHeight: metadata.lastBlockNumber + 1n });
      await rm(copy, { recursive: true, force: true });
      throw error;
    }
    await host.close();
    await host.blocks.moveBase(channelId, base);
    progress('recording which private data can still be fetched');
    parts = await host.reopen();
  }
  const { base, firstBlock } = parts.blocks;
  await host.close();
  progress('deleting blocks');
  if (base) await dropFilesBelow(dir, base);
  await (await host.blocks.indexOf(channelId)).dropBelow(firstBlock);
  let keys = 0;
  await host.forgetBelow(firstBlock, (count) =>
    progress(`deleting history and reasons: ${(keys += count)} entries read`),
  );
  return { firstBlock, prunedBlocks: firstBlock - before, archivedIn };
}

async function prepareBase(
  host: PruneHost,
  parts: LedgerParts,
  metadata: SnapshotMetadata,
  { snapshotDir, progress }: Required<Omit<PruneRequest, 'archiveDir'>>,
): Promise<ChainBase> {
  const { channelId } = parts.blocks;
  const dir = host.blocks.folderOf(channelId);
  const last = metadata.lastBlockNumber;
  let bytes = 0;
  const onBytes = (count: number): void =>
    progress(`verifying the snapshot: ${Math.round((bytes += count) / 2 ** 20)} MiB`);
  progress('copying the snapshot');
  const base = await keepSnapshot(snapshotDir, metadata, dir, { onBytes });
  const kept = keptSnapshotDir(dir, base);
  await requireSameContents(parts, { base, usesCouch: host.usesCouch, progress });
  const start = await positionAfter(host.blocks, channelId, last);
  return { ...base, origin: 'pruned', start, configBlock: await keepConfigBlock(parts, kept) };
}

async function positionAfter(
  blocks: BlockStoreProvider,
  channelId: string,
  last: bigint,
): Promise<Position> {
  const index = await blocks.indexOf(channelId);
  const [block, next] = [index.findBlock(last), index.findBlock(last + 1n)];
  if (next) return { file: next.file, offset: next.offset };
  if (block) return { file: block.file, offset: block.offset + block.size };
  throw new StorageError(`the block index lacks block ${last}: run "peer node rebuild-dbs"`);
}

/** A peer that joined by snapshot may never have had it. */
async function keepConfigBlock(
  { blocks }: LedgerParts,
  kept: string,
): Promise<ChainBase['configBlock']> {
  const { blockNumber: number } = await snapshotConfig(kept);
  try {
    const bytes = Block.encode(await blocks.getBlock(number));
    await writeFile(join(kept, CONFIG_BLOCK_FILE), bytes, { flush: true, mode: 0o400 });
    await syncFolder(kept);
    return { number, fileHash: sha256(bytes) };
  } catch (error) {
    if (error instanceof NotHeldError) return undefined;
    throw error;
  }
}
