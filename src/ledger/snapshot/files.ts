// The data of a snapshot, in Fabric's files. Each kind has a `.data` file of records and a `.metadata`
// file that counts them; a kind without records has neither. Readers check the form of what they
// read and throw SnapshotError. They do not check hashes: `verifySnapshot` does.
import { isUtf8 } from 'node:buffer';
import { join } from 'node:path';

import { unlessMalformed } from '../../wire/errors.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { SnapshotRecord } from '../../wire/pb/snapshot_record.js';
import type { StateRecord } from '../state/database.js';
import { keySpace, type StateKey } from '../state/keys.js';
import { encodeOrdered, FieldReader } from '../storage/encoding.js';
import { listFolder } from '../storage/folders.js';
import { FileReader, FileWriter, SnapshotError } from './file-stream.js';

export type StateFile = 'public_state' | 'private_state_hashes';
type Kind = StateFile | 'txids' | 'confighistory';

/** By file name, its SHA-256 in hexadecimal. */
export type FileHashes = ReadonlyMap<string, string>;

/** A chaincode's collections, as a block that defined the chaincode left them. */
export interface CollectionConfigRecord {
  readonly chaincode: string;
  readonly blockNumber: bigint;
  /** An encoded CollectionConfigPackage. */
  readonly config: Buffer;
}

type Source<T> = AsyncIterable<T> | Iterable<T>;

const KINDS: readonly Kind[] = ['confighistory', 'private_state_hashes', 'public_state', 'txids'];
export const DATA_FILES = KINDS.flatMap((kind) => [`${kind}.data`, `${kind}.metadata`]);
/** Joins a chaincode and a collection in the namespace of private hashes. */
export const HASHED = '$$h';

const MAX_NAMESPACE_BYTES = 1024 * 1024;
const MAX_UINT64 = 2n ** 64n - 1n;
const CONFIG_KEY = /^slscc\0(.*)~collection$/su;

/** In the order of the file: by namespace, then by key. The buffers are views of larger ones. */
export function readState(dir: string, file: StateFile): AsyncGenerator<StateRecord, void> {
  return readPair(dir, file, async function* (data, counts) {
    for (let namespaces = await counts.count(); namespaces > 0; namespaces--) {
      const namespace = await counts.text(MAX_NAMESPACE_BYTES);
      if (namespace.includes(HASHED) !== (file === 'private_state_hashes')) {
        throw counts.malformed('it mixes public state and private hashes');
      }
      for (let left = await counts.count(); left > 0; left--) {
        const bytes = await data.bytes();
        const record = unlessMalformed(() => SnapshotRecord.decode(bytes));
        const version = record && decodeVersion(record.version);
        if (!record || !version) throw data.malformed('it holds a malformed record');
        yield {
          namespace,
          key: record.key,
          value: record.value,
          metadata: record.metadata,
          version,
        };
      }
    }
  });
}

/** Shorter IDs first, then in the order of their bytes. */
export function readTransactionIds(dir: string): AsyncGenerator<string, void> {
  return readPair(dir, 'txids', async function* (data, counts) {
    for (let left = await counts.count(); left > 0; left--) yield await data.text();
  });
}

/** By chaincode, the newest first. */
export function readCollectionConfigs(dir: string): AsyncGenerator<CollectionConfigRecord, void> {
  return readPair(dir, 'confighistory', async function* (data, counts) {
    for (let left = await counts.count(); left > 0; left--) {
      const key = await data.bytes(MAX_NAMESPACE_BYTES);
      const chaincode = CONFIG_KEY.exec(key.subarray(0, -8).toString())?.[1];
      if (chaincode === undefined) throw data.malformed('it holds a malformed key');
      const blockNumber = MAX_UINT64 - key.readBigUInt64BE(key.length - 8);
      yield { chaincode, blockNumber, config: await data.bytes() };
    }
  });
}

/** Where a record belongs in a state database. */
export function stateKeyOf({ namespace, key }: StateRecord): StateKey {
  const at = namespace.indexOf(HASHED);
  if (at >= 0) {
    const collection = namespace.slice(at + HASHED.length);
    return {
      space: keySpace('hashed', namespace.slice(0, at), collection),
      key: key.toString('hex'),
    };
  }
  if (!isUtf8(key)) throw new SnapshotError('the snapshot holds a public key that is not UTF-8');
  return { space: keySpace('public', namespace), key: key.toString() };
}

/** Writes both kinds of state, from records that are in the order of their namespaces. */
export async function writeState(dir: string, records: Source<StateRecord>): Promise<FileHashes> {
  const [open, hashed] = [
    new StateWriter(dir, 'public_state'),
    new StateWriter(dir, 'private_state_hashes'),
  ];
  try {
    for await (const record of records) {
      await (record.namespace.includes(HASHED) ? hashed : open).add(record);
    }
    return new Map([...(await open.finish()), ...(await hashed.finish())]);
  } finally {
    await Promise.all([open.close(), hashed.close()]);
  }
}

/** The IDs must be distinct, and in the order that `readTransactionIds` gives. */
export function writeTransactionIds(dir: string, txIds: Source<string>): Promise<FileHashes> {
  return writeCounted(new PairWriter(dir, 'txids'), txIds, (txId) => [Buffer.from(txId)]);
}

export function writeCollectionConfigs(
  dir: string,
  records: readonly CollectionConfigRecord[],
): Promise<FileHashes> {
  const rows = records.map(({ chaincode, blockNumber, config }) => {
    const key = Buffer.concat([Buffer.from(`slscc\0${chaincode}~collection`), Buffer.alloc(8)]);
    key.writeBigUInt64BE(MAX_UINT64 - blockNumber, key.length - 8);
    return [key, config] as const;
  });
  rows.sort(([left], [right]) => left.compare(right));
  return writeCounted(new PairWriter(dir, 'confighistory'), rows, (row) => row);
}

async function* readPair<T>(
  dir: string,
  kind: Kind,
  read: (data: FileReader, counts: FileReader) => AsyncGenerator<T, void>,
): AsyncGenerator<T, void> {
  const names = await listFolder(dir);
  if (names.length === 0) throw new SnapshotError(`there is no snapshot in ${dir}`);
  if (!names.includes(`${kind}.data`) && !names.includes(`${kind}.metadata`)) return;
  const counts = await FileReader.open(join(dir, `${kind}.metadata`));
  let data: FileReader | undefined;
  try {
    data = await FileReader.open(join(dir, `${kind}.data`));
    yield* read(data, counts);
    counts.expectEnd();
    data.expectEnd();
  } finally {
    await Promise.all([counts.close(), data?.close()]);
  }
}

function decodeVersion(bytes: Buffer): Version | undefined {
  const blockSize = bytes[0] ?? Infinity;
  const txSize = bytes[1 + blockSize] ?? Infinity;
  if (blockSize > 8 || txSize > 8 || bytes.length !== 2 + blockSize + txSize) return undefined;
  const fields = new FieldReader(bytes);
  return { blockNum: fields.ordered(), txNum: fields.ordered() };
}

async function writeCounted<T>(
  writer: PairWriter,
  rows: Source<T>,
  fieldsOf: (row: T) => readonly Buffer[],
): Promise<FileHashes> {
  try {
    let count = 0;
    for await (const row of rows) {
      await writer.write(fieldsOf(row));
      count++;
    }
    return await writer.finishWith((counts) => counts.count(count));
  } finally {
    await writer.close();
  }
}

/** Creates its two files only if it is given a record. */
class PairWriter {
  readonly #dir: string;
  readonly #kind: Kind;
  #data: FileWriter | undefined;
  #counts: FileWriter | undefined;

  constructor(dir: string, kind: Kind) {
    this.#dir = dir;
    this.#kind = kind;
  }

  async write(fields: readonly Buffer[]): Promise<void> {
    this.#data ??= await FileWriter.create(join(this.#dir, `${this.#kind}.data`));
    for (const field of fields) this.#data.bytes(field);
    if (this.#data.isFull) await this.#data.flush();
  }

  async finishWith(describe: (counts: FileWriter) => void): Promise<FileHashes> {
    if (this.#data === undefined) return new Map();
    this.#counts = await FileWriter.create(join(this.#dir, `${this.#kind}.metadata`));
    describe(this.#counts);
    return new Map([
      [`${this.#kind}.data`, await this.#data.finish()],
      [`${this.#kind}.metadata`, await this.#counts.finish()],
    ]);
  }

  async close(): Promise<void> {
    await Promise.all([this.#data?.close(), this.#counts?.close()]);
  }
}

class StateWriter extends PairWriter {
  readonly #runs: { readonly namespace: string; count: number }[] = [];

  add({ namespace, key, value, metadata, version }: StateRecord): Promise<void> {
    const run = this.#runs.at(-1);
    if (run?.namespace === namespace) run.count++;
    else this.#runs.push({ namespace, count: 1 });
    const height = Buffer.concat([encodeOrdered(version.blockNum), encodeOrdered(version.txNum)]);
    return this.write([SnapshotRecord.encode({ key, value, metadata, version: height })]);
  }

  finish(): Promise<FileHashes> {
    return this.finishWith((counts) => {
      counts.count(this.#runs.length);
      for (const { namespace, count } of this.#runs) {
        counts.bytes(Buffer.from(namespace));
        counts.count(count);
      }
    });
  }
}
