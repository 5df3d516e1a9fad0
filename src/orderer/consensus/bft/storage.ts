// What a BFT consenter must not forget: its views, and the proposal in flight. Each change is one
// record of the write-ahead log, and a record with a proposal makes all earlier ones needless.
import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { BftRecord } from '../../../wire/pb/bft.js';
import { type Disk, removeAtomically } from '../wal/disk.js';
import { WriteAheadLog } from '../wal/log.js';
import { DamageError } from '../wal/segment.js';
import type { Stored } from './core/state.js';

export interface StorageOptions {
  /** The channel's folder under `Consensus.WALDir`. */
  readonly walDir: string;
  /** The size past which the log is begun anew. */
  readonly segmentBytes?: number;
}

/** Clear of any files of Fabric's, and of the Raft log of a channel that has migrated. */
const OWN_FOLDER = 'ledgerd-bft';
const DEFAULT_SEGMENT_BYTES = 32 * 1024 * 1024;

export function removeBftStorage(disk: Disk, { walDir }: StorageOptions): Promise<void> {
  return removeAtomically(disk, walDir, OWN_FOLDER);
}

export class BftStorage {
  readonly #log: WriteAheadLog;
  readonly #segmentBytes: number;
  #bytes: number;

  static async open(
    disk: Disk,
    { walDir, segmentBytes = DEFAULT_SEGMENT_BYTES }: StorageOptions,
    logger: Logger,
  ): Promise<{ storage: BftStorage; stored: Stored }> {
    const dir = join(walDir, OWN_FOLDER);
    try {
      const { log, records, tornBytes } = await WriteAheadLog.open(disk, dir);
      if (tornBytes > 0) logger.warn('Dropped an unfinished write to the BFT log', { tornBytes });
      const bytes = records.reduce((sum, record) => sum + record.length, 0);
      return { storage: new BftStorage(log, segmentBytes, bytes), stored: storedIn(records) };
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      throw new DamageError(
        `the BFT log cannot be trusted: ${error.message}. Check the disk, wait until the other ` +
          `consenters have ordered another block, move ${dir} away and start again`,
        { cause: error },
      );
    }
  }

  private constructor(log: WriteAheadLog, segmentBytes: number, bytes: number) {
    this.#log = log;
    this.#segmentBytes = segmentBytes;
    this.#bytes = bytes;
  }

  get files(): number {
    return this.#log.files;
  }

  /** Resolves once this write, and so every earlier one, is durable. */
  save(write: Stored): Promise<void> {
    const record = BftRecord.encode(write);
    const compacts = write.accepted !== undefined && this.#bytes >= this.#segmentBytes;
    this.#bytes = (compacts ? 0 : this.#bytes) + record.length;
    return compacts ? this.#log.replace([record]) : this.#log.append(record);
  }

  close(): Promise<void> {
    return this.#log.close();
  }
}

function storedIn(records: readonly Buffer[]): Stored {
  const writes = records.map((record) => BftRecord.decode(record));
  const { view, promisedView, sequence, prepared } = writes.at(-1) ?? BftRecord.create();
  const offer = writes.findLast(({ accepted }) => accepted)?.accepted;
  const accepted = offer?.proposal && { ...offer, proposal: offer.proposal };
  return { view, promisedView, sequence, accepted, prepared };
}
