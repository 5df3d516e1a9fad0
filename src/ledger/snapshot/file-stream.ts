// A snapshot's binary files: a format byte, then varints and bytes behind their length.
import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { constants, type FileHandle, open } from 'node:fs/promises';

import { EMPTY } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import { RefusedError } from '../errors.js';

/** A snapshot's files are missing, malformed or not those that its metadata describes. */
export class SnapshotError extends RefusedError {}

/** One record. A value cannot outgrow its block, which gRPC keeps to 100 MiB by default. */
const MAX_FIELD_BYTES = 256 * 1024 * 1024;
export const READ_ONLY = 0o444;
const FORMAT = 1;
const CHUNK_BYTES = 256 * 1024;
const MAX_VARINT_BYTES = 10;

/** Opens a regular file. A pipe or a device in its place might never end. */
export async function openFile(path: string): Promise<{ handle: FileHandle; size: number }> {
  const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(
    (cause: unknown) => {
      const message = `error while opening the snapshot file: ${messageOf(cause)}`;
      throw new SnapshotError(message, { cause });
    },
  );
  try {
    const stats = await handle.stat();
    if (!stats.isFile()) throw new SnapshotError(`the snapshot file ${path} is not a regular file`);
    return { handle, size: stats.size };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

export class FileReader {
  readonly #path: string;
  readonly #handle: FileHandle;
  /** Of the file, beyond the buffer. */
  #unreadBytes: number;
  /** Replaced and never reused, so what was read from it stays valid. */
  #buffer = EMPTY;
  #offset = 0;

  private constructor(path: string, handle: FileHandle, size: number) {
    this.#path = path;
    this.#handle = handle;
    this.#unreadBytes = size;
  }

  static async open(path: string): Promise<FileReader> {
    const { handle, size } = await openFile(path);
    const reader = new FileReader(path, handle, size);
    try {
      await reader.#fill(1);
      const format = reader.#byte();
      if (format === FORMAT) return reader;
      throw reader.malformed(`unexpected data format: ${format.toString(16)}`);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** A count or a size. No file is large enough for one that a `number` cannot hold. */
  async count(): Promise<number> {
    if (this.#buffered < MAX_VARINT_BYTES) await this.#fill(MAX_VARINT_BYTES);
    let value = 0;
    for (let at = 0; at < MAX_VARINT_BYTES; at++) {
      const byte = this.#byte();
      value += (byte & 0x7f) * 2 ** (7 * at);
      if (byte < 0x80 && Number.isSafeInteger(value)) return value;
      if (byte < 0x80) break;
    }
    throw this.malformed('it holds a number that is too large');
  }

  async bytes(maxBytes = MAX_FIELD_BYTES): Promise<Buffer> {
    const size = await this.count();
    if (size > maxBytes) {
      throw this.malformed(`it holds a field of ${size} bytes, and the limit is ${maxBytes}`);
    }
    if (size > this.#buffered + this.#unreadBytes) throw this.malformed('it is cut short');
    if (size > this.#buffered) await this.#fill(size);
    return this.#buffer.subarray(this.#offset, (this.#offset += size));
  }

  async text(maxBytes?: number): Promise<string> {
    const bytes = await this.bytes(maxBytes);
    if (!isUtf8(bytes)) throw this.malformed('it holds a name that is not UTF-8');
    return bytes.toString();
  }

  expectEnd(): void {
    if (this.#buffered + this.#unreadBytes === 0) return;
    throw this.malformed('it goes on after the last record that is counted');
  }

  malformed(reason: string): SnapshotError {
    return new SnapshotError(`error while reading from snapshot file: ${this.#path}: ${reason}`);
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  get #buffered(): number {
    return this.#buffer.length - this.#offset;
  }

  #byte(): number {
    const byte = this.#buffer[this.#offset++];
    if (byte === undefined) throw this.malformed('it is cut short');
    return byte;
  }

  /** Buffers at least `size` bytes, or the rest of the file. */
  async #fill(size: number): Promise<void> {
    const wanted = Math.min(Math.max(size - this.#buffered, CHUNK_BYTES), this.#unreadBytes);
    if (wanted === 0) return;
    const buffer = Buffer.allocUnsafe(this.#buffered + wanted);
    for (let filled = this.#buffer.copy(buffer, 0, this.#offset); filled < buffer.length;) {
      const { bytesRead } = await this.#handle.read(buffer, filled, buffer.length - filled);
      if (bytesRead === 0) throw this.malformed('it shrank while it was read');
      filled += bytesRead;
    }
    this.#unreadBytes -= wanted;
    this.#buffer = buffer;
    this.#offset = 0;
  }
}

/** Gathers fields in memory until it is flushed, which the caller does whenever it `isFull`. */
export class FileWriter {
  readonly #handle: FileHandle;
  readonly #hash = createHash('sha256');
  #chunks: Buffer[] = [Buffer.of(FORMAT)];
  #size = 1;

  private constructor(handle: FileHandle) {
    this.#handle = handle;
  }

  static async create(path: string): Promise<FileWriter> {
    return new FileWriter(await open(path, 'wx', READ_ONLY));
  }

  get isFull(): boolean {
    return this.#size >= CHUNK_BYTES;
  }

  count(value: number): void {
    const bytes: number[] = [];
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) | 0x80);
    bytes.push(rest);
    this.#add(Buffer.from(bytes));
  }

  bytes(bytes: Buffer): void {
    this.count(bytes.length);
    this.#add(bytes);
  }

  async flush(): Promise<void> {
    const chunk = Buffer.concat(this.#chunks, this.#size);
    this.#chunks = [];
    this.#size = 0;
    this.#hash.update(chunk);
    await this.#handle.writeFile(chunk);
  }

  /** Syncs the file, and gives its SHA-256 in hexadecimal. */
  async finish(): Promise<string> {
    await this.flush();
    await this.#handle.sync();
    return this.#hash.digest('hex');
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  #add(bytes: Buffer): void {
    this.#chunks.push(bytes);
    this.#size += bytes.length;
  }
}
