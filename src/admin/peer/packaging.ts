import { resolve } from 'node:path';
import type { ArchiveFile } from '../../peer/chaincode/archive.js';
import { checkedIndexFile } from '../../peer/chaincode/index-file.js';
import { buildPackage, validateLabel } from '../../peer/chaincode/package.js';
import { languageOf } from '../../peer/chaincode/platform.js';
import type { Language } from '../../peer/chaincode/platform.js';
import { compareUtf8 } from '../../wire/bytes.js';
import { goSources } from './packaging/go.js';
import { isFolder, readSources, sourcesIn } from './packaging/sources.js';
import type { Exclusions, Sources } from './packaging/sources.js';

const EXCLUSIONS: Record<Exclude<Language, 'golang'>, Exclusions> = {
  node: { folder: /^(?:\.git|node_modules)$/ },
  java: { folder: /^(?:\.git|target|build|out)$/, file: /\.class$/ },
};

export interface ChaincodeSource {
  /** `node`, `java` or `golang`. */
  readonly language: string;
  /** The chaincode's folder. For Go, that of its main package, or an import path. */
  readonly path: string;
  /** What a relative `path` is relative to. */
  readonly cwd?: string;
  /** For `go list`, which is run only for Go that is not a folder of a module. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

export interface PackageSource extends ChaincodeSource {
  readonly label: string;
}

/** Makes a package for `_lifecycle`. */
export async function packageChaincode(source: PackageSource): Promise<Buffer> {
  const { language: type, label } = source;
  validateLabel(label);
  const { path, files } = await readChaincode(source);
  return buildPackage({ path, type, label }, files);
}

/** Source code as Fabric's builders expect it: under `src/`, beside `META-INF/`. */
export async function readChaincode(
  source: ChaincodeSource,
): Promise<{ path: string; files: ArchiveFile[] }> {
  const { path, files } = await findSources(source);
  if (files.size === 0) throw new Error(`no source files found in '${source.path}'`);
  const contents = readSources(files)
    .map((file): ArchiveFile => (file.name.startsWith('src/') ? file : checkedIndexFile(file)))
    .sort((a, b) => compareUtf8(a.name, b.name));
  return { path, files: contents };
}

async function findSources(source: ChaincodeSource): Promise<Sources> {
  const { path, cwd = '.', env = {} } = source;
  const language = languageOf(source.language);
  if (language === undefined) {
    const type = source.language.toUpperCase();
    throw new Error(`unknown chaincodeType: ${type}. Use node, java or golang`);
  }
  if (language === 'golang') return goSources(path, { cwd, env });
  const folder = resolve(cwd, path);
  if (!isFolder(folder)) {
    throw new Error(`path to chaincode does not exist, or is not a folder: ${path}`);
  }
  return { path, files: sourcesIn(folder, folder, EXCLUSIONS[language]) };
}
