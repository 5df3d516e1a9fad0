import { join } from 'node:path';
import { type Disk, type DiskFile, writeAtomically } from './disk.js';
import { replay, segmentName } from './replay.js';
import { encodeFrame, encodeSegment } from './segment.js';

const DEFAULT_SEGMENT_BYTES = 64 * 1024 * 1024;
/** Records that arrive during a sync share the next one, up to this size. */
const MAX_GROUP_BYTES = 16 * 1024 * 1024;

export interface OpenedLog {
  readonly log: WriteAheadLog;
  /** Oldest first, since the last `replace`. All are durable. */
  readonly records: Buffer[];
  /** The size of an unfinished last write, which has been dropped. */
  readonly tornBytes: number;
}

interface Group {
  readonly records: Buffer[];
  bytes: number;
  readonly durable: Promise<void>;
}

/**
 * A checksummed log of opaque records, in segment files. Writes become durable in the order made,
 * each whole or not at all. After one fails, so do all later ones: a failed sync cannot be retried.
 */
export class WriteAheadLog {
  readonly #disk: Disk;
  readonly #dir: string;
  readonly #segmentBytes: number;
  #file: DiskFile | undefined;
  #at = { first: 1, number: 0, bytes: 0 };
  #queue: Promise<void> = Promise.resolve();
  /** The last write in the queue, while it can still take records. */
  #gathering: Group | undefined;
  #closed: Promise<void> | undefined;

  /** Throws `DamageError`, having changed nothing, unless all but a torn last write is intact. */
  static async open(
    disk: Disk,
    dir: string,
    segmentBytes = DEFAULT_SEGMENT_BYTES,
  ): Promise<OpenedLog> {
    await disk.makeFolder(dir);
    const { records, last, tornBytes, leftovers } = await replay(disk, dir);
    const log = new WriteAheadLog(disk, dir, segmentBytes);
    try {
      // What a killed process left may still be only in the system's cache.
      await disk.syncFolder(dir);
      if (last) {
        log.#at = { first: last.first, number: last.number, bytes: last.intactBytes };
        log.#file = await disk.open(log.#pathOf(last.number));
        if (tornBytes > 0) await log.#file.truncate(last.intactBytes);
        await log.#file.sync();
      }
      for (const name of leftovers) await disk.remove(join(dir, name));
    } catch (error) {
      await log.close();
      throw error;
    }
    return { log, records, tornBytes };
  }

  private constructor(disk: Disk, dir: string, segmentBytes: number) {
    this.#disk = disk;
    this.#dir = dir;
    this.#segmentBytes = segmentBytes;
  }

  get files(): number {
    return this.#at.number - this.#at.first + 1;
  }

  /** Resolves once the record is durable. The caller bounds how many it has waiting. */
  append(record: Buffer): Promise<void> {
    if (!this.#gathering || this.#gathering.bytes >= MAX_GROUP_BYTES) {
      const records: Buffer[] = [];
      const durable = this.#enqueue(() => {
        if (this.#gathering?.records === records) this.#gathering = undefined;
        return this.#write(records);
      });
      this.#gathering = { records, bytes: 0, durable };
    }
    this.#gathering.records.push(record);
    this.#gathering.bytes += record.length;
    return this.#gathering.durable;
  }

  /** Compacts: `records` atomically take the place of everything before them. */
  replace(records: readonly Buffer[]): Promise<void> {
    this.#gathering = undefined;
    return this.#enqueue(async () => {
      const { first, number } = this.#at;
      await this.#beginSegment(records, number + 1);
      for (let old = first; old <= number; old++) await this.#disk.remove(this.#pathOf(old));
    });
  }

  /** Finishes the writes already made. Their failures are reported to those who made them. */
  close(): Promise<void> {
    const closeFile = async (): Promise<void> => this.#file?.close();
    this.#gathering = undefined;
    return (this.#closed ??= this.#queue.then(closeFile, closeFile));
  }

  #enqueue(write: () => Promise<void>): Promise<void> {
    if (this.#closed) return Promise.reject(new Error(`the log in ${this.#dir} is closed`));
    return (this.#queue = this.#queue.then(write));
  }

  async #write(records: readonly Buffer[]): Promise<void> {
    const at = this.#at;
    if (!this.#file || at.bytes >= this.#segmentBytes) return this.#beginSegment(records, at.first);
    const frame = encodeFrame(records, at.number, at.bytes);
    await this.#file.append(frame);
    await this.#file.sync();
    at.bytes += frame.length;
  }

  async #beginSegment(records: readonly Buffer[], first: number): Promise<void> {
    const number = this.#at.number + 1;
    const bytes = encodeSegment({ number, first, previousBytes: this.#at.bytes }, records);
    await writeAtomically(this.#disk, this.#pathOf(number), bytes);
    const previous = this.#file;
    this.#file = await this.#disk.open(this.#pathOf(number));
    this.#at = { first, number, bytes: bytes.length };
    await previous?.close();
  }

  #pathOf(number: number): string {
    return join(this.#dir, segmentName(number));
  }
}
