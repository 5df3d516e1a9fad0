// The two JSON files that say what a snapshot is, and the hashes that bind its files to them.
import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { sha256 } from '../../wire/bytes.js';
import { CHANNEL_NAME } from '../blocks/folder.js';
import { listFolder } from '../storage/folders.js';
import { openFile, READ_ONLY, SnapshotError } from './file-stream.js';
import { DATA_FILES, type FileHashes } from './files.js';

export const SIGNABLE_METADATA = '_snapshot_signable_metadata.json';
export const ADDITIONAL_METADATA = '_snapshot_additional_metadata.json';
const MAX_METADATA_BYTES = 64 * 1024;
const HASH_CHUNK_BYTES = 1024 * 1024;
const HASH = /^[0-9a-f]{64}$/;
const HASH_OR_NONE = /^([0-9a-f]{64})?$/;

export interface SnapshotDescription {
  readonly channelId: string;
  readonly lastBlockNumber: bigint;
  readonly lastBlockHash: Buffer;
  /** Empty in a snapshot of block 0. */
  readonly previousBlockHash: Buffer;
  /** Empty if the ledger has no chain of commit hashes. No hash of the snapshot covers it. */
  readonly commitHash: Buffer;
  /** CouchDB rewrites JSON values and orders private hashes by their base64. */
  readonly stateDatabase: 'SimpleKeyValueDB' | 'CouchDB';
  readonly fileHashes: FileHashes;
}

export interface SnapshotMetadata extends SnapshotDescription {
  /** The SHA-256 of the signable metadata in hexadecimal, which organisations compare. */
  readonly snapshotHash: string;
}

export interface VerifyOptions {
  readonly signal?: AbortSignal | undefined;
  /** Told the size of each piece of a data file that has been hashed. */
  readonly onBytes?: (count: number) => void;
}

/** Reads both files, and checks that the second has the hash of the first. */
export async function readMetadata(dir: string): Promise<SnapshotMetadata> {
  const signable = await readSmallFile(join(dir, SIGNABLE_METADATA));
  const metadata = parseMetadata(signable, await readSmallFile(join(dir, ADDITIONAL_METADATA)));
  expectHash(SIGNABLE_METADATA, metadata.snapshotHash, sha256(signable).toString('hex'));
  return metadata;
}

/** Checks every file against its hash. A data file that no hash covers is refused. */
export async function verifySnapshot(
  dir: string,
  options: VerifyOptions = {},
): Promise<SnapshotMetadata> {
  const metadata = await readMetadata(dir);
  const stray = (await listFolder(dir)).find(
    (name) => DATA_FILES.includes(name) && !metadata.fileHashes.has(name),
  );
  if (stray) throw new SnapshotError(`${SIGNABLE_METADATA} has no hash for the file [${stray}]`);
  for (const [name, expected] of metadata.fileHashes) {
    expectHash(name, expected, await hashFile(join(dir, name), options));
  }
  return metadata;
}

/** Writes and syncs both files, as Go's JSON encoder would. */
export async function writeMetadata(
  dir: string,
  description: SnapshotDescription,
): Promise<SnapshotMetadata> {
  const write = async (name: string, fields: object): Promise<string> => {
    const text = JSON.stringify(fields, undefined, 4);
    await writeFile(join(dir, name), text, { flag: 'wx', mode: READ_ONLY, flush: true });
    return sha256(text).toString('hex');
  };
  const hashes = [...description.fileHashes].sort(([left], [right]) => (left < right ? -1 : 1));
  const snapshotHash = await write(SIGNABLE_METADATA, {
    channel_name: description.channelId,
    last_block_number: Number(description.lastBlockNumber),
    last_block_hash: description.lastBlockHash.toString('hex'),
    previous_block_hash: description.previousBlockHash.toString('hex'),
    snapshot_files_raw_hashes: Object.fromEntries(hashes),
    state_db_type: description.stateDatabase,
  });
  await write(ADDITIONAL_METADATA, {
    snapshot_hash: snapshotHash,
    last_block_commit_hash: description.commitHash.toString('hex'),
  });
  return { ...description, snapshotHash };
}

/** From the contents of the two files. */
export function parseMetadata(signableJson: Buffer, additionalJson: Buffer): SnapshotMetadata {
  const signable = new Fields(SIGNABLE_METADATA, parseJson(signableJson));
  const additional = new Fields(ADDITIONAL_METADATA, parseJson(additionalJson));
  const files = signable.object('snapshot_files_raw_hashes');
  if (!files.names.every((name) => DATA_FILES.includes(name))) {
    throw new SnapshotError(`${SIGNABLE_METADATA} lists a file that is no part of a snapshot`);
  }
  const database = signable.text('state_db_type', /^(SimpleKeyValueDB|CouchDB)$/);
  return {
    channelId: signable.text('channel_name', CHANNEL_NAME),
    lastBlockNumber: signable.number('last_block_number'),
    lastBlockHash: Buffer.from(signable.text('last_block_hash', HASH), 'hex'),
    previousBlockHash: Buffer.from(signable.text('previous_block_hash', HASH_OR_NONE), 'hex'),
    commitHash: Buffer.from(additional.text('last_block_commit_hash', HASH_OR_NONE), 'hex'),
    stateDatabase: database === 'CouchDB' ? database : 'SimpleKeyValueDB',
    fileHashes: new Map(files.names.map((name) => [name, files.text(name, HASH)])),
    snapshotHash: additional.text('snapshot_hash', HASH),
  };
}

class Fields {
  readonly #file: string;
  readonly #values: Map<string, unknown>;

  constructor(file: string, json: unknown) {
    this.#file = file;
    if (typeof json !== 'object' || json === null) this.#refuse('a JSON object');
    this.#values = new Map(Object.entries(json));
  }

  get names(): string[] {
    return [...this.#values.keys()];
  }

  text(name: string, form: RegExp): string {
    const value = this.#values.get(name) ?? '';
    return typeof value === 'string' && form.test(value) ? value : this.#refuse(`a valid ${name}`);
  }

  number(name: string): bigint {
    const value = this.#values.get(name);
    const isValid = typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
    return isValid ? BigInt(value) : this.#refuse(`a valid ${name}`);
  }

  object(name: string): Fields {
    return new Fields(this.#file, this.#values.get(name) ?? this.#refuse(name));
  }

  #refuse(what: string): never {
    throw new SnapshotError(`error while unmarshalling metadata: ${this.#file} lacks ${what}`);
  }
}

function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

async function readSmallFile(path: string): Promise<Buffer> {
  const { handle, size } = await openFile(path);
  try {
    if (size <= MAX_METADATA_BYTES) return await handle.readFile();
    throw new SnapshotError(`${path} has ${size} bytes, and the limit is ${MAX_METADATA_BYTES}`);
  } finally {
    await handle.close();
  }
}

async function hashFile(path: string, { signal, onBytes }: VerifyOptions): Promise<string> {
  const { handle, size } = await openFile(path);
  try {
    const hash = createHash('sha256');
    const chunk = Buffer.allocUnsafe(Math.min(size + 1, HASH_CHUNK_BYTES));
    for (;;) {
      signal?.throwIfAborted();
      const { bytesRead } = await handle.read(chunk, 0, chunk.length);
      if (bytesRead === 0) return hash.digest('hex');
      hash.update(chunk.subarray(0, bytesRead));
      onBytes?.(bytesRead);
    }
  } finally {
    await handle.close();
  }
}

function expectHash(file: string, expected: string, actual: string): void {
  if (expected === actual) return;
  throw new SnapshotError(
    `hash mismatch for file [${file}]. Expected hash = [${expected}], Actual hash = [${actual}]`,
  );
}
