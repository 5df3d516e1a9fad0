import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, posix, relative, resolve, sep } from 'node:path';
import type { ArchiveFile } from '../../peer/chaincode/archive.js';
import { buildPackage, validateLabel } from '../../peer/chaincode/package.js';
import { compareUtf8 } from '../../wire/bytes.js';
import { decodeText } from '../../wire/text.js';

const MAX_SOURCE_BYTES = 1024 * 1024 * 1024;
const METADATA_FOLDER = 'META-INF';
const INDEX_FILE = /^META-INF\/statedb\/couchdb\/(?:collections\/[\w-]+\/)?indexes\/[^/]+\.json$/;

export interface PackageSource {
  /** `node`, `java` or `golang`. */
  readonly language: string;
  /** The chaincode's folder; for Go, that of its main package, inside a module. */
  readonly path: string;
  readonly label: string;
  /** What a relative `path` is relative to. */
  readonly cwd?: string;
}

interface Layout {
  /** The folder that becomes `src/`. */
  readonly root: string;
  /** What builders are told as the package's `path`. */
  readonly path: string;
  skipsFolder(name: string): boolean;
  skipsFile?(name: string): boolean;
}

/** Packs source code as Fabric's builders expect it: under `src/`, beside `META-INF/`. */
export async function packageChaincode({
  language,
  path,
  label,
  cwd = '.',
}: PackageSource): Promise<Buffer> {
  validateLabel(label);
  const folder = resolve(cwd, path);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`path to chaincode does not exist, or is not a folder: ${path}`);
  }
  const layout = layoutOf(language, folder, path);
  const files = readSources(layout, join(folder, METADATA_FOLDER));
  if (files.length === 0) throw new Error(`no source files found in '${path}'`);
  return buildPackage({ path: layout.path, type: language, label }, files);
}

function layoutOf(language: string, root: string, path: string): Layout {
  switch (language.toLowerCase()) {
    case 'node':
      return { root, path, skipsFolder: (name) => ['.git', 'node_modules'].includes(name) };
    case 'java':
      return {
        root,
        path,
        skipsFolder: (name) => ['.git', 'target', 'build', 'out'].includes(name),
        skipsFile: (name) => name.endsWith('.class'),
      };
    case 'golang':
      return goLayout(root);
    default:
      throw new Error(`unknown chaincodeType: ${language.toUpperCase()}. Use node, java or golang`);
  }
}

/** The whole module is packed, and the package's path is the import path of `folder`. */
function goLayout(folder: string): Layout {
  let root = folder;
  while (!existsSync(join(root, 'go.mod'))) {
    if (root === dirname(root)) {
      throw new Error(
        `${folder} is not in a Go module: run "go mod init" there, or set the language`,
      );
    }
    root = dirname(root);
  }
  const manifest = join(root, 'go.mod');
  const module = /^\s*module\s+["`]?([^\s"`]+)/m.exec(readFileSync(manifest, 'utf8'))?.[1];
  if (!module) throw new Error(`${manifest} does not name its module`);
  const path = posix.join(module, slashed(relative(root, folder)));
  return { root, path, skipsFolder: (name) => name.startsWith('.') };
}

function readSources(layout: Layout, metadataFolder: string): ArchiveFile[] {
  const files: ArchiveFile[] = [];
  let totalBytes = 0;
  for (const path of walk(layout.root, layout)) {
    totalBytes += statSync(path).size;
    if (totalBytes > MAX_SOURCE_BYTES) {
      throw new Error(`${layout.root} holds more than ${MAX_SOURCE_BYTES} bytes of source`);
    }
    const content = readFileSync(path);
    if (!path.startsWith(metadataFolder + sep)) {
      files.push({ name: `src/${slashed(relative(layout.root, path))}`, content });
    } else if (!basename(path).startsWith('.')) {
      const name = `${METADATA_FOLDER}/${slashed(relative(metadataFolder, path))}`;
      files.push(checkedIndexFile({ name, content }));
    }
  }
  return files.sort((a, b) => compareUtf8(a.name, b.name));
}

function* walk(folder: string, layout: Layout): Generator<string> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isFile()) {
      if (!layout.skipsFile?.(entry.name)) yield path;
    } else if (layout.skipsFolder(entry.name)) {
      continue;
    } else if (entry.isDirectory()) {
      yield* walk(path, layout);
    } else {
      // A link could carry a file from outside the project to every peer of the network.
      throw new Error(`cannot package ${path}: only files and folders are allowed, and no links`);
    }
  }
}

function checkedIndexFile(file: ArchiveFile): ArchiveFile {
  if (!INDEX_FILE.test(file.name)) {
    throw new Error(
      `metadata file path or name is not supported: ${file.name}. Indexes are .json files in ` +
        'META-INF/statedb/couchdb/indexes or META-INF/statedb/couchdb/collections/<name>/indexes',
    );
  }
  // The bytes stay as they are, and so does the package ID, unless Fabric could not read them.
  const content = [file.content, Buffer.from(decodeText(file.content))].find(hasIndexFields);
  if (content === undefined) {
    throw new Error(
      `Index metadata file [${file.name}] is not a valid JSON object with "index": {"fields": [...]}`,
    );
  }
  return { ...file, content };
}

function hasIndexFields(content: Buffer): boolean {
  try {
    const definition = JSON.parse(content.toString()) as { index?: { fields?: unknown } } | null;
    return Array.isArray(definition?.index?.fields);
  } catch {
    return false;
  }
}

function slashed(path: string): string {
  return path.split(sep).join('/');
}
