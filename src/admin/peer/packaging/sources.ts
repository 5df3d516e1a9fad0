import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import type { ArchiveFile } from '../../../peer/chaincode/archive.js';

const MAX_SOURCE_BYTES = 1024 * 1024 * 1024;

export const METADATA_FOLDER = 'META-INF';

/** Where each file of code.tar.gz is on disk, by its name there. */
export type SourceFiles = Map<string, string>;

export interface Sources {
  /** What builders are told as the package's `path`. */
  readonly path: string;
  readonly files: SourceFiles;
}

/** Names to leave out, at any depth. */
export interface Exclusions {
  readonly folder: RegExp;
  readonly file?: RegExp;
  /** Whether every folder is left out, whatever its name. */
  readonly shallow?: boolean;
}

/** `root` becomes `src/`, but for the META-INF of `main`, which is `root` or a folder inside it. */
export function sourcesIn(root: string, main: string, exclusions: Exclusions): SourceFiles {
  const metadata = join(main, METADATA_FOLDER) + sep;
  const files: SourceFiles = new Map();
  for (const path of walk(root, realpathSync(root), exclusions)) {
    if (!path.startsWith(metadata)) files.set(`src/${nameIn(root, path)}`, path);
    else if (!basename(path).startsWith('.')) files.set(nameIn(main, path), path);
  }
  return files;
}

export function readSources(files: SourceFiles): ArchiveFile[] {
  let totalBytes = 0;
  return [...files].map(([name, path]) => {
    totalBytes += statSync(path).size;
    if (totalBytes > MAX_SOURCE_BYTES) {
      throw new Error(`the source passes ${MAX_SOURCE_BYTES} bytes at ${path}`);
    }
    return { name, content: readFileSync(path) };
  });
}

export function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

/** `path` from `folder`, with forward slashes. */
export function nameIn(folder: string, path: string): string {
  return relative(folder, path).split(sep).join('/');
}

function* walk(folder: string, project: string, exclusions: Exclusions): Generator<string> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (!entry.isFile() && exclusions.folder.test(entry.name)) continue;
    if (entry.isFile() || (entry.isSymbolicLink() && leadsToFileOf(project, path))) {
      if (!exclusions.file?.test(entry.name)) yield path;
    } else if (entry.isDirectory()) {
      if (!exclusions.shallow) yield* walk(path, project, exclusions);
    } else if (!(exclusions.shallow && isFolder(path))) {
      throw new Error(
        `cannot package ${path}: only files and folders are allowed, and no links but to a file ` +
          'of the same project',
      );
    }
  }
}

/** Any other link could carry a private file to every peer of the network. */
function leadsToFileOf(project: string, link: string): boolean {
  return (
    existsSync(link) && statSync(link).isFile() && realpathSync(link).startsWith(project + sep)
  );
}
