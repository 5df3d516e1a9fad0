import { constants, type FileHandle, open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

import { StorageError } from '../errors.js';
import { listFolder, syncFolder } from '../storage/folders.js';

export interface Position {
  readonly file: number;
  readonly offset: number;
}

/** A stretch of a block file, with the CRC-32 that it had when it was written. */
export interface Extent extends Position {
  readonly size: number;
  readonly checksum: number;
}

export const START: Position = { file: 0, offset: 0 };

const FILE_NAME = /^blockfile_(\d{6,})$/;

/** The numbered block files of one channel. */
export class BlockFiles {
  readonly dir: string;

  constructor(dir: string) {
    this.dir = dir;
  }

  path(file: number): string {
    return join(this.dir, `blockfile_${String(file).padStart(6, '0')}`);
  }

  /** The end of the last file. */
  async end(): Promise<Position> {
    const names = await listFolder(this.dir);
    const numbers = names.flatMap((name) => FILE_NAME.exec(name)?.[1] ?? []).map(Number);
    if (numbers.length === 0) return START;
    const file = numbers.reduce((highest, number) => Math.max(highest, number));
    return { file, offset: (await stat(this.path(file))).size };
  }

  /** Reads an extent, and refuses it if it changed on disk. `what` names it in the error. */
  async read(extent: Extent, what: string): Promise<Buffer> {
    const handle = await open(this.path(extent.file), 'r');
    try {
      const bytes = await readUpTo(handle, extent.offset, extent.size);
      if (bytes.length === extent.size && crc32(bytes) === extent.checksum) return bytes;
      throw new StorageError(
        `${what} is damaged at offset ${extent.offset} of ${this.path(extent.file)}: ` +
          'restore the file from a backup, or join the channel again',
      );
    } finally {
      await handle.close();
    }
  }

  /** Reads the rest of a file, syncing it first: a process that died may have left it unsynced. */
  async readRest({ file, offset }: Position): Promise<Buffer> {
    const handle = await open(this.path(file), 'r+');
    try {
      await handle.datasync();
      return await readUpTo(handle, offset, Math.max(0, (await handle.stat()).size - offset));
    } finally {
      await handle.close();
    }
  }
}

async function readUpTo(handle: FileHandle, offset: number, size: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(size);
  let filled = 0;
  while (filled < size) {
    const { bytesRead } = await handle.read(bytes, filled, size - filled, offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

/** Appends records to a channel's last block file, one call at a time. */
export class BlockWriter {
  readonly #files: BlockFiles;
  readonly #maxFileBytes: number;
  #end: Position;
  #handle: FileHandle | undefined;

  constructor(files: BlockFiles, end: Position, maxFileBytes: number) {
    this.#files = files;
    this.#end = end;
    this.#maxFileBytes = maxFileBytes;
  }

  /** Resolves once the record is on disk, with where it starts. */
  async append(record: Buffer): Promise<Position> {
    if (this.#end.offset + record.length > this.#maxFileBytes) {
      // Fabric moves on even from an empty file, and so leaves it behind.
      await this.#open();
      await this.close();
      this.#end = { file: this.#end.file + 1, offset: 0 };
    }
    const handle = await this.#open();
    const start = this.#end;
    for (let done = 0; done < record.length;) {
      const write = await handle.write(record, done, record.length - done, start.offset + done);
      done += write.bytesWritten;
    }
    await handle.datasync();
    this.#end = { file: start.file, offset: start.offset + record.length };
    return start;
  }

  async close(): Promise<void> {
    const handle = this.#handle;
    this.#handle = undefined;
    await handle?.close();
  }

  async #open(): Promise<FileHandle> {
    if (this.#handle === undefined) {
      const path = this.#files.path(this.#end.file);
      this.#handle = await open(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
      await syncFolder(this.#files.dir);
    }
    return this.#handle;
  }
}
