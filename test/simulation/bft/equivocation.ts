// Lies that are well formed and truly signed: each node is told what suits the traitors.
import { bftQuorum } from '../../../src/channel/orderer.js';
import { digestOf, metadataOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import {
  type BftMessage,
  type NewView,
  type PrePrepare,
  type Proposal,
  ViewData,
  ViewMetadata,
} from '../../../src/wire/pb/bft.js';
import { headerAfter } from './blocks.js';
import type { Intelligence, Offer, Outgoing } from './intelligence.js';

export class Equivocation {
  readonly #known: Intelligence;
  /** The second proposal for each first one. */
  readonly #rivals = new Map<string, Proposal>();

  constructor(known: Intelligence) {
    this.#known = known;
  }

  /** What to say to one node in place of the truth. Undefined if this message offers no lie. */
  rewrite(from: bigint, message: BftMessage): Outgoing | undefined {
    const { prePrepare, viewData, newView } = message;
    if (prePrepare) return { prePrepare: this.#proposeRival(prePrepare) };
    if (newView) return { newView: this.#selectReports(newView) };
    if (!viewData) return undefined;
    const report = this.#misreport(ViewData.decode(viewData.rawViewData));
    return { viewData: this.#known.signReport(from, report) };
  }

  /** A traitor's prepare and commit for whatever a node has been offered. */
  endorse(from: bigint, offer: Offer): Outgoing[] {
    const signature = this.#known.world.notary.signProposal(from, offer.digest);
    return [{ prepare: offer }, { commit: { ...offer, signature } }];
  }

  #proposeRival(prePrepare: PrePrepare): PrePrepare {
    if (!prePrepare.proposal) return prePrepare;
    const digest = digestOf(prePrepare.proposal);
    const proposal = this.#rivals.get(digest) ?? this.#known.rivalOf(prePrepare.proposal);
    this.#rivals.set(digest, proposal);
    return { ...prePrepare, proposal };
  }

  /** Hides the last decision or the proposal in flight, or claims another, in any view. */
  #misreport(truth: ViewData): ViewData {
    const { random, history } = this.#known.world;
    const decided = Number(
      (truth.lastDecision && metadataOf(truth.lastDecision))?.latestSequence ?? 0,
    );
    const admitted = Math.max(0, Math.min(decided - random.pick([0, 0, 1]), history.tip.number));
    const block = history.chain[admitted];
    const latestSequence = BigInt(admitted + 1);
    const viewId = truth.nextView - 1n;
    const invented = (): Proposal =>
      this.#known.rivalOf({
        ...block.last.proposal,
        header: headerAfter(block),
        metadata: ViewMetadata.encode({ viewId, latestSequence }),
        verificationSequence: block.membership.verificationSequence,
      });
    const choices = [undefined, ...this.#known.proposalsFor(latestSequence)];
    return {
      ...truth,
      lastDecision: block.last.proposal,
      lastDecisionSignatures: [...block.last.signatures],
      inFlightProposal: random.chance(0.2) ? invented() : random.pick(choices),
      inFlightPrepared: random.chance(0.7),
      inFlightView: random.pick([0n, viewId]),
    };
  }

  /** The traitors' own stories, and just enough honest reports: others for each node. */
  #selectReports({ signedViewData }: NewView): NewView {
    const { random, traitors, history } = this.#known.world;
    const truth = ViewData.decode(signedViewData[0].rawViewData);
    const story = this.#misreport(truth);
    const reports = [
      ...traitors.map((id) => this.#known.signReport(id, story)),
      ...random.shuffled(this.#known.reportsFor(truth.nextView)),
    ];
    return { signedViewData: reports.slice(0, bftQuorum(history.tip.membership.nodes.length)) };
  }
}
