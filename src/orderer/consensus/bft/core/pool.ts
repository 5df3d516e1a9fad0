// The requests that a node has accepted and not yet seen decided. They are what it proposes as a
// leader, and how it notices a leader that censors.
import type { Request } from './application.js';
import type { Settings } from './membership.js';
import type { Admission, Overdue, Pool } from './seams.js';

const MAX_POOL_BYTES = 256 * 1024 * 1024;
/** Between this many and twice as many decided requests are recognised if they come again. */
export const REMEMBERED_REQUESTS = 50_000;

interface Entry {
  readonly request: Request;
  readonly arrivedAt: number;
  forwardedAt: number;
  complainedAt: number;
  older: Entry | undefined;
  newer: Entry | undefined;
}

/**
 * Requests pass each timer in the order of their arrival, so a timer is one cursor into that order
 * and costs nothing for a request that is decided in time. Times are milliseconds on a clock that
 * never goes back.
 */
export class RequestPool implements Pool {
  private readonly entries = new Map<string, Entry>();
  private oldest: Entry | undefined;
  private newest: Entry | undefined;
  private nextToForward: Entry | undefined;
  private nextToComplain: Entry | undefined;
  /** Undefined while the timers are stopped. */
  private runningSince: number | undefined = -Infinity;
  private heldBytes = 0;
  private recent = new Set<string>();
  private earlier = new Set<string>();

  constructor(
    private settings: Settings,
    private readonly maxBytes = MAX_POOL_BYTES,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  get bytes(): number {
    return this.heldBytes;
  }

  /** Requests that are already held stay, even beyond the new limits. */
  configure(settings: Settings): void {
    this.settings = settings;
  }

  get(id: string): Request | undefined {
    return this.entries.get(id)?.request;
  }

  all(): Request[] {
    return Array.from(this.entries.values(), (entry) => entry.request);
  }

  add(request: Request, now: number): Admission {
    const { id, bytes } = request;
    const { requestMaxBytes, requestBatchMaxBytes, requestPoolSize } = this.settings;
    if (bytes.length > Math.min(requestMaxBytes, requestBatchMaxBytes)) return 'too-large';
    if (this.entries.has(id) || this.recent.has(id) || this.earlier.has(id)) return 'duplicate';
    if (this.size >= requestPoolSize) return 'full';
    if (this.size > 0 && this.heldBytes + bytes.length > this.maxBytes) return 'full';
    this.append(request, now);
    return 'added';
  }

  decided(ids: readonly string[]): number[] {
    const arrivals: number[] = [];
    for (const id of ids) {
      if (this.recent.size >= REMEMBERED_REQUESTS) {
        this.earlier = this.recent;
        this.recent = new Set();
      }
      this.recent.add(id);
      const entry = this.entries.get(id);
      if (!entry) continue;
      arrivals.push(entry.arrivedAt);
      this.unlink(entry);
    }
    return arrivals;
  }

  drop(id: string): void {
    const entry = this.entries.get(id);
    if (entry) this.unlink(entry);
  }

  hasFullBatch(): boolean {
    const { requestBatchMaxCount, requestBatchMaxBytes, requestPoolSize } = this.settings;
    return (
      this.size >= Math.min(requestBatchMaxCount, requestPoolSize) ||
      this.heldBytes >= Math.min(requestBatchMaxBytes, this.maxBytes)
    );
  }

  batch(): Request[] {
    const batch: Request[] = [];
    const { requestBatchMaxCount, requestBatchMaxBytes } = this.settings;
    let bytes = 0;
    for (
      let entry = this.oldest;
      entry && batch.length < requestBatchMaxCount;
      entry = entry.newer
    ) {
      bytes += entry.request.bytes.length;
      if (bytes > requestBatchMaxBytes && batch.length > 0) break;
      batch.push(entry.request);
    }
    return batch;
  }

  /** While there is no leader to blame. */
  stopTimers(): void {
    this.runningSince = undefined;
  }

  /** Gives a new leader the whole of each time-out, for every request. */
  restartTimers(now: number): void {
    this.runningSince = now;
    this.nextToForward = this.nextToComplain = this.oldest;
  }

  /** Each timer starts when the one before it fires, so a pause never skips a step. */
  expire(now: number): Overdue {
    if (this.runningSince === undefined) return { forward: [], complain: false, removed: 0 };
    const removed = this.removeAbandoned(now);
    const complain = this.dueForComplaint(now);
    return { forward: this.dueForForwarding(now, this.runningSince), complain, removed };
  }

  private dueForForwarding(now: number, runningSince: number): Request[] {
    const due: Request[] = [];
    for (let entry = this.nextToForward; entry; entry = this.nextToForward) {
      if (now < Math.max(entry.arrivedAt, runningSince) + this.settings.requestForwardTimeoutMs)
        break;
      entry.forwardedAt = now;
      due.push(entry.request);
      this.nextToForward = entry.newer;
    }
    return due;
  }

  private dueForComplaint(now: number): boolean {
    const first = this.nextToComplain;
    for (let entry = this.nextToComplain; entry; entry = this.nextToComplain) {
      if (entry === this.nextToForward) break;
      if (now < entry.forwardedAt + this.settings.requestComplainTimeoutMs) break;
      entry.complainedAt = now;
      this.nextToComplain = entry.newer;
    }
    return this.nextToComplain !== first;
  }

  private removeAbandoned(now: number): number {
    const before = this.size;
    for (let entry = this.oldest; entry && entry !== this.nextToComplain; entry = this.oldest) {
      if (now < entry.complainedAt + this.settings.requestAutoRemoveTimeoutMs) break;
      this.unlink(entry);
    }
    return before - this.size;
  }

  private append(request: Request, now: number): void {
    const entry: Entry = {
      request,
      arrivedAt: now,
      forwardedAt: now,
      complainedAt: now,
      older: this.newest,
      newer: undefined,
    };
    if (this.newest) this.newest.newer = entry;
    this.newest = entry;
    this.oldest ??= entry;
    this.nextToForward ??= entry;
    this.nextToComplain ??= entry;
    this.entries.set(request.id, entry);
    this.heldBytes += request.bytes.length;
  }

  private unlink(entry: Entry): void {
    const { older, newer, request } = entry;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    if (this.nextToForward === entry) this.nextToForward = newer;
    if (this.nextToComplain === entry) this.nextToComplain = newer;
    this.entries.delete(request.id);
    this.heldBytes -= request.bytes.length;
  }
}
