import { sha256 } from '../../wire/bytes.js';
import { PackageError, packArchive, readAll, readArchive, readTree } from './archive.js';
import type { ArchiveEntry, ArchiveFile, ArchiveLimits } from './archive.js';
import { JsonFields } from './json.js';

const METADATA_FILE = 'metadata.json';
const CODE_FILE = 'code.tar.gz';
const LABEL = /^[A-Za-z0-9][A-Za-z0-9_.+-]*$/;

const MIB = 1024 * 1024;
/** What is left of a 255-byte file name beside the hash and the extension. */
const MAX_LABEL_BYTES = 183;
const MAX_JSON_BYTES = MIB;
const PACKAGE_LIMITS: ArchiveLimits = { expandedBytes: 512 * MIB, entries: 1_000 };
const CODE_LIMITS: ArchiveLimits = { expandedBytes: 2048 * MIB, entries: 250_000 };

export interface PackageMetadata {
  /** `ccaas`, `node`, `golang`, `java`, or whatever an external builder detects. */
  readonly type: string;
  readonly path: string;
  readonly label: string;
}

export interface ChaincodePackage {
  /** `<label>:<SHA-256 of the package, in hex>`, or `<name>:<version>` for one of `lscc`. */
  readonly id: string;
  readonly metadata: PackageMetadata;
  /** metadata.json as packaged: builders read fields of their own from it. */
  readonly metadataBytes: Buffer;
  /** code.tar.gz, still compressed. */
  readonly code: Buffer;
  /** The size of the whole package. */
  readonly sizeBytes: number;
}

/** Opens an installed package of either lifecycle. Throws PackageNotFoundError for an unknown ID. */
export type OpenPackage = (packageId: string) => Promise<ChaincodePackage>;

export function validateLabel(label: string): void {
  if (!LABEL.test(label)) {
    throw new PackageError(
      `invalid label '${label}'. Label must be non-empty, can only consist of alphanumerics, ` +
        "symbols from '.+-_', and can only begin with alphanumerics",
    );
  }
  if (label.length > MAX_LABEL_BYTES) {
    throw new PackageError(
      `invalid label '${label}'. Label must be at most ${MAX_LABEL_BYTES} characters long`,
    );
  }
}

export function packageIdOf(label: string, packageBytes: Buffer): string {
  return `${label}:${sha256(packageBytes).toString('hex')}`;
}

/** Opens an install package, or throws a PackageError that says what is wrong with it. */
export async function parsePackage(bytes: Buffer): Promise<ChaincodePackage> {
  const { metadataBytes, code } = await readParts(bytes);
  if (code === undefined) {
    throw new PackageError(`did not find a code package inside the package (missing ${CODE_FILE})`);
  }
  if (metadataBytes === undefined) {
    throw new PackageError(`did not find any package metadata (missing ${METADATA_FILE})`);
  }
  const json = new JsonFields(METADATA_FILE, metadataBytes);
  const metadata = { type: json.text('type'), path: json.text('path'), label: json.text('label') };
  validateLabel(metadata.label);
  const id = packageIdOf(metadata.label, bytes);
  return { id, metadata, metadataBytes, code, sizeBytes: bytes.length };
}

/** Makes an install package whose code.tar.gz holds `files`. Equal input gives an equal ID. */
export async function buildPackage(
  { path, type, label }: PackageMetadata,
  files: readonly ArchiveFile[],
): Promise<Buffer> {
  validateLabel(label);
  return packArchive([
    { name: METADATA_FILE, content: Buffer.from(JSON.stringify({ path, type, label })) },
    { name: CODE_FILE, content: await packArchive(files) },
  ]);
}

/** The entries of code.tar.gz, refusing escaping paths, links and decompression bombs. */
export function readCode(
  { code }: ChaincodePackage,
  allowanceBytes = Infinity,
): AsyncGenerator<ArchiveEntry> {
  const expandedBytes = Math.min(CODE_LIMITS.expandedBytes, allowanceBytes);
  return readTree(code, { ...CODE_LIMITS, expandedBytes });
}

/** One JSON file out of code.tar.gz, which is checked as strictly as when it is unpacked. */
export async function readCodeJson(
  chaincode: ChaincodePackage,
  name: string,
): Promise<JsonFields | undefined> {
  let json: JsonFields | undefined;
  for await (const entry of readCode(chaincode)) {
    if (entry.name === name) json = new JsonFields(name, await readJsonBytes(entry));
  }
  return json;
}

async function readParts(bytes: Buffer): Promise<{ metadataBytes?: Buffer; code?: Buffer }> {
  const parts: { metadataBytes?: Buffer; code?: Buffer } = {};
  for await (const entry of readArchive(bytes, PACKAGE_LIMITS)) {
    if (entry.type !== 'file') {
      throw new PackageError(`tar entry ${entry.name} is not a regular file, type ${entry.type}`);
    }
    if (entry.name === CODE_FILE) parts.code = await readAll(entry.content);
    if (entry.name === METADATA_FILE) parts.metadataBytes = await readJsonBytes(entry);
  }
  return parts;
}

async function readJsonBytes({ name, sizeBytes, content }: ArchiveEntry): Promise<Buffer> {
  if (sizeBytes > MAX_JSON_BYTES) {
    throw new PackageError(`${name} is larger than ${MAX_JSON_BYTES} bytes`);
  }
  return readAll(content);
}
