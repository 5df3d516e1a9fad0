// Lies that are well formed and truly signed: each node is told what suits the traitors.
import { bftQuorum } from '../../../src/channel/orderer.js';
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import {
  type BftMessage,
  type NewView,
  type PrePrepare,
  type Proposal,
  ViewData,
} from '../../../src/wire/pb/bft.js';
import { blankAfter } from './blocks.js';
import type { Intelligence, Offer, Outgoing, Report } from './intelligence.js';

export class Equivocation {
  readonly #known: Intelligence;
  /** The second proposal for each first one. */
  readonly #rivals = new Map<string, Proposal>();

  constructor(known: Intelligence) {
    this.#known = known;
  }

  /** What to say to one node in place of the truth, if anything. */
  rewrite(from: bigint, message: BftMessage, deceived: boolean): Outgoing[] {
    const { prePrepare, viewData, newView } = message;
    if (prePrepare && deceived) return [{ prePrepare: this.#proposeRival(prePrepare) }];
    if (newView) return this.#splitView(newView, deceived);
    if (!viewData) return [];
    const report = this.#misreport(ViewData.decode(viewData.rawViewData));
    return [{ viewData: this.#known.signReport(from, report) }];
  }

  /** A traitor's prepare and commit for whatever a node has been offered. */
  endorse(from: bigint, offer: Offer): Outgoing[] {
    const signature = this.#known.world.notary.signProposal(from, offer.digest);
    return [{ prepare: offer }, { commit: { ...offer, signature } }];
  }

  #proposeRival(prePrepare: PrePrepare): PrePrepare {
    return { ...prePrepare, proposal: prePrepare.proposal && this.#rivalOf(prePrepare.proposal) };
  }

  #rivalOf(proposal: Proposal): Proposal {
    const digest = digestOf(proposal);
    const rival = this.#rivals.get(digest) ?? this.#known.rivalOf(proposal);
    this.#rivals.set(digest, rival);
    return rival;
  }

  /** Hides the last decision or the proposal in flight, or claims another, in any view. */
  #misreport(truth: ViewData): ViewData {
    const { random, history } = this.#known.world;
    const block = history.chain[Math.max(0, history.tip.number - random.pick([0, 0, 0, 1, 2]))];
    const viewId = truth.nextView - 1n;
    const choices = [undefined, ...this.#known.proposalsFor(BigInt(block.number + 1))];
    return {
      ...truth,
      lastDecision: block.last.proposal,
      lastDecisionSignatures: [...block.last.signatures],
      inFlightProposal: random.chance(0.2)
        ? this.#rivalOf(blankAfter(block, viewId))
        : random.pick(choices),
      inFlightPrepared: random.chance(0.7),
      inFlightView: random.pick([0n, viewId]),
    };
  }

  /**
   * The deceived are shown reports by which the proposal in flight must be completed. The rest are
   * shown reports by which there is none, and are offered another in its place.
   */
  #splitView({ signedViewData }: NewView, deceived: boolean): Outgoing[] {
    const { random, traitors, history } = this.#known.world;
    const truth = ViewData.decode(signedViewData[0].rawViewData);
    const view = truth.nextView;
    const honest = random
      .shuffled(this.#known.reportsFor(view))
      .sort((a, b) => progressOf(a) - progressOf(b));
    if (deceived) honest.reverse();
    const inFlightProposal = deceived ? honest[0]?.data.inFlightProposal : undefined;
    const story = random.chance(0.2)
      ? this.#misreport(truth)
      : { ...truth, inFlightProposal, inFlightPrepared: deceived };
    const reports = [
      ...traitors.map((id) => this.#known.signReport(id, story)),
      ...honest.map(({ signed }) => signed),
    ];
    const { tip } = history;
    const proposal = this.#rivalOf(blankAfter(tip, view));
    return [
      { newView: { signedViewData: reports.slice(0, bftQuorum(tip.membership.nodes.length)) } },
      { prePrepare: { view, seq: BigInt(tip.number + 1), proposal } },
    ];
  }
}

function progressOf({ data }: Report): number {
  return Number(data.inFlightProposal !== undefined) + Number(data.inFlightPrepared);
}
