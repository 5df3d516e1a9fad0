// Feeds committed entries to the state machine, one at a time, and snapshots behind it.
import { type Entry, EntryType } from '../../../wire/pb/raft.js';
import type { LogSnapshot } from './core/log.js';
import type { RaftNode } from './core/node.js';
import type { ReplicaOptions } from './replica-options.js';

// Whatever the channel asks for, these bound the applied entries that stay in memory.
const MAX_SNAPSHOT_INTERVAL_BYTES = 256 * 1024 * 1024;
const MAX_SNAPSHOT_INTERVAL_ENTRIES = 10_000;

interface Host {
  readonly signal: AbortSignal;
  /** Whether this node's own disk holds the entry. The machine never runs ahead of the log. */
  isDurable(index: bigint): boolean;
  onApplied(): void;
  onFailure(error: unknown): void;
}

export class Applier {
  readonly #options: ReplicaOptions;
  readonly #node: RaftNode;
  readonly #host: Host;
  #running: Promise<void> | undefined;
  #sinceSnapshot = { bytes: 0, entries: 0 };

  constructor(options: ReplicaOptions, node: RaftNode, host: Host) {
    this.#options = options;
    this.#node = node;
    this.#host = host;
  }

  get busy(): boolean {
    return this.#running !== undefined;
  }

  /** The machine is never called before this returns. */
  wake(): void {
    if (!this.#running && this.#next()) this.#running = Promise.resolve().then(() => this.#run());
  }

  async idle(): Promise<void> {
    await this.#running;
  }

  #next(): Entry | LogSnapshot | undefined {
    const next = this.#host.signal.aborted ? undefined : this.#node.nextToApply();
    return next && this.#host.isDurable(next.index) ? next : undefined;
  }

  async #run(): Promise<void> {
    try {
      for (let next = this.#next(); next; next = this.#next()) {
        await ('voters' in next ? this.#restore(next) : this.#apply(next));
        if (!this.#host.signal.aborted) this.#host.onApplied();
      }
    } catch (error) {
      this.#host.onFailure(error);
    } finally {
      this.#running = undefined;
    }
  }

  async #restore({ index, data }: LogSnapshot): Promise<void> {
    const { machine, origin } = this.#options;
    if (index > origin.applied) await machine.restore(index, data, this.#host.signal);
    this.#sinceSnapshot = { bytes: 0, entries: 0 };
    this.#node.appliedTo(index);
  }

  async #apply(entry: Entry): Promise<void> {
    const { machine, origin } = this.#options;
    if (entry.type === EntryType.CONF_CHANGE) {
      const change = this.#node.applyChange(entry);
      machine.membersChanged(change, this.#node.status().voters);
      return;
    }
    const isEmpty = entry.data.length === 0;
    if (!isEmpty && entry.index > origin.applied) await machine.apply(entry.index, entry.data);
    this.#node.appliedTo(entry.index);
    if (!isEmpty) this.#snapshotIfDue(entry);
  }

  #snapshotIfDue({ index, data }: Entry): void {
    const since = this.#sinceSnapshot;
    since.bytes += data.length;
    since.entries++;
    // A snapshot writes the backlog anew, so it waits until it drops as much as it copies.
    const dueBytes = Math.min(
      Math.max(this.#options.snapshotIntervalBytes(), this.#node.backlogBytes),
      MAX_SNAPSHOT_INTERVAL_BYTES,
    );
    if (since.bytes < dueBytes && since.entries < MAX_SNAPSHOT_INTERVAL_ENTRIES) return;
    this.#sinceSnapshot = { bytes: 0, entries: 0 };
    if (this.#node.compact(index, data)) this.#options.onSnapshot?.(data);
  }
}
