import type { Logger } from '../../../runtime/logging/logger.js';
import type { Disk } from '../wal/disk.js';
import type { MemberChange } from './core/messages.js';
import type { Origin } from './core/origin.js';
import type { Tuning } from './core/state.js';
import type { StorageOptions } from './storage.js';

/** What the log drives. Calls come one at a time, in log order. A rejection fails the replica. */
export interface StateMachine {
  /** Resolves once the committed entry is durable. Entries up to `origin.applied` are skipped. */
  apply(index: bigint, data: Buffer): Promise<void>;
  /**
   * Catches up, durably, to the entry that held `data`, which it may have passed already.
   * It keeps trying until `signal` says that the replica is stopping.
   */
  restore(index: bigint, data: Buffer, signal: AbortSignal): Promise<void>;
  /** A membership entry took effect. A start replays old ones, the founding members' too. */
  membersChanged(change: MemberChange, voters: readonly bigint[]): void;
  /** The members by the machine's own latest state: those whom a node without a log consults. */
  members(): readonly bigint[];
}

export interface ReplicaOptions extends Tuning, StorageOptions {
  readonly id: bigint;
  readonly origin: Origin;
  readonly machine: StateMachine;
  readonly disk: Disk;
  readonly logger: Logger;
  /** In [0, 1). */
  readonly random: () => number;
  /** How many bytes of entries are applied between snapshots. Asked afresh after each entry. */
  readonly snapshotIntervalBytes: () => number;
  /** Past this size of unapplied entries, no more are taken until the machine catches up. */
  readonly maxBacklogBytes?: number;
  /** Never blocks or throws. Returns false if the message is known not to have left. */
  readonly send: (to: bigint, payload: Buffer) => boolean;
  /** The role, term, leader, transfer, recovery or applied index changed. Never during `open`. */
  readonly onChange: () => void;
  /** The disk or the state machine failed. The replica does nothing more, and awaits `stop`. */
  readonly onFailure: (error: unknown) => void;
  /** A snapshot of `data` was taken. */
  readonly onSnapshot?: (data: Buffer) => void;
  /** Called as a write starts; what it returns is called once the write is durable. */
  readonly timeWrite?: () => () => void;
}
