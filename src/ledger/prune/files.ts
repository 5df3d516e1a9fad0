// What a prune does to block files.
import { type FileHandle, open, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';

import { blockDataHash, blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { type ChainBase, keptSnapshotDir, SNAPSHOT_FOLDER_PREFIX } from '../blocks/base.js';
import { BlockFiles, START } from '../blocks/files.js';
import { listBlockFiles, scanRecords } from '../blocks/scan.js';
import { StorageError } from '../errors.js';
import { listFolder, makeFolder, moveDurably, syncFolder } from '../storage/folders.js';

const CHUNK_BYTES = 1024 * 1024;

/** The blocks from one base, or block 0, up to another. */
export interface Stretch {
  readonly from: ChainBase | undefined;
  readonly to: ChainBase;
}

/**
 * Copies the blocks into block files of their own, in a folder of `archive` that is named for them,
 * and reads them back. The folder gets its name only when it is whole.
 */
export async function archiveBlocks(
  dir: string,
  stretch: Stretch,
  archive: string,
  progress: (step: string) => void,
): Promise<string> {
  const name = `${stretch.from?.firstBlock ?? 0n}-${stretch.to.firstBlock - 1n}`;
  const folder = join(archive, name);
  if ((await listFolder(archive)).includes(name)) {
    await checkArchive(folder, stretch, progress);
    return folder;
  }
  const draft = new BlockFiles(`${folder}.partial`);
  await rm(draft.dir, { recursive: true, force: true });
  await makeFolder(draft.dir);
  const [first, end] = [stretch.from?.start ?? START, stretch.to.start];
  for (let file = first.file; file <= end.file; file++) {
    progress(`archiving file ${file - first.file + 1} of ${end.file - first.file + 1}`);
    const source = new BlockFiles(dir).path(file);
    const from = file === first.file ? first.offset : 0;
    const to = file === end.file ? end.offset : (await stat(source)).size;
    if (to > from) await copyRange(source, from, to, draft.path(file - first.file), 0);
  }
  await syncFolder(draft.dir);
  await checkArchive(draft.dir, stretch, progress);
  await moveDurably(draft.dir, folder);
  return folder;
}

/**
 * Deletes what a channel's folder holds from before its base. In the first file that is left, the
 * earlier blocks become a hole, so that the others stay where the index has them.
 */
export async function dropFilesBelow(dir: string, base: ChainBase): Promise<void> {
  const files = new BlockFiles(dir);
  const { file: first, offset } = base.start;
  for (const file of await listBlockFiles(dir)) if (file < first) await rm(files.path(file));
  for (const name of await listFolder(dir)) {
    const path = join(dir, name);
    const isOld = name.startsWith(SNAPSHOT_FOLDER_PREFIX) && path !== keptSnapshotDir(dir, base);
    if (isOld || /^blockfile_\d+\.pruned$/.test(name)) await rm(path, { recursive: true });
  }
  if (offset > 0) {
    const path = files.path(first);
    await copyRange(path, offset, (await stat(path)).size, `${path}.pruned`, offset);
    await moveDurably(`${path}.pruned`, path);
  }
  await syncFolder(dir);
}

async function checkArchive(
  folder: string,
  { from, to }: Stretch,
  progress: (step: string) => void,
): Promise<void> {
  let [number, hash] = [from?.firstBlock ?? 0n, from?.lastBlockHash ?? EMPTY];
  for await (const { record } of scanRecords(folder)) {
    const { header, envelopes } = record;
    if (header.number !== number || !header.previousHash.equals(hash)) break;
    if (!header.dataHash.equals(blockDataHash(envelopes))) break;
    progress(`checking the archive: block ${number} of ${to.firstBlock - 1n}`);
    [number, hash] = [number + 1n, blockHeaderHash(header)];
  }
  if (number === to.firstBlock && hash.equals(to.lastBlockHash)) return;
  throw new StorageError(
    `the hash chain in ${folder} breaks at block ${number}, so nothing was pruned: ` +
      'run "ledgerd ledger verify", and if the ledger is sound, choose an empty archive folder',
  );
}

/** Makes a synced file of bytes `from` to `to` of another, beginning at offset `at`. */
async function copyRange(
  source: string,
  from: number,
  to: number,
  target: string,
  at: number,
): Promise<void> {
  const input = await open(source, 'r');
  let output: FileHandle | undefined;
  try {
    output = await open(target, 'w', 0o600);
    await output.truncate(at);
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let done = 0; from + done < to;) {
      const size = Math.min(CHUNK_BYTES, to - from - done);
      const { bytesRead } = await input.read(chunk, 0, size, from + done);
      if (bytesRead === 0) throw new StorageError(`${source} is shorter than its index says`);
      done += (await output.write(chunk, 0, bytesRead, at + done)).bytesWritten;
    }
    await output.sync();
  } finally {
    await Promise.all([input.close(), output?.close()]);
  }
}
