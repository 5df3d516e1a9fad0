import type { Results, KeyValue } from '../../ledger/state/reader.js';
import { EMPTY, sha256 } from '../../wire/bytes.js';
import { StateData, StateMetadata } from '../../wire/pb/lifecycle.js';
import { CorruptDefinitionError } from './errors.js';

/**
 * How one kind of record lies in the `_lifecycle` namespace: its type and field names under
 * `<table>/metadata/<name>`, and each field under `<table>/fields/<name>/<field>`. Fields have keys
 * of their own so that organisations can compare approvals by hash, field by field.
 *
 * Every read and write here joins a read-write set that must equal a Fabric peer's, so even a
 * read whose result seems needless is part of the protocol.
 */
export interface RecordType<T> {
  readonly table: string;
  readonly datatype: string;
  readonly fields: readonly string[];
  /** One value for each of `fields`, in order. */
  encode(record: T): Partial<StateData>[];
  decode(field: (name: string) => StateData): T;
}

/** Gives the value, or the value's hash, of one key. */
export type ReadKey = (key: string) => Promise<Buffer | undefined>;

export interface KeyStore {
  readonly read: ReadKey;
  /** An empty value deletes the key. */
  write(key: string, value: Buffer): Promise<void> | void;
}

export type ScanKeys = (
  start: string,
  end: string,
) => Results<KeyValue> | Promise<Results<KeyValue>>;

export function fieldKey(table: string, name: string, field: string): string {
  return `${table}/fields/${name}/${field}`;
}

function metadataKey(table: string, name: string): string {
  return `${table}/metadata/${name}`;
}

/** Whether a record exists, by reading its metadata alone. */
export async function hasRecord<T>(
  read: ReadKey,
  type: RecordType<T>,
  name: string,
): Promise<boolean> {
  return (await readMetadata(read, type.table, name)) !== undefined;
}

export async function readRecord<T>(
  read: ReadKey,
  type: RecordType<T>,
  name: string,
): Promise<T | undefined> {
  const metadata = await readMetadata(read, type.table, name);
  return metadata && readListedRecord(read, type, name, metadata);
}

/** Reads a record whose metadata is already at hand, as it is after `listRecords`. */
export async function readListedRecord<T>(
  read: ReadKey,
  type: RecordType<T>,
  name: string,
  { datatype }: StateMetadata,
): Promise<T> {
  const context = `could not deserialize ${type.table}/${name}`;
  if (datatype !== type.datatype) {
    throw new CorruptDefinitionError(
      `${context}: type name mismatch '${type.datatype}' != '${datatype}'`,
    );
  }
  const values = new Map<string, Buffer | undefined>();
  for (const field of type.fields) values.set(field, await read(fieldKey(type.table, name, field)));
  return decodeStored(context, () =>
    type.decode((field) => StateData.decode(values.get(field) ?? EMPTY)),
  );
}

/** The metadata of every record in a table, by name and in key order. */
export async function listRecords(
  scan: ScanKeys,
  table: string,
): Promise<Map<string, StateMetadata>> {
  const prefix = metadataKey(table, '');
  const results = await scan(prefix, `${prefix}\x7f`);
  const records = new Map<string, StateMetadata>();
  try {
    for (let entry = await results.next(); entry; entry = await results.next()) {
      records.set(entry.key.slice(prefix.length), decodeMetadata(entry.key, entry.value));
    }
  } finally {
    await results.close();
  }
  return records;
}

/** Writes only the keys that change, and deletes fields that the record's type does not have. */
export async function writeRecord<T>(
  store: KeyStore,
  type: RecordType<T>,
  name: string,
  record: T,
): Promise<void> {
  const metadata = await readMetadata(store.read, type.table, name);
  const stored = new Map<string, Buffer | undefined>();
  for (const field of metadata?.fields ?? []) {
    stored.set(field, await store.read(fieldKey(type.table, name, field)));
  }
  for (const [field, value] of encodeFields(type, record)) {
    if (!stored.get(field)?.equals(value))
      await store.write(fieldKey(type.table, name, field), value);
    stored.delete(field);
  }
  const sameShape =
    metadata?.datatype === type.datatype && metadata.fields.length === type.fields.length;
  if (!sameShape || stored.size > 0) {
    await store.write(metadataKey(type.table, name), encodeMetadata(type));
  }
  for (const field of stored.keys()) await store.write(fieldKey(type.table, name, field), EMPTY);
}

/**
 * Compares a record with one known only by its hashes. Gives the fields that differ, or the type's
 * name if there is no such record at all.
 */
export async function mismatchedFields<T>(
  readHash: ReadKey,
  type: RecordType<T>,
  name: string,
  record: T,
): Promise<string[]> {
  const exists = isHashOf(await readHash(metadataKey(type.table, name)), encodeMetadata(type));
  const mismatches: string[] = [];
  for (const [field, value] of encodeFields(type, record)) {
    if (!isHashOf(await readHash(fieldKey(type.table, name, field)), value)) mismatches.push(field);
  }
  return exists ? mismatches : [type.datatype];
}

/** Runs `decode` on committed bytes, where a failure is a fault and not a bad request. */
export function decodeStored<T>(context: string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw new CorruptDefinitionError(context, error);
  }
}

export function int64Of(data: StateData): bigint {
  return data.int64 ?? absent(data, 'Int64', 0n);
}

export function bytesOf(data: StateData): Buffer {
  return data.bytes ?? absent(data, 'Bytes', EMPTY);
}

export function stringOf(data: StateData): string {
  return data.string ?? absent(data, 'String', '');
}

/** A missing field reads as its zero value; a field of another type is an error. */
function absent<T>(data: StateData, expected: string, zero: T): T {
  if ((data.int64 ?? data.bytes ?? data.string) === undefined) return zero;
  throw new TypeError(`expected a field to encode a value of type ${expected}`);
}

async function readMetadata(
  read: ReadKey,
  table: string,
  name: string,
): Promise<StateMetadata | undefined> {
  const key = metadataKey(table, name);
  const value = await read(key);
  return value && decodeMetadata(key, value);
}

function decodeMetadata(key: string, value: Buffer): StateMetadata {
  return decodeStored(`could not unmarshal ${key}`, () => StateMetadata.decode(value));
}

function encodeMetadata<T>({ datatype, fields }: RecordType<T>): Buffer {
  return StateMetadata.encode({ datatype, fields: [...fields] });
}

function encodeFields<T>(type: RecordType<T>, record: T): [field: string, value: Buffer][] {
  const values = type.encode(record);
  return type.fields.map((field, index) => [field, StateData.encode(values[index] ?? {})]);
}

function isHashOf(hash: Buffer | undefined, value: Buffer): boolean {
  return hash?.equals(sha256(value)) ?? false;
}
