// How the request pool and the view change meet the rest of the core. Times are in milliseconds.
import type { Init } from '../../../../wire/codec.js';
import type { BftMessage, Proposal, ViewMetadata } from '../../../../wire/pb/bft.js';
import type { Application, Decision, Request } from './application.js';
import type { Membership, Settings } from './membership.js';

export type Outgoing = Init<BftMessage>;

/** `duplicate` also covers a request that was decided a short while ago. */
export type Admission = 'added' | 'duplicate' | 'full' | 'too-large';

export interface Overdue {
  /** To be sent to the leader. */
  readonly forward: readonly Request[];
  /** A forwarded request is still not decided. */
  readonly complain: boolean;
  /** How many were given up. */
  readonly removed: number;
}

/** Requests that wait for a decision, oldest first. */
export interface Pool {
  readonly size: number;
  readonly bytes: number;
  add(request: Request, now: number): Admission;
  get(id: string): Request | undefined;
  all(): Request[];
  /**
   * Removes those that it holds, and remembers all for a while, to refuse a late copy.
   * Returns when each of those held had arrived.
   */
  decided(ids: readonly string[], now: number): number[];
  /** Removes one that has become invalid. */
  drop(id: string): void;
  /** Whether a batch would reach the limit of count or of bytes. O(1). */
  hasFullBatch(): boolean;
  /** The oldest requests that fit in a batch. They stay in the pool. */
  batch(): Request[];
  expire(now: number): Overdue;
  stopTimers(): void;
  /** Every request begins again with its time to be forwarded. */
  restartTimers(now: number): void;
  configure(settings: Settings): void;
}

export interface Checkpoint extends Decision {
  readonly metadata: ViewMetadata;
}

/** The proposal that this node last accepted for the sequence after its last decision. */
export interface InFlight {
  readonly proposal: Proposal;
  /** A quorum is known to have accepted it. */
  readonly prepared: boolean;
  /** In which it was last accepted. No other is accepted for the sequence in this view or below. */
  readonly view: bigint;
}

/** What the view change may use. Every member is live: read it afresh. */
export interface ViewChangeHost {
  readonly id: bigint;
  readonly channel: string;
  readonly now: number;
  readonly membership: Membership;
  readonly faults: number;
  readonly quorum: number;
  readonly last: Checkpoint;
  readonly inFlight: InFlight | undefined;
  /** The last view entered. Durable. */
  readonly view: bigint;
  /** The highest view given to `promise` or entered. Durable. */
  readonly promisedView: bigint;
  /** A decision is being stored or a sync is running, so `last` may be about to move. */
  readonly busy: boolean;
  readonly pool: Pick<Pool, 'stopTimers' | 'restartTimers'>;
  /** Who collects the `ViewData` for a view. */
  firstLeaderOf(view: bigint): bigint;
  /** To another node. Nothing leaves until all that was promised before it is durable. */
  send(to: bigint, message: Outgoing): void;
  /** To all but this node. */
  broadcast(message: Outgoing): void;
  /** Undefined while the key is out of reach: try again on a later tick. */
  sign(message: Buffer): Buffer | undefined;
  /** Runs a costly check. `then` is called later, always, and the state may have moved by then. */
  check<T>(work: (checks: Checks) => Promise<T>, then: (result: T) => void): void;
  /** Durably ends this node's voting in every view below `view`. Call it before reading `inFlight`. */
  promise(view: bigint): void;
  /** Stores a decision whose quorum the caller has verified. Ignored unless it is the next one. */
  deliver(decision: Decision): void;
  /** Durably makes a proposal for the next sequence the one in flight, as of `promisedView`. */
  adopt(proposal: Proposal, prepared: boolean): void;
  /**
   * Signs the proposal for the next sequence, which nothing can displace any more, and collects
   * commits for it, with resends, until a decision is made or another view is promised or entered.
   */
  commitInFlight(proposal: Proposal): void;
  /** Durably enters the view, which is at least `promisedView`, and restarts the pool's timers. */
  enter(view: bigint): void;
  /** Asks for a sync. It ends in `advanced` if it brought decisions, `entered` if a later view. */
  sync(): void;
  note(level: 'debug' | 'info' | 'warn', text: string, fields?: Record<string, unknown>): void;
}

export type Checks = Pick<Application, 'verifyCommits' | 'verifySigned' | 'verifyProposal'>;

/** What the view change offers. It is made once, and starts from `view` and `promisedView`. */
export interface ViewChanger {
  /** The view that this node asks for or is changing to, and `host.view` if neither. */
  readonly nextView: bigint;
  /** Asks for the leader to be replaced. May be repeated. The view goes on until `promise`. */
  complain(reason: string): void;
  /** Another consenter's `viewChange`, `viewData` or `newView`, and during a change its `commit`. */
  step(from: bigint, message: BftMessage): void;
  tick(): void;
  /** `host.last` has moved, by whatever means, and perhaps the membership with it. */
  advanced(reconfigured: boolean): void;
  /** A sync has shown that the others work in `host.view`, and the core has entered it. */
  entered(): void;
}
