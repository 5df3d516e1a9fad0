import { compareUtf8 } from '../../wire/bytes.js';
import { PackageError, readAll } from './archive.js';
import type { ArchiveFile } from './archive.js';
import { readCode } from './package.js';
import type { ChaincodePackage } from './package.js';

const INDEX_PATH = /^META-INF\/statedb\/couchdb\/(?:collections\/([^/]+)\/)?indexes\/./;
const MAX_INDEX_BYTES = 16 * 1024 * 1024;

export interface IndexFile {
  /** Its path in code.tar.gz, such as `META-INF/statedb/couchdb/indexes/byOwner.json`. */
  readonly name: string;
  /** Undefined for an index on public state. */
  readonly collection: string | undefined;
  /** As packaged, and unchecked: Fabric logs a faulty index and deploys the chaincode without it. */
  readonly content: Buffer;
}

/** A package's index definitions, sorted by name, which is the order that Fabric creates them in. */
export async function readIndexFiles(chaincode: ChaincodePackage): Promise<IndexFile[]> {
  const files = await readMetadataFiles(chaincode, INDEX_PATH);
  return files.map((file) => ({ ...file, collection: INDEX_PATH.exec(file.name)?.[1] }));
}

/** The files whose paths match, sorted by name. */
export async function readMetadataFiles(
  chaincode: ChaincodePackage,
  paths: RegExp,
): Promise<ArchiveFile[]> {
  const files = new Map<string, ArchiveFile>();
  let totalBytes = 0;
  for await (const { name, type, sizeBytes, content } of readCode(chaincode)) {
    if (!paths.test(name) || type !== 'file') continue;
    totalBytes += sizeBytes;
    if (totalBytes > MAX_INDEX_BYTES) {
      throw new PackageError(`the index files in META-INF hold more than ${MAX_INDEX_BYTES} bytes`);
    }
    files.set(name, { name, content: await readAll(content) });
  }
  return [...files.values()].sort((a, b) => compareUtf8(a.name, b.name));
}
