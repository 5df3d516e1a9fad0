import { Cancellation, type CancelSignal } from '../../runtime/cancellation.js';
import { firstDifference } from '../../wire/disagreement.js';
import type { ProposalResponse } from '../../wire/pb/peer.js';
import type { Layout } from '../discovery/layouts.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import { type Answer, Disagreement, Failure } from './answers.js';
import type { Punctuality } from './punctuality.js';
import { seat } from './seating.js';

export type Candidate = Pick<ChannelPeer, 'id' | 'isSelf' | 'mspId' | 'endpoint'>;

/** Whose responses would do. */
export interface Quorum {
  /** Every peer of every group, the preferred first. */
  readonly peers: readonly Candidate[];
  readonly groups: readonly (readonly Candidate[])[];
  readonly layouts: readonly Layout[];
  /** Looks at the failures so far, and says whether asking anyone else is pointless. */
  readonly giveUp?: (setbacks: readonly Setback[]) => boolean;
}

export interface Reply {
  readonly peer: Candidate;
  readonly response: ProposalResponse;
}

export interface Setback {
  readonly peer: Candidate;
  readonly failure: Failure;
}

/** Never rejects. `unwanted` aborts once the answer is of no use. */
export type Ask = (peer: Candidate, unwanted: CancelSignal) => Promise<Answer>;

/** From the peer that is best relied on to the worst. */
enum Standing {
  Answered,
  Asked,
  Unasked,
  Doubted,
  Overdue,
  Failed,
}

/**
 * Collects matching responses to one proposal, from as few peers as will do, in parallel. Whenever
 * one of them fails or is overdue it turns to the best choice that is left. An overdue peer is not
 * given up on: the first layout to be complete wins. No peer is asked twice.
 */
export class Canvass {
  /** In the order in which they came. */
  readonly setbacks: Setback[] = [];
  /** The first is the one that the others match. */
  readonly #replies = new Map<Candidate, Reply>();
  readonly #standings = new Map<Candidate, Standing>();
  /** One for each peer that is awaited and not yet overdue. */
  readonly #timers = new Map<Candidate, NodeJS.Timeout>();
  readonly #unwanted = new Cancellation();
  #wake: (() => void) | undefined;
  /** Counts the events that call for choosing again. */
  #surprises = 0;
  #closed = false;

  constructor(
    private readonly ask: Ask,
    private readonly punctuality: Punctuality,
    /** The client's call. */
    private readonly signal: CancelSignal,
  ) {}

  /** The replies that fill a layout, earlier ones included, or undefined if none can be filled. */
  async collect(quorum: Quorum): Promise<[Reply, ...Reply[]] | undefined> {
    const wake = (): void => this.#wake?.();
    this.signal.addEventListener('abort', wake);
    try {
      let chosen: Candidate[] | undefined;
      let seen: number | undefined;
      for (;;) {
        this.signal.throwIfAborted();
        if (seen !== this.#surprises) chosen = this.#choose(quorum);
        seen = this.#surprises;
        const [first, ...rest] = chosen?.flatMap((peer) => this.#replies.get(peer) ?? []) ?? [];
        if (first && rest.length + 1 === chosen?.length) return [first, ...rest];
        if (this.setbacks.length > 0 && quorum.giveUp?.(this.setbacks)) return undefined;
        // Even when all is lost, those that are prompt get to say their piece.
        if (!chosen && this.#timers.size === 0) return undefined;
        for (const peer of chosen ?? []) if (!this.#standings.has(peer)) this.#start(peer);
        await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      this.signal.removeEventListener('abort', wake);
    }
  }

  /** Calls off whatever is still awaited. */
  close(): void {
    this.#closed = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
    if (this.#replies.size + this.setbacks.length < this.#standings.size)
      this.#unwanted.abort(new Error('the answer is no longer needed'));
  }

  #choose({ peers, groups, layouts }: Quorum): Candidate[] | undefined {
    const usable = peers
      .map((peer, position) => ({ peer, position, standing: this.#standingOf(peer) }))
      .filter(({ standing }) => standing !== Standing.Failed)
      .sort((a, b) => a.standing - b.standing);
    const costs = new Map(usable.map((entry) => [entry.peer, costOf(entry, peers.length)]));
    const ranked = [...costs.keys()];
    let best: { chosen: Candidate[]; cost: number } | undefined;
    for (const layout of layouts) {
      const chosen = seat(layout, groups, ranked);
      if (!chosen) continue;
      const cost = chosen.reduce((sum, peer) => sum + (costs.get(peer) ?? 0), 0);
      if (!best || cost < best.cost) best = { chosen, cost };
    }
    return best?.chosen;
  }

  #standingOf(peer: Candidate): Standing {
    const known = this.#standings.get(peer);
    return known ?? (this.punctuality.isDoubted(peer.id) ? Standing.Doubted : Standing.Unasked);
  }

  #start(peer: Candidate): void {
    const { punctuality } = this;
    const askedAt = performance.now();
    const overdue = (): void => {
      if (!peer.isSelf) punctuality.doubt(peer.id);
      this.#update(peer, Standing.Overdue);
    };
    this.#standings.set(peer, Standing.Asked);
    this.#timers.set(peer, setTimeout(overdue, punctuality.patienceMs(peer.id)));
    void this.ask(peer, this.#unwanted).then((answer) => {
      if (this.#closed) return;
      if (answer instanceof Failure && answer.isSilence) punctuality.doubt(peer.id);
      else punctuality.answered(peer.id, performance.now() - askedAt);
      this.#record(peer, answer instanceof Failure ? answer : (this.#mismatch(answer) ?? answer));
    });
  }

  #mismatch({ payload }: ProposalResponse): Disagreement | undefined {
    const [first] = this.#replies.values();
    if (!first || first.response.payload.equals(payload)) return undefined;
    return new Disagreement(first.peer, firstDifference(first.response.payload, payload));
  }

  #record(peer: Candidate, answer: Answer): void {
    if (answer instanceof Failure) this.setbacks.push({ peer, failure: answer });
    else this.#replies.set(peer, { peer, response: answer });
    this.#update(peer, answer instanceof Failure ? Standing.Failed : Standing.Answered);
  }

  #update(peer: Candidate, standing: Standing): void {
    // A prompt answer leaves the best choice as it was, unless another has been made meanwhile.
    if (standing !== Standing.Answered || this.#surprises > 0) this.#surprises++;
    clearTimeout(this.#timers.get(peer));
    this.#timers.delete(peer);
    this.#standings.set(peer, standing);
    this.#wake?.();
  }
}

/**
 * One peer of a worse standing outweighs any number of a better, and positions only break ties.
 * This peer may be slow but is not stalled: its lateness is a reason to ask another of its group,
 * and none to turn to other organisations, whose private data is not the same.
 */
function costOf(
  { peer, position, standing }: { peer: Candidate; position: number; standing: Standing },
  peerCount: number,
): number {
  if (standing === Standing.Answered) return 0;
  const counted = peer.isSelf && standing === Standing.Overdue ? Standing.Asked : standing;
  return (peerCount + 1) ** counted + position / peerCount ** 2;
}
