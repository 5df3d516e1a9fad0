import { open, readFile, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { listFolder, makeFolder, syncFolder } from '../../../ledger/storage/folders.js';

/** A file open for appending. Until `sync` resolves, a crash may keep any part of a change. */
export interface DiskFile {
  append(bytes: Buffer): Promise<void>;
  truncate(length: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** All that a log asks of a file system. A name made, moved or removed needs `syncFolder`. */
export interface Disk {
  /** Sorted; none if the folder does not exist. */
  list(dir: string): Promise<string[]>;
  read(path: string): Promise<Buffer>;
  /** Creates the file if need be. */
  open(path: string): Promise<DiskFile>;
  rename(from: string, to: string): Promise<void>;
  /** A file, or a folder and all in it, if it exists. */
  remove(path: string): Promise<void>;
  /** With its parents, durably. */
  makeFolder(dir: string): Promise<void>;
  syncFolder(dir: string): Promise<void>;
}

export const fileDisk: Disk = {
  list: listFolder,
  read: (path) => readFile(path),
  async open(path) {
    const handle = await open(path, 'a', 0o600);
    return {
      append: (bytes) => handle.appendFile(bytes),
      truncate: (length) => handle.truncate(length),
      sync: () => handle.datasync(),
      close: () => handle.close(),
    };
  },
  rename,
  remove: (path) => rm(path, { recursive: true, force: true }),
  makeFolder,
  syncFolder,
};

/** Ends the name of a file that a crash may have left half written. */
export const DRAFT_SUFFIX = '.draft';

/** After a crash, the file is either whole or as it was before. */
export async function writeAtomically(disk: Disk, path: string, bytes: Buffer): Promise<void> {
  const draft = path + DRAFT_SUFFIX;
  const file = await disk.open(draft);
  try {
    await file.truncate(0);
    await file.append(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
  await disk.rename(draft, path);
  await disk.syncFolder(dirname(path));
}

/** A log's folder goes at one stroke: any part of it left behind would read as damage. */
export async function removeAtomically(disk: Disk, parent: string, name: string): Promise<void> {
  const doomed = join(parent, `${name}.removed`);
  await disk.remove(doomed);
  if ((await disk.list(parent)).includes(name)) {
    await disk.rename(join(parent, name), doomed);
    await disk.syncFolder(parent);
    await disk.remove(doomed);
  }
}
