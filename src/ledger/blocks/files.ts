import { constants, type FileHandle, open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

import { DamagedBlockError } from '../errors.js';
import { type BlockExtent, Checksums } from '../repair/checksums.js';
import { listFolder, syncFolder } from '../storage/folders.js';
import { recordNumber } from './record.js';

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

export function isBefore(left: Position, right: Position): boolean {
  return left.file < right.file || (left.file === right.file && left.offset < right.offset);
}

const FILE_NAME = /^blockfile_(\d{6,})$/;

/** The numbered block files of one channel. */
export class BlockFiles {
  readonly dir: string;
  readonly checksums: Checksums;
  readonly #onDamage: ((error: DamagedBlockError) => void) | undefined;

  constructor(dir: string, onDamage?: (error: DamagedBlockError) => void) {
    this.dir = dir;
    this.checksums = new Checksums(dir);
    this.#onDamage = onDamage;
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

  /** Opens a file that the chain needs. No copy of a block can make up for one that is missing. */
  open(file: number, flags: 'r' | 'r+'): Promise<FileHandle> {
    return open(this.path(file), flags).catch((error: unknown) => {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      throw this.#report(
        `the block file ${this.path(file)} is missing: restore the file from a backup, or join the channel again`,
      );
    });
  }

  /** Reads an extent, and refuses it if it changed on disk. `what` names it in the error. */
  async read(extent: Extent, what: string): Promise<Buffer> {
    const handle = await this.open(extent.file, 'r');
    try {
      const bytes = await readUpTo(handle, extent.offset, extent.size);
      if (bytes.length === extent.size && crc32(bytes) === extent.checksum) return bytes;
      throw this.damaged(what, extent);
    } finally {
      await handle.close();
    }
  }

  /** Reports damage, and returns the error to throw. */
  damaged(what: string, { file, offset }: Position, detail = ''): DamagedBlockError {
    return this.#report(
      `${what} is damaged at offset ${offset} of ${this.path(file)}${detail}: restore the file ` +
        'from a backup, or run "ledgerd ledger mend" with the block from another node',
    );
  }

  /** Reads the rest of a file, syncing it first: a process that died may have left it unsynced. */
  async readRest({ file, offset }: Position): Promise<Buffer> {
    const handle = await this.open(file, 'r+');
    try {
      await handle.datasync();
      return await readUpTo(handle, offset, Math.max(0, (await handle.stat()).size - offset));
    } finally {
      await handle.close();
    }
  }

  #report(message: string): DamagedBlockError {
    const error = new DamagedBlockError(message);
    this.#onDamage?.(error);
    return error;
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
  /** Whether every checksum so far has been noted. After a gap, the next opening notes the rest. */
  #noted = Promise.resolve(true);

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
    try {
      for (let done = 0; done < record.length;) {
        const write = await handle.write(record, done, record.length - done, start.offset + done);
        done += write.bytesWritten;
      }
      await handle.datasync();
    } catch (error) {
      // After a failed sync the record can be read back, though it may never reach the disk.
      await handle.truncate(start.offset).catch(() => undefined);
      throw error;
    }
    this.#note({
      ...start,
      number: recordNumber(record),
      size: record.length,
      checksum: crc32(record),
    });
    this.#end = { file: start.file, offset: start.offset + record.length };
    return start;
  }

  async close(): Promise<void> {
    const handle = this.#handle;
    this.#handle = undefined;
    await this.#noted;
    await handle?.close();
  }

  /** The commit does not wait for it. */
  #note(block: BlockExtent): void {
    const add = (): Promise<boolean> =>
      this.#files.checksums.add(block).then(
        () => true,
        () => false,
      );
    this.#noted = this.#noted.then((isWhole) => isWhole && add());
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
