// What the parts of the core share: where this node stands, and what it has to write, send and ask.
import { bftFaults, bftQuorum } from '../../../../channel/orderer.js';
import type { LogFields, LogLevel } from '../../../../runtime/logging/logger.js';
import { type PrePrepare, type Proposal, ViewMetadata } from '../../../../wire/pb/bft.js';
import type { Application, Decision, Ledger } from './application.js';
import { leaderOf, type Membership } from './membership.js';
import { digestOf, metadataOf } from './proposal.js';
import type { Checkpoint, InFlight, Outgoing, Pool } from './seams.js';

export type BftEvent =
  | {
      readonly kind: 'decided';
      readonly requests: number;
      readonly bytes: number;
      readonly processingMs: number;
      /** How long this node had held each request, of those that it held. */
      readonly pooledMs: readonly number[];
      readonly saveMs: number;
    }
  | { readonly kind: 'forwarded' | 'expired'; readonly requests: number }
  | { readonly kind: 'censored' | 'reconfigured' | 'synced' };

/** A pre-prepare that holds a proposal. */
export type Offer = PrePrepare & { readonly proposal: Proposal };

/** What a node must not forget. In a write, `accepted` is absent unless it has changed. */
export interface Stored {
  readonly view: bigint;
  readonly promisedView: bigint;
  /** How far it had got. Its views hold only from there on, whatever becomes of the ledger. */
  readonly sequence: bigint;
  readonly accepted: Offer | undefined;
  readonly prepared: boolean;
}

/** Work for the application. What it resolves to is to be called as the core's next input. */
export interface Job {
  readonly run: (signal: AbortSignal) => Promise<() => void>;
  /** Like a message, it waits for the writes before it. */
  readonly needsSync: boolean;
}

export interface Addressed {
  readonly to: readonly bigint[];
  readonly message: Outgoing;
}

/** No message may leave until `write` and all earlier writes are durable. */
export interface Output {
  write: Stored | undefined;
  readonly messages: Addressed[];
  readonly jobs: Job[];
}

export interface CoreOptions {
  readonly id: bigint;
  readonly ledger: Ledger;
  /** Its slow methods are called only by jobs. */
  readonly application: Application;
  readonly now: () => number;
  readonly wakeIn: (ms: number) => void;
  readonly forward: (to: bigint, request: Buffer) => void;
  readonly note: (level: LogLevel, text: string, fields?: LogFields) => void;
  readonly onEvent?: (event: BftEvent) => void;
}

export interface Accepted extends InFlight {
  readonly offer: Offer;
  readonly digest: string;
  /** Proposed in `view` by its leader, rather than carried into it by a view change. */
  readonly native: boolean;
}

export class State {
  readonly id: bigint;
  readonly app: Application;
  membership: Membership;
  last: Checkpoint;
  /** Whether this node has checked each of `last.signatures` itself. */
  lastIsVerified = false;
  view: bigint;
  promisedView: bigint;
  /** What the application is doing to the ledger. Meanwhile this node does not vote. */
  activity: 'delivering' | 'syncing' | undefined;
  /** Counts such activities, so that a check that overlapped with one can be told. */
  epoch = 0;
  readonly #loggedSequence: bigint;
  #accepted: Accepted | undefined;
  #output: Output = { write: undefined, messages: [], jobs: [] };

  constructor(
    readonly options: CoreOptions,
    readonly pool: Pool,
    stored: Stored,
  ) {
    this.id = options.id;
    this.app = options.application;
    this.membership = options.ledger.membership;
    this.last = checkpointOf(options.ledger.last);
    this.view = max(stored.view, this.last.metadata.viewId);
    this.promisedView = max(stored.promisedView, this.view);
    this.#loggedSequence = max(stored.sequence, stored.accepted?.seq ?? 0n);
    this.#accepted = stored.accepted && acceptedOf(stored.accepted, stored.prepared);
  }

  get now(): number {
    return this.options.now();
  }

  get faults(): number {
    return bftFaults(this.membership.nodes.length);
  }

  get quorum(): number {
    return bftQuorum(this.membership.nodes.length);
  }

  /** The one to be decided next. */
  get sequence(): bigint {
    return this.last.metadata.latestSequence + 1n;
  }

  get decisionsInView(): bigint {
    const { viewId, latestSequence, decisionsInView } = this.last.metadata;
    return viewId === this.view && latestSequence > 0n ? decisionsInView + 1n : 0n;
  }

  get leader(): bigint {
    return leaderOf(this.membership, this.view, this.decisionsInView, this.last.metadata.blackList);
  }

  get isMember(): boolean {
    return this.membership.nodes.includes(this.id);
  }

  get isChangingView(): boolean {
    return this.promisedView > this.view;
  }

  /** The highest that `sequence` has ever been, as far as the log shows. */
  get reachedSequence(): bigint {
    return max(this.#loggedSequence, this.sequence);
  }

  get hasLostDecisions(): boolean {
    return this.#loggedSequence > this.sequence;
  }

  get mayVote(): boolean {
    return !this.activity && !this.isChangingView && !this.hasLostDecisions;
  }

  get inFlight(): Accepted | undefined {
    return this.#accepted?.offer.seq === this.sequence ? this.#accepted : undefined;
  }

  /** Whether the view still has room for a proposal at this sequence. */
  get isOpen(): boolean {
    return this.mayVote && (this.inFlight?.view ?? -1n) < this.view;
  }

  accept(offer: Offer, prepared = false): void {
    this.#accepted = acceptedOf(offer, prepared);
    this.#write(offer);
  }

  markPrepared(): void {
    this.#accepted &&= { ...this.#accepted, prepared: true };
    this.#write();
  }

  /** Neither number ever falls. */
  raiseViews(view: bigint, promisedView: bigint): void {
    if (view <= this.view && promisedView <= this.promisedView) return;
    this.view = max(this.view, view);
    this.promisedView = max(this.promisedView, max(promisedView, view));
    this.#write();
  }

  send(to: bigint, message: Outgoing): void {
    this.broadcast(message, [to]);
  }

  broadcast(message: Outgoing, among = this.membership.nodes): void {
    const to = among.filter((id) => id !== this.id);
    if (to.length > 0) this.#output.messages.push({ to, message });
  }

  ask<T>(
    work: (signal: AbortSignal) => Promise<T>,
    then: (result: T) => void,
    needsSync = false,
  ): void {
    const run: Job['run'] = (signal) => work(signal).then((result) => () => then(result));
    this.#output.jobs.push({ run, needsSync });
  }

  takeOutput(): Output | undefined {
    const output = this.#output;
    if (!output.write && output.messages.length + output.jobs.length === 0) return undefined;
    this.#output = { write: undefined, messages: [], jobs: [] };
    return output;
  }

  #write(accepted = this.#output.write?.accepted): void {
    const { view, promisedView, reachedSequence: sequence } = this;
    const prepared = this.#accepted?.prepared ?? false;
    this.#output.write = { view, promisedView, sequence, accepted, prepared };
  }
}

export function checkpointOf({ proposal, signatures }: Decision): Checkpoint {
  return { proposal, signatures, metadata: ViewMetadata.decode(proposal.metadata) };
}

function acceptedOf(offer: Offer, prepared: boolean): Accepted {
  const { proposal, view } = offer;
  const native = metadataOf(proposal)?.viewId === view;
  return { offer, proposal, view, prepared, native, digest: digestOf(proposal) };
}

export function max(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}
