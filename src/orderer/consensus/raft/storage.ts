// Raft's durable state. Each write is one record of the write-ahead log, so entries and the term
// and commit index that came with them survive together. A snapshot begins the log anew.
import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { type Entry, RaftMessage } from '../../../wire/pb/raft.js';
import { type Disk, removeAtomically } from '../wal/disk.js';
import { WriteAheadLog } from '../wal/log.js';
import { DamageError } from '../wal/segment.js';
import { snapshotFromWire, snapshotToWire } from './core/messages.js';
import type { Change, Stored } from './core/state.js';

export interface StorageOptions {
  /** The channel's folder under `Consensus.WALDir`. */
  readonly walDir: string;
  /** The size at which the log moves on to a new file. */
  readonly segmentBytes?: number;
}

interface Found {
  /** Absent if no log of ours is there. */
  readonly stored: Stored | undefined;
  readonly fromLedger: boolean;
}

/** Everything of ours lies in this subfolder, clear of any files of Fabric's. */
const OWN_FOLDER = 'ledgerd';
const FROM_LEDGER = 'start-from-ledger';
const RECOVERING_FLAG = 1;

/** The file by which an operator has the log made anew from the ledger, once. */
export const fromLedgerMarker = (walDir: string): string => join(walDir, FROM_LEDGER);

export function removeRaftStorage(disk: Disk, { walDir }: StorageOptions): Promise<void> {
  return removeAtomically(disk, walDir, OWN_FOLDER);
}

export class RaftStorage {
  readonly #disk: Disk;
  readonly #options: StorageOptions;
  readonly #log: WriteAheadLog;

  static async open(
    disk: Disk,
    options: StorageOptions,
    logger: Logger,
  ): Promise<{ storage: RaftStorage; found: Found }> {
    const dir = join(options.walDir, OWN_FOLDER);
    const names = await disk.list(options.walDir);
    try {
      const { log, records, tornBytes } = await WriteAheadLog.open(disk, dir, options.segmentBytes);
      const storage = new RaftStorage(disk, options, log);
      const stored = storedIn(records);
      if (tornBytes > 0) logger.warn('Dropped an unfinished write to the Raft log', { tornBytes });
      if (!stored && names.some((name) => name.endsWith('.wal'))) {
        logger.info("Fabric's Raft log is left untouched, and not read", { dir: options.walDir });
      }
      return { storage, found: { stored, fromLedger: names.includes(FROM_LEDGER) } };
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      throw new DamageError(
        `the Raft log cannot be trusted: ${error.message}. Check the disk, move ${dir} away and ` +
          'start again, while the other consenters run: this one will recover from them. ' +
          'Do not restore an older copy',
        { cause: error },
      );
    }
  }

  private constructor(disk: Disk, options: StorageOptions, log: WriteAheadLog) {
    this.#disk = disk;
    this.#options = options;
    this.#log = log;
  }

  /** Resolves once this write, and so every earlier one, is durable. */
  save(write: Change): Promise<void> {
    const record = encodeRecord(write);
    return write.snapshot ? this.#log.replace([record]) : this.#log.append(record);
  }

  /** Begins the log afresh, which uses up the operator's marker. */
  async replace(state: Stored): Promise<void> {
    await this.save(state);
    await this.#disk.remove(fromLedgerMarker(this.#options.walDir));
    await this.#disk.syncFolder(this.#options.walDir);
  }

  close(): Promise<void> {
    return this.#log.close();
  }
}

function storedIn(records: readonly Buffer[]): Stored | undefined {
  const writes = records.map(decodeRecord);
  const [snapshot, hardState] = [writes[0]?.snapshot, writes.at(-1)?.hardState];
  if (!snapshot || !hardState) return undefined;
  const entries: Entry[] = [];
  for (const entry of writes.flatMap((write) => write.entries)) {
    entries.length = Number(entry.index - snapshot.index) - 1;
    entries.push(entry);
  }
  return { hardState, snapshot, entries };
}

/** A byte of flags, then the fields of a Raft message, as etcd hands a write to its storage. */
function encodeRecord({ hardState, entries, snapshot }: Change): Buffer {
  const { term, vote, commit, recovering } = hardState;
  const onWire = snapshot && snapshotToWire(snapshot);
  const fields = RaftMessage.encode({ term, vote, commit, entries, snapshot: onWire });
  return Buffer.concat([Buffer.of(recovering ? RECOVERING_FLAG : 0), fields]);
}

function decodeRecord(record: Buffer): Change {
  const { term, vote, commit, entries, snapshot } = RaftMessage.decode(record.subarray(1));
  const hardState = { term, vote, commit, recovering: record[0] === RECOVERING_FLAG };
  return { hardState, entries, snapshot: snapshot && snapshotFromWire(snapshot) };
}
