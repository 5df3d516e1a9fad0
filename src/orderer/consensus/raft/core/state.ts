import type { Entry, RaftMessage } from '../../../../wire/pb/raft.js';
import { least, type LogSnapshot, RaftLog } from './log.js';
import { newMessage, NOBODY } from './messages.js';

export interface Tuning {
  /** A follower that hears no leader stands after between one and two times this. */
  readonly electionTicks: number;
  readonly heartbeatTicks: number;
  /** Unacknowledged appends to each follower. */
  readonly maxInflightMessages: number;
  /** An append holds entries up to this size, or one larger entry. */
  readonly maxMessageBytes: number;
}

export interface CoreOptions extends Tuning {
  readonly id: bigint;
  /** In [0, 1). */
  readonly random: () => number;
  /** The members by the ledger, for a node whose log cannot say. */
  readonly members: () => readonly bigint[];
  /** The last entry that the ledger held at the start. */
  readonly ledgerIndex: bigint;
}

export interface HardState {
  readonly term: bigint;
  readonly vote: bigint;
  readonly commit: bigint;
  /** The node may have forgotten votes and acknowledgements. */
  readonly recovering: boolean;
}

/** All that a node keeps across a restart. */
export interface Stored {
  readonly hardState: HardState;
  readonly snapshot: LogSnapshot;
  /** Those after the snapshot. */
  readonly entries: readonly Entry[];
}

/** To be stored atomically, and after every earlier write. */
export interface Change {
  readonly hardState: HardState;
  /** If present, this write replaces all that is stored. */
  readonly snapshot: LogSnapshot | undefined;
  /** They replace any stored entries from their first index on. */
  readonly entries: readonly Entry[];
}

/** A change, and what must wait for it. */
export interface Write extends Change {
  /** Nothing from this index on is applied before the write is durable. */
  readonly blocksFrom: bigint | undefined;
  /**
   * It commits a membership entry, and no message at all leaves before it is durable: a node that
   * learns of its removal stops, and must not then be needed by one that has forgotten it.
   */
  readonly commitsChange: boolean;
}

export const quorumOf = (voters: number): number => Math.floor(voters / 2) + 1;

/** What every role shares, and what has changed in it. */
export class RaftState {
  readonly options: CoreOptions;
  readonly id: bigint;
  readonly log: RaftLog;
  term: bigint;
  vote: bigint;
  leader = NOBODY;
  /** As of the last applied entry. */
  voters: readonly bigint[];
  #outbox: RaftMessage[] = [];
  #written: { hardState: HardState; snapshot: LogSnapshot };
  #commitSeen: bigint;

  constructor(options: CoreOptions, { hardState, snapshot, entries }: Stored) {
    this.options = options;
    this.id = options.id;
    this.log = new RaftLog(snapshot, entries, hardState.commit);
    this.term = hardState.term;
    this.vote = hardState.vote;
    this.voters = snapshot.voters;
    this.#written = { hardState, snapshot };
    this.#commitSeen = this.log.committed;
  }

  get quorum(): number {
    return quorumOf(this.voters.length);
  }

  /** From this node and in its term, unless `fields` say otherwise. */
  send(fields: Partial<RaftMessage>): void {
    const message = newMessage(fields);
    message.from = fields.from ?? this.id;
    message.term = fields.term ?? this.term;
    this.#outbox.push(message);
  }

  takeMessages(): RaftMessage[] {
    return this.#outbox.splice(0);
  }

  /**
   * The commit index rides along with other writes, and earns one of its own only when it passes a
   * membership entry: a restart must not bring back voters that may be gone for good.
   */
  takeWrite(recovering: boolean): Write | undefined {
    const { log, term, vote } = this;
    const changedFrom = log.takeChangedFrom();
    const change = log.committedChangeAfter(this.#commitSeen);
    this.#commitSeen = log.committed;
    const blocksFrom = changedFrom && change ? least(changedFrom, change) : (changedFrom ?? change);
    const snapshot = log.snapshot === this.#written.snapshot ? undefined : log.snapshot;
    const before = this.#written.hardState;
    const same = term === before.term && vote === before.vote && recovering === before.recovering;
    if (same && !snapshot && !blocksFrom) return undefined;

    const hardState = { term, vote, commit: log.committed, recovering };
    this.#written = { hardState, snapshot: log.snapshot };
    const first = snapshot ? snapshot.index + 1n : changedFrom;
    const entries = first ? log.from(first) : [];
    return { hardState, snapshot, entries, blocksFrom, commitsChange: change !== undefined };
  }
}
