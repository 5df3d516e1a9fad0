import { createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { PackageError } from './archive.js';
import type { ArchiveEntry } from './archive.js';
import { readCode } from './package.js';
import type { ChaincodePackage } from './package.js';

/** What the file system says of names that cannot all be in one tree. */
const NAME_FAULTS = new Set(['EEXIST', 'EISDIR', 'ENOTDIR', 'ENAMETOOLONG']);

/**
 * Unpacks code.tar.gz into `folder`, which must be new or empty: source lands in `src/`, indexes in
 * `META-INF/`. An escaping path, a link or a decompression bomb is a PackageError, and the caller
 * removes what was written before it.
 */
export async function unpackCode(
  chaincode: ChaincodePackage,
  folder: string,
  signal?: AbortSignal,
): Promise<void> {
  for await (const entry of readCode(chaincode)) {
    signal?.throwIfAborted();
    await write(entry, join(folder, entry.name)).catch((error: unknown) => {
      const { code = '' } = error as NodeJS.ErrnoException;
      if (!NAME_FAULTS.has(code)) throw error;
      throw new PackageError(`tar entry '${entry.name}' is too long or clashes with another`);
    });
  }
}

async function write({ type, mode, content }: ArchiveEntry, target: string): Promise<void> {
  await mkdir(type === 'file' ? dirname(target) : target, { recursive: true, mode: 0o700 });
  if (type === 'file') {
    await pipeline(content, createWriteStream(target, { mode: (mode & 0o755) | 0o600 }));
  }
}
