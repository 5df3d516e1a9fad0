import { posix } from 'node:path';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import { sha256 } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';

const MAX_PATH_BYTES = 4096;

/** A chaincode package, or the code archive inside it, is malformed or over a limit. */
export class PackageError extends Error {
  override readonly name = 'PackageError';
}

export interface ArchiveFile {
  /** Relative, with forward slashes. */
  readonly name: string;
  readonly content: Buffer;
  /** Permission bits; 0o644 by default. */
  readonly mode?: number;
}

export interface ArchiveEntry {
  readonly name: string;
  readonly type: string;
  readonly mode: number;
  readonly sizeBytes: number;
  /** Readable until the next entry is asked for. */
  readonly content: AsyncIterable<Buffer>;
}

export interface ArchiveLimits {
  readonly expandedBytes: number;
  readonly entries: number;
}

/** Writes a tar.gz without times or owners, so that equal files give equal bytes. */
export async function packArchive(files: readonly ArchiveFile[]): Promise<Buffer> {
  const { pack } = await import('tar-stream');
  const tar = pack();
  for (const { name, content, mode = 0o644 } of files) {
    tar.entry({ name, mode, mtime: new Date(0) }, content);
  }
  tar.finalize();
  return promisify(gzip)(await readAll(tar as AsyncIterable<Buffer>));
}

/** Streams the entries of a tar.gz. Whatever is wrong with the archive is a PackageError. */
export async function* readArchive(
  archive: Buffer,
  limits: ArchiveLimits,
): AsyncGenerator<ArchiveEntry> {
  const { extract } = await import('tar-stream');
  // Go reads the old V7 format too.
  const tar = extract({ allowUnknownFormat: true } as Parameters<typeof extract>[0]);
  const gunzip = inflate(archive, limits.expandedBytes);
  gunzip.on('error', (error) => {
    tar.destroy(malformed('error reading as gzip stream', error));
  });
  gunzip.pipe(tar as unknown as NodeJS.WritableStream);
  let count = 0;
  try {
    for await (const entry of tar) {
      if (++count > limits.entries) throw tooMany(limits.entries);
      const { name, type, mode, size } = entry.header;
      if (size > limits.expandedBytes) throw tooLarge(limits.expandedBytes);
      yield { name, type, mode, sizeBytes: size, content: contentOf(name, entry) };
      entry.resume();
    }
  } catch (error) {
    throw malformed('error inspecting next tar header', error);
  } finally {
    gunzip.destroy();
  }
}

/** Like readArchive, for a tree of files and folders: without links, no path can lead out of it. */
export async function* readTree(
  archive: Buffer,
  limits: ArchiveLimits,
): AsyncGenerator<ArchiveEntry> {
  const folders = new Set<string>();
  for await (const entry of readArchive(archive, limits)) {
    const name = safePath(entry.name);
    addParents(name, folders);
    if (folders.size > limits.entries) throw tooMany(limits.entries);
    if (entry.type !== 'file' && entry.type !== 'directory') {
      throw new PackageError(
        `invalid file type '${entry.type}' contained in archive for file '${entry.name}': ` +
          'only files and folders are allowed',
      );
    }
    yield { ...entry, name };
  }
}

export async function readAll(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

function inflate(archive: Buffer, limitBytes: number): ReturnType<typeof createGunzip> {
  const gunzip = createGunzip({ chunkSize: 256 * 1024 });
  let expandedBytes = 0;
  gunzip.on('data', (chunk: Buffer) => {
    expandedBytes += chunk.length;
    if (expandedBytes > limitBytes) gunzip.destroy(tooLarge(limitBytes));
  });
  return gunzip.end(archive);
}

async function* contentOf(name: string, entry: AsyncIterable<unknown>): AsyncGenerator<Buffer> {
  try {
    yield* entry as AsyncIterable<Buffer>;
  } catch (error) {
    throw malformed(`could not read ${name} from tar`, error);
  }
}

/** One entry with a deep path makes many folders. Their hashes take less memory than their paths. */
function addParents(name: string, folders: Set<string>): void {
  for (let path = posix.dirname(name); path !== '.'; path = posix.dirname(path)) {
    const hash = sha256(Buffer.from(path)).toString('latin1');
    if (folders.has(hash)) return;
    folders.add(hash);
  }
}

function safePath(name: string): string {
  if (Buffer.byteLength(name) > MAX_PATH_BYTES) {
    throw new PackageError(`tar contains a path of over ${MAX_PATH_BYTES} bytes`);
  }
  const path = posix.normalize(name.replaceAll('\\', '/'));
  if (posix.isAbsolute(path) || path === '..' || path.startsWith('../')) {
    throw new PackageError(`tar contains the absolute or escaping path '${name}'`);
  }
  return path.replace(/\/$/, '');
}

function tooMany(limit: number): PackageError {
  return new PackageError(`the archive holds more than ${limit} entries`);
}

function tooLarge(limitBytes: number): PackageError {
  return new PackageError(`the archive expands to more than ${limitBytes} bytes`);
}

function malformed(step: string, error: unknown): PackageError {
  return error instanceof PackageError ? error : new PackageError(`${step}: ${messageOf(error)}`);
}
