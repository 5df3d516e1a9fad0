import { EMPTY } from '../../../../wire/bytes.js';
import { EntryType, type RaftMessage, RaftMessageType as Type } from '../../../../wire/pb/raft.js';
import { least } from './log.js';
import { encodeChange, type MemberChange, snapshotToWire } from './messages.js';
import { Progress } from './progress.js';
import type { RaftState } from './state.js';

export interface FollowerStatus {
  readonly id: bigint;
  readonly match: bigint;
  /** It has answered within an election timeout. */
  readonly active: boolean;
}

/** One term of leading: replication, commitment and handing over. */
export class Leadership {
  readonly #state: RaftState;
  readonly #followers = new Map<bigint, Progress>();
  #ticks = 0;
  #nextQuorumCheck = 0;
  /** How far the leader's own disk has got. */
  #ownMatch = 0n;
  /** No membership change is proposed until this index is applied. */
  #changeBarrier: bigint;
  #transfer: { to: bigint; deadline: number } | undefined;

  constructor(state: RaftState) {
    this.#state = state;
    this.#changeBarrier = state.log.last.index;
    this.#trackVoters();
    // Earlier terms' entries commit only behind one of this term.
    this.#append(EntryType.NORMAL, EMPTY);
  }

  get transferee(): bigint | undefined {
    return this.#transfer?.to;
  }

  followers(): FollowerStatus[] {
    return [...this.#followers].map(([id, progress]) => ({
      id,
      match: progress.match,
      active: this.#isActive(progress),
    }));
  }

  /** Returns false once a quorum has been silent for an election timeout. */
  tick(): boolean {
    const { options, log, quorum } = this.#state;
    this.#ticks++;
    if (this.#transfer && this.#ticks >= this.#transfer.deadline) this.#transfer = undefined;
    if (this.#ticks >= this.#nextQuorumCheck) {
      if (this.followers().filter(({ active }) => active).length + 1 < quorum) return false;
      this.#nextQuorumCheck = this.#ticks + options.electionTicks;
    }
    if (this.#ticks % options.heartbeatTicks !== 0) return true;
    for (const [to, { match }] of this.#followers) {
      this.#state.send({ type: Type.HEARTBEAT, to, commit: least(match, log.committed) });
    }
    return true;
  }

  propose(data: Buffer): bigint | undefined {
    return this.#transfer ? undefined : this.#append(EntryType.NORMAL, data);
  }

  /** One change at a time, so that the quorums before and after always overlap. */
  proposeChange(change: MemberChange): bigint | undefined {
    if (this.#transfer || this.#state.log.applied < this.#changeBarrier) return undefined;
    this.#changeBarrier = this.#append(EntryType.CONF_CHANGE, encodeChange(change));
    return this.#changeBarrier;
  }

  votersChanged(): void {
    this.#trackVoters();
    if (this.#transfer && !this.#followers.has(this.#transfer.to)) this.#transfer = undefined;
    this.#advanceCommit();
    this.#replicateToAll();
  }

  transferTo(to = this.#bestSuccessor()): bigint | undefined {
    const progress = to === undefined ? undefined : this.#followers.get(to);
    if (to === undefined || !progress) return undefined;
    if (to === this.#transfer?.to) return to;
    this.#transfer = { to, deadline: this.#ticks + this.#state.options.electionTicks };
    this.#replicate(to, progress);
    this.#handOverIfReady(to, progress);
    return to;
  }

  unreachable(id: bigint): void {
    const progress = this.#followers.get(id);
    if (progress && !progress.probing) progress.probeFrom(progress.match + 1n);
  }

  /** Takes a message of this term. */
  step(message: RaftMessage): void {
    const { type, from, index } = message;
    const progress = this.#followers.get(from);
    if (type === Type.APPEND_RESPONSE && from === this.#state.id) {
      this.#ownMatch = index;
      if (this.#advanceCommit()) this.#replicateToAll();
    } else if (type === Type.TRANSFER_LEADER) this.transferTo(from);
    else if (progress && type === Type.APPEND_RESPONSE) this.#onAppendResponse(message, progress);
    else if (progress && type === Type.HEARTBEAT_RESPONSE) {
      progress.heardAt = this.#ticks;
      progress.resume();
      const behind = progress.probing || progress.match < this.#state.log.last.index;
      if (behind) this.#sendAppend(from, progress);
    }
  }

  #onAppendResponse(message: RaftMessage, progress: Progress): void {
    const { from, index, rejectHint, logTerm } = message;
    const { log } = this.#state;
    if (index > log.last.index) return;
    progress.heardAt = this.#ticks;
    if (message.reject) {
      const hint = logTerm > 0n ? log.lastPossibleMatch(rejectHint, logTerm) : rejectHint;
      if (progress.rejected(index, hint)) this.#sendAppend(from, progress);
    } else if (progress.acknowledged(index)) {
      if (this.#advanceCommit()) this.#replicateToAll();
      else this.#replicate(from, progress);
      this.#handOverIfReady(from, progress);
    }
  }

  #append(type: EntryType, data: Buffer): bigint {
    const { log, term, id } = this.#state;
    const index = log.last.index + 1n;
    log.append([{ type, term, index, data }]);
    this.#state.send({ type: Type.APPEND_RESPONSE, to: id, index });
    this.#replicateToAll();
    return index;
  }

  #advanceCommit(): boolean {
    const { log, term, quorum } = this.#state;
    const matches = [this.#ownMatch];
    for (const { match } of this.#followers.values()) matches.push(match);
    const held = matches.sort((a, b) => (a > b ? -1 : 1))[quorum - 1] ?? 0n;
    if (held <= log.committed || log.termAt(held) !== term) return false;
    log.commitTo(held);
    return true;
  }

  #replicateToAll(): void {
    for (const [to, progress] of this.#followers) this.#replicate(to, progress);
  }

  /** Sends what the follower lacks, entries or the commit index, as far as flow control allows. */
  #replicate(to: bigint, progress: Progress): void {
    const { log } = this.#state;
    const hasNews = (): boolean =>
      (progress.next <= log.last.index && !progress.full) || progress.sentCommit < log.committed;
    while (!progress.paused && hasNews() && this.#sendAppend(to, progress));
  }

  #sendAppend(to: bigint, progress: Progress): boolean {
    const { log, options } = this.#state;
    const index = progress.next - 1n;
    const logTerm = log.termAt(index);
    if (logTerm === undefined) {
      if (this.#isActive(progress)) this.#sendSnapshot(to, progress);
      return false;
    }
    const entries = progress.full ? [] : log.from(progress.next, options.maxMessageBytes);
    this.#state.send({ type: Type.APPEND, to, index, logTerm, entries, commit: log.committed });
    progress.sentAppend(entries.at(-1)?.index ?? index, log.committed);
    return true;
  }

  #sendSnapshot(to: bigint, progress: Progress): void {
    const { snapshot } = this.#state.log;
    // etcd ignores a snapshot that does not list its receiver, as one older than the node would not.
    const voters = snapshot.voters.includes(to) ? snapshot.voters : this.#state.voters;
    const wire = snapshotToWire({ ...snapshot, voters });
    this.#state.send({ type: Type.SNAPSHOT, to, snapshot: wire });
    progress.sentSnapshot(snapshot.index);
  }

  #handOverIfReady(to: bigint, { match }: Progress): void {
    if (to !== this.#transfer?.to || match < this.#state.log.last.index) return;
    this.#state.send({ type: Type.TIMEOUT_NOW, to });
  }

  /** The follower furthest along and, among equals, the one heard from last. */
  #bestSuccessor(): bigint | undefined {
    const active = [...this.#followers].filter(([, progress]) => this.#isActive(progress));
    active.sort(([, a], [, b]) => Number(b.match - a.match) || b.heardAt - a.heardAt);
    return active[0]?.[0];
  }

  #isActive({ heardAt }: Progress): boolean {
    return this.#ticks - heardAt <= this.#state.options.electionTicks;
  }

  /** A new follower gets a whole election timeout to answer before the quorum is checked. */
  #trackVoters(): void {
    const { voters, id: self, log, options } = this.#state;
    for (const id of this.#followers.keys()) if (!voters.includes(id)) this.#followers.delete(id);
    for (const id of voters) {
      if (id === self || this.#followers.has(id)) continue;
      this.#followers.set(id, new Progress(log.last.index + 1n, options.maxInflightMessages));
      this.#nextQuorumCheck = this.#ticks + options.electionTicks;
    }
  }
}
