import { greatest, least } from './log.js';

/**
 * What a leader knows of one follower. It probes, one append at a time, until it finds where their
 * logs agree, and then streams. Always: match < next.
 */
export class Progress {
  /** The follower holds everything up to here durably. As in etcd, it never falls. */
  match = 0n;
  next: bigint;
  probing = true;
  /** The highest commit index that the follower can have learned. */
  sentCommit = 0n;
  /** The leader's tick count at the follower's last answer. */
  heardAt = -Infinity;
  #waiting = false;
  /** The last index of each unacknowledged append, oldest first. */
  #inflight: bigint[] = [];
  readonly #maxInflight: number;

  constructor(next: bigint, maxInflight: number) {
    this.next = next;
    this.#maxInflight = maxInflight;
  }

  /** Nothing is sent until an answer arrives. */
  get paused(): boolean {
    return this.#waiting;
  }

  /** No entries are sent; an empty append still finds out whether those in flight were lost. */
  get full(): boolean {
    return this.#inflight.length >= this.#maxInflight;
  }

  resume(): void {
    this.#waiting = false;
  }

  sentAppend(last: bigint, commit: bigint): void {
    this.sentCommit = least(commit, last);
    if (!this.probing && last >= this.next) {
      this.next = last + 1n;
      this.#inflight.push(last);
    }
    this.#waiting = this.probing || this.full;
  }

  /** If the snapshot is lost, the probe after it is rejected and another is sent. */
  sentSnapshot(index: bigint): void {
    this.probeFrom(index + 1n);
    this.#waiting = true;
  }

  /** Returns false for an acknowledgement that says nothing new. */
  acknowledged(index: bigint): boolean {
    if (index < this.match || (index === this.match && !this.probing)) return false;
    this.match = index;
    this.next = this.probing ? index + 1n : greatest(this.next, index + 1n);
    this.probing = this.#waiting = false;
    this.#inflight = this.#inflight.filter((last) => last > index);
    return true;
  }

  /** `hint` is the last index at which the logs may agree. Returns whether to try again. */
  rejected(index: bigint, hint: bigint): boolean {
    if (index <= this.match || (this.probing && index !== this.next - 1n)) return false;
    this.probeFrom(this.probing ? least(index, hint + 1n) : this.match + 1n);
    return true;
  }

  probeFrom(next: bigint): void {
    this.next = greatest(next, this.match + 1n);
    this.probing = true;
    this.#waiting = false;
    this.#inflight = [];
    this.sentCommit = least(this.sentCommit, this.match);
  }
}
