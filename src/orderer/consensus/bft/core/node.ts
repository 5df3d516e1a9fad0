// One consenter's part in SmartBFT, without I/O. Its inputs are messages, requests, ticks and the
// results of jobs; after each, `takeOutput` has what must be written, sent and worked out.
import type { BftMessage } from '../../../../wire/pb/bft.js';
import type { Request } from './application.js';
import { hostOf } from './host.js';
import { Keeper } from './keeper.js';
import { RequestPool } from './pool.js';
import { Acceptor } from './round/acceptor.js';
import { Proposer } from './round/proposer.js';
import { Tally } from './round/tally.js';
import { Voter } from './round/voter.js';
import { Votes } from './round/votes.js';
import type { Admission, Pool, ViewChanger } from './seams.js';
import { type CoreOptions, type Output, State, type Stored } from './state.js';
import { ViewChange } from './view-change/view-change.js';
import { CatchUp } from './watch/catch-up.js';
import { Heartbeats } from './watch/heartbeats.js';

export interface BftStatus {
  readonly view: bigint;
  /** Above `view` while this node asks for another, or is changing to it. */
  readonly nextView: bigint;
  readonly leader: bigint;
  /** The one to be decided next. */
  readonly sequence: bigint;
  readonly decisionsInView: bigint;
  readonly phase: 'committed' | 'proposed' | 'prepared' | 'aborted';
  readonly blacklist: readonly bigint[];
  readonly nodes: readonly bigint[];
  readonly syncing: boolean;
  /** The configuration no longer names this node, which therefore does nothing more. */
  readonly evicted: boolean;
  readonly poolSize: number;
}

export class BftNode {
  readonly #state: State;
  readonly #votes: Votes;
  readonly #proposer: Proposer;
  readonly #acceptor: Acceptor;
  readonly #voter: Voter;
  readonly #tally: Tally;
  readonly #keeper: Keeper;
  readonly #catchUp: CatchUp;
  readonly #heartbeats: Heartbeats;
  readonly #viewChange: ViewChanger;
  /** For whom the pool's timers run. */
  #leader: bigint;

  constructor(options: CoreOptions, stored: Stored) {
    const { settings } = options.ledger.membership;
    const state = (this.#state = new State(options, new RequestPool(settings), stored));
    const votes = (this.#votes = new Votes(state));
    const complain = (reason: string): void => this.#viewChange.complain(reason);
    const sync = (): void => this.#keeper.sync();
    this.#leader = state.leader;
    this.#proposer = new Proposer(state);
    this.#acceptor = new Acceptor(state, votes, complain);
    this.#voter = new Voter(state, votes);
    this.#tally = new Tally(state, votes);
    this.#keeper = new Keeper(state, {
      advanced: (reconfigured) => this.#advanced(reconfigured),
      synced: (fruitful) => this.#catchUp.synced(fruitful),
    });
    this.#catchUp = new CatchUp(state, { sync, enter: (view) => this.#follow(view) });
    this.#heartbeats = new Heartbeats(state, this.#catchUp, complain);
    this.#viewChange = new ViewChange(
      hostOf(state, {
        promise: (view) => this.#promise(view),
        enter: (view) => this.#enter(view),
        deliver: (decision) => this.#keeper.deliver(decision),
        commitInFlight: (proposal) => this.#voter.commitInFlight(proposal),
        sync,
      }),
    );
    if (settings.syncOnStart) sync();
    if (state.hasLostDecisions) {
      const text =
        'The BFT log is ahead of the ledger: not voting until the lost blocks are fetched';
      options.note('warn', text, { ledger: state.sequence - 1n, log: state.reachedSequence - 1n });
    }
  }

  get pool(): Pick<Pool, 'get' | 'all'> {
    return this.#state.pool;
  }

  status(): BftStatus {
    const state = this.#state;
    const { view, leader, sequence, decisionsInView, inFlight, pool } = state;
    const voting = inFlight?.prepared ? 'prepared' : 'proposed';
    return {
      view,
      nextView: this.#viewChange.nextView,
      leader,
      sequence,
      decisionsInView,
      phase: state.isChangingView ? 'aborted' : inFlight?.view === view ? voting : 'committed',
      blacklist: state.last.metadata.blackList,
      nodes: state.membership.nodes,
      syncing: state.activity === 'syncing',
      evicted: !state.isMember,
      poolSize: pool.size,
    };
  }

  /** Takes a request that is valid under the configuration in force. */
  submit(request: Request): Admission {
    const state = this.#state;
    const admission = state.pool.add(request, state.now);
    if (admission !== 'added') return admission;
    this.#proposer.added();
    if (this.#proposer.propose()) this.#proceed();
    return admission;
  }

  /** Takes a message, of so many bytes on the wire, from an authenticated node. */
  step(from: bigint, message: BftMessage, bytes: number): void {
    const state = this.#state;
    if (from === state.id || !state.isMember || !state.membership.nodes.includes(from)) return;
    const { heartBeat, heartBeatResponse, stateTransferResponse: answer } = message;
    const vote = message.prePrepare ?? message.prepare ?? message.commit;
    if (vote) {
      this.#heartbeats.heard(from, vote.view);
      this.#takeVote(from, message, bytes);
    } else if (heartBeat) this.#heartbeats.step(from, heartBeat);
    else if (heartBeatResponse) {
      if (heartBeatResponse.view > state.view) this.#catchUp.ask();
    } else if (message.stateTransferRequest) this.#catchUp.answer(from);
    else if (answer) this.#catchUp.answered(from, answer);
    else this.#viewChange.step(from, message);
    this.#proceed();
  }

  tick(): void {
    if (!this.#state.isMember) return;
    this.#expireRequests();
    this.#proposer.tick();
    this.#heartbeats.tick();
    if (!this.#heartbeats.hasResigned) this.#voter.resend();
    this.#catchUp.tick(this.#acceptor.isChecking);
    this.#viewChange.tick();
    this.#proceed();
  }

  /** Takes what a job resolved to. */
  finish(result: () => void): void {
    result();
    this.#proceed();
  }

  takeOutput(): Output | undefined {
    return this.#state.takeOutput();
  }

  #takeVote(from: bigint, message: BftMessage, bytes: number): void {
    const { prePrepare, prepare, commit } = message;
    if (prePrepare?.proposal) {
      this.#votes.addOffer(from, { ...prePrepare, proposal: prePrepare.proposal }, bytes);
    } else if (prepare) {
      this.#votes.addPrepare(from, prepare);
      this.#voter.assist(from, prepare, 'prepare');
    } else if (commit) {
      this.#votes.addCommit(from, commit);
      this.#voter.assist(from, commit, 'commit');
      this.#catchUp.sawCommit(from, commit);
      if (this.#state.isChangingView) this.#viewChange.step(from, message);
    }
  }

  /** Takes every step that has become possible, in the order of a round. */
  #proceed(): void {
    const state = this.#state;
    if (!state.isMember) return;
    this.#keeper.work();
    this.#proposer.propose();
    this.#acceptor.consider();
    this.#voter.vote();
    if (this.#acceptor.isChecking) return;
    const { ballot } = this.#voter;
    const decision = this.#tally.count(ballot);
    if (decision) this.#keeper.deliver(decision, ballot?.openedAt ?? state.now);
  }

  #expireRequests(): void {
    const { pool, now, id, leader, options } = this.#state;
    const { forward, complain, removed } = pool.expire(now);
    if (forward.length > 0 && leader !== id) {
      for (const { bytes } of forward) options.forward(leader, bytes);
      options.onEvent?.({ kind: 'forwarded', requests: forward.length });
    }
    if (removed > 0) {
      options.note('warn', 'Gave up on requests that were not ordered in time', { removed });
      options.onEvent?.({ kind: 'expired', requests: removed });
    }
    if (!complain) return;
    options.onEvent?.({ kind: 'censored' });
    if (leader === id) this.#heartbeats.resign();
    this.#viewChange.complain(`the leader, ${leader}, has not ordered a request in time`);
  }

  #advanced(reconfigured: boolean): void {
    const state = this.#state;
    const { viewId, blackList } = state.last.metadata;
    this.#votes.prune();
    this.#voter.advanced();
    this.#catchUp.advanced();
    this.#heartbeats.reset();
    if (!state.isMember) return;
    if (viewId > state.view && viewId >= state.promisedView) this.#follow(viewId);
    else state.raiseViews(viewId, viewId);
    // The turn never comes to a blacklisted node, so its requests must get to be forwarded.
    const rotated = state.leader !== this.#leader && !blackList.includes(state.id);
    if (!state.isChangingView && (reconfigured || rotated)) this.#newLeader();
    this.#viewChange.advanced(reconfigured);
  }

  #promise(view: bigint): void {
    if (view <= this.#state.promisedView) return;
    this.#state.raiseViews(this.#state.view, view);
    this.#voter.abandon();
  }

  #enter(view: bigint): void {
    const state = this.#state;
    if (view <= state.view || view < state.promisedView) return;
    state.raiseViews(view, view);
    this.#voter.abandon();
    this.#heartbeats.reset();
    this.#newLeader();
    state.options.note('info', 'Entered a view', {
      view,
      leader: state.leader,
      sequence: state.sequence,
    });
  }

  /** Enters a view that came about without this node. */
  #follow(view: bigint): void {
    this.#enter(view);
    this.#viewChange.entered();
  }

  /** A leader is not to blame for the time that a request waited for the one before. */
  #newLeader(): void {
    this.#leader = this.#state.leader;
    this.#state.pool.restartTimers(this.#state.now);
  }
}
