import { Status } from '../../runtime/grpc/status.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ChaincodeCall, type ProposalResponse } from '../../wire/pb/peer.js';
import { TxReadWriteSet } from '../../wire/pb/rwset.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import type { PeerChannel } from '../channel.js';
import { NoLayoutError } from '../discovery/demands.js';
import type { Layouts, Plan } from '../discovery/layouts.js';
import { listPeers, ruledOut } from '../discovery/objections.js';
import { isSystemChaincode } from '../endorse/simulation.js';
import type { ChannelMembers, ChannelPeer } from '../gossip/channel/members.js';
import { actionOf } from './answers.js';
import type { Quorum, Setback } from './canvass.js';

const NO_PLAN = 'no combination of peers can be derived which satisfy the endorsement policy';
const NO_OWN_ENDORSER = "no endorsers found in the gateway's organization";

/** No peers will do. The message is Fabric's; the reason tells of the channel's peers and policies. */
export class NoPlanError extends Error {
  override readonly name = 'NoPlanError';

  constructor(
    readonly code: Status,
    message: string,
    readonly reason: string,
  ) {
    super(message);
  }
}

/** Decides who may be asked to run one proposal. Each method throws `NoPlanError` if no one may. */
export class Planner {
  readonly #self: ChannelPeer;
  /** In a steady order, which the cache of layouts depends on. */
  readonly #members: readonly ChannelPeer[];
  readonly #preferred: readonly ChannelPeer[];

  constructor(
    private readonly proposal: OpenedProposal,
    private readonly channel: PeerChannel,
    members: ChannelMembers,
    private readonly layouts: Layouts,
  ) {
    this.#self = members.self();
    this.#members = [this.#self, ...members.others()];
    this.#preferred = byPreference(this.#members);
  }

  /** Any one peer of the organisations that the client names, and of this one if it can be. */
  evaluator(named: readonly string[]): Quorum {
    const { mspId } = this.#self;
    const protective = named.length === 0 && this.#hasTransientData;
    const allowed = protective ? [mspId] : named;
    const able = this.#able(allowed);
    if (able.length === 0) {
      const problem = `no peers available to evaluate chaincode ${this.proposal.chaincodeName} in channel ${this.channel.id}`;
      const advice = `${NO_OWN_ENDORSER}; retry specifying target organization(s) to protect transient data: `;
      throw this.#noPeers(
        Status.FAILED_PRECONDITION,
        (protective ? advice : '') + problem,
        allowed,
      );
    }
    const own = able.filter((peer) => peer.mspId === mspId);
    const others = able.filter((peer) => peer.mspId !== mspId);
    const giveUp = (setbacks: readonly Setback[]): boolean =>
      setbacks.some(({ failure }) => !failure.isRetryable);
    return { ...anyOne(own, others), giveUp };
  }

  /** One peer of each organisation. A client that names them takes the policies upon itself. */
  namedEndorsers(named: readonly string[]): Quorum {
    const peers = this.#able(named);
    const mspIds = [...new Set(named)];
    const missing = mspIds.filter((mspId) => !peers.some((peer) => peer.mspId === mspId));
    if (missing.length > 0) {
      const problem = `failed to find any endorsing peers for org(s): ${missing.join(', ')}`;
      throw this.#noPeers(Status.UNAVAILABLE, problem, missing);
    }
    const groups = mspIds.map((mspId) => peers.filter((peer) => peer.mspId === mspId));
    return { peers, groups, layouts: [new Map(groups.map((_, index) => [index, 1]))] };
  }

  /** Until some peer has run the proposal, only this organisation is known to be fit to see it. */
  async firstEndorser(): Promise<Quorum> {
    const { mspId } = this.#self;
    const own = this.#able([mspId]);
    if (this.#hasTransientData && own.length === 0) {
      const problem = `${NO_OWN_ENDORSER}; retry specifying endorsing organization(s) to protect transient data`;
      throw this.#noPeers(Status.FAILED_PRECONDITION, problem, [mspId]);
    }
    if (this.#hasTransientData || own.includes(this.#self)) return anyOne(own);

    const plan = await this.#plan(this.#members, this.#withInvoked([]));
    if (typeof plan === 'string' && own.length === 0) throw noPlan(plan);
    const endorsers = new Set(typeof plan === 'string' ? [] : plan.groups.flat());
    const others = this.#preferred.filter((peer) => peer.mspId !== mspId && endorsers.has(peer));
    // Other organisations stand in for this one's peers when those stall, not when they refuse.
    const giveUp = (setbacks: readonly Setback[]): boolean =>
      own.length > 0 && own.every((peer) => setbacks.some((setback) => setback.peer === peer));
    return { ...anyOne(own, others), giveUp };
  }

  /** The peers that satisfy the policies of all that the first endorser touched. */
  async endorsers(first: ProposalResponse): Promise<Quorum> {
    const calls = this.#withInvoked(first.interest?.chaincodes ?? []);
    const guarded = this.#hasTransientData ? collectionCalls(calls, first) : [];
    const plan = await (guarded.length > 0
      ? this.#planAmongMembers(guarded, calls)
      : this.#plan(this.#members, calls));
    if (typeof plan === 'string') throw noPlan(plan);
    return { ...plan, peers: this.#preferred };
  }

  get #hasTransientData(): boolean {
    return this.proposal.transient.size > 0;
  }

  /** Transient data may end up in any collection involved, so it goes only to members of them all. */
  async #planAmongMembers(
    guarded: ChaincodeCall[],
    calls: ChaincodeCall[],
  ): Promise<Plan | string> {
    const eligible = await orReason(
      this.layouts.eligible(this.channel, this.#members, { chaincodes: guarded }),
    );
    if (typeof eligible === 'string') return eligible;
    const plan = await this.#plan(eligible.peers, calls);
    if (typeof plan !== 'string') return plan;
    const unguarded = await this.#plan(this.#members, calls);
    if (typeof unguarded === 'string') return unguarded;
    const asReads = calls.map((call) => ({ ...call, noPrivateReads: false }));
    const explained = await this.#plan(this.#members, asReads);
    const names = guarded.flatMap(({ collectionNames }) => collectionNames).join(' ');
    throw new NoPlanError(
      Status.FAILED_PRECONDITION,
      `requires endorsement from organisation(s) that are not in the distribution policy of the private data collection(s): [${names}]; retry specifying trusted endorsing organizations to protect transient data`,
      typeof explained === 'string' ? explained : eligible.ruledOut,
    );
  }

  #plan(peers: readonly ChannelPeer[], chaincodes: ChaincodeCall[]): Promise<Plan | string> {
    return orReason(this.layouts.plan(this.channel, peers, { chaincodes }));
  }

  /** Validation applies the invoked chaincode's policy even if it touched no state of its own. */
  #withInvoked(calls: ChaincodeCall[]): ChaincodeCall[] {
    const name = this.proposal.chaincodeName;
    if (calls.some((call) => call.name === name)) return calls;
    return [...calls, ChaincodeCall.create({ name })];
  }

  #able(mspIds: readonly string[]): ChannelPeer[] {
    return this.#preferred.filter((peer) => this.#objection(peer, mspIds) === undefined);
  }

  /** No organisations means any. */
  #objection(peer: ChannelPeer, mspIds: readonly string[]): string | undefined {
    const { chaincodeName } = this.proposal;
    if (mspIds.length > 0 && !mspIds.includes(peer.mspId)) return 'it is of another organisation';
    if (!peer.isSelf && peer.endpoint === '') return 'it has no endpoint that this peer may dial';
    if (isSystemChaincode(chaincodeName)) return undefined;
    if (peer.chaincodes.some(({ name }) => name === chaincodeName)) return undefined;
    return 'the chaincode is not defined on the channel, or not installed and approved there';
  }

  #noPeers(code: Status, problem: string, mspIds: readonly string[]): NoPlanError {
    const lines = this.#members.map((peer) => ruledOut(peer, this.#objection(peer, mspIds) ?? ''));
    const unseen = mspIds.filter((mspId) => !this.#members.some((peer) => peer.mspId === mspId));
    const hint = `this peer knows no live peer of ${unseen.join(', ')} (are anchor peers and external endpoints set?); `;
    return new NoPlanError(code, problem, (unseen.length > 0 ? hint : '') + listPeers(lines));
  }
}

function noPlan(reason: string): NoPlanError {
  return new NoPlanError(Status.FAILED_PRECONDITION, NO_PLAN, reason);
}

function orReason<T>(planning: Promise<T>): Promise<T | string> {
  return planning.catch((error: unknown) => {
    if (error instanceof NoLayoutError) return error.message;
    throw error;
  });
}

/** One peer, from the earliest group that has one to offer. */
function anyOne(...groups: ChannelPeer[][]): Quorum {
  return { peers: groups.flat(), groups, layouts: groups.map((_, index) => new Map([[index, 1]])) };
}

/** The highest ledger first. Among equals this peer, and then the others by lot, to spread the load. */
function byPreference(peers: readonly ChannelPeer[]): ChannelPeer[] {
  return peers
    .map((peer) => ({ peer, lot: peer.isSelf ? -1 : Math.random() }))
    .sort((a, b) => Number(b.peer.height - a.peer.height) || a.lot - b.lot)
    .map(({ peer }) => peer);
}

/**
 * A call for each collection involved, worded as a read so that only its members qualify. The
 * interest leaves out a collection whose written keys all have policies of their own.
 */
function collectionCalls(
  calls: readonly ChaincodeCall[],
  first: ProposalResponse,
): ChaincodeCall[] {
  const named = calls.flatMap(({ name, collectionNames }) =>
    collectionNames.map((collection) => [name, collection] as const),
  );
  const written = calls.some(({ keyPolicies }) => keyPolicies.length > 0) ? writtenBy(first) : [];
  const distinct = new Map([...named, ...written].map((pair) => [pair.join('/'), pair]));
  return [...distinct.values()].map(([name, collection]) =>
    ChaincodeCall.create({ name, collectionNames: [collection] }),
  );
}

function writtenBy(response: ProposalResponse): (readonly [string, string])[] {
  const results = actionOf(response)?.results;
  const sets = results && unlessMalformed(() => TxReadWriteSet.decode(results).nsRwset);
  return (sets ?? []).flatMap(({ namespace, collectionHashedRwset }) =>
    collectionHashedRwset
      .filter(({ pvtRwsetHash }) => pvtRwsetHash.length > 0)
      .map(({ collectionName }) => [namespace, collectionName] as const),
  );
}
