// Lies that a careful node can see through: false signatures, false numbers and broken bytes.
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import {
  BftMessage,
  type Commit,
  type NewView,
  type PrePrepare,
  type Proposal,
  type Signature,
  type SignedViewData,
  ViewData,
  ViewMetadata,
} from '../../../src/wire/pb/bft.js';
import { blankAfter } from './blocks.js';
import type { Intelligence, Outgoing } from './intelligence.js';

const MAX_UINT64 = 2n ** 64n - 1n;
const SCRAWL = Buffer.from('scrawl');

export class Forgery {
  readonly #known: Intelligence;
  /** A leader tells one lie to all, so that it could gain a quorum. */
  readonly #told = new WeakMap<object, Outgoing>();

  constructor(known: Intelligence) {
    this.#known = known;
  }

  /** What to say in place of the truth. Undefined if this message offers no lie. */
  rewrite(from: bigint, message: BftMessage): Outgoing | undefined {
    const { prePrepare, commit, viewData, newView, heartBeat, stateTransferResponse } = message;
    if (prePrepare)
      return this.#once(prePrepare, () => ({ prePrepare: this.#prePrepare(prePrepare) }));
    if (commit) return { commit: this.#commit(commit) };
    if (viewData) return { viewData: this.#report(from, viewData) };
    if (newView) return this.#once(newView, () => ({ newView: this.#newView(from, newView) }));
    if (heartBeat)
      return { heartBeat: { view: this.#near(heartBeat.view), seq: this.#near(heartBeat.seq) } };
    if (!stateTransferResponse) return undefined;
    const { viewNum, sequence } = stateTransferResponse;
    return { stateTransferResponse: { viewNum: this.#near(viewNum), sequence } };
  }

  /** A message that nothing called for, to a node that works on this view and sequence. */
  invent(from: bigint, view: bigint, seq: bigint): Outgoing {
    const { random } = this.#known.world;
    const report = (): SignedViewData =>
      this.#report(from, this.#known.signReport(from, { nextView: view + 1n }));
    return random.pick<() => Outgoing>([
      () => ({ viewChange: { nextView: this.#near(view + 1n) } }),
      () => ({ heartBeat: { view: this.#near(view), seq: this.#near(seq) } }),
      () => ({ heartBeatResponse: { view: this.#near(view) } }),
      () => ({ stateTransferResponse: { viewNum: this.#near(view), sequence: seq } }),
      () => ({
        prePrepare: { view, seq, proposal: this.#known.rivalOf(this.#nextProposal(view)) },
      }),
      () => ({ prePrepare: { view: this.#near(view), seq: this.#near(seq) } }),
      () => ({ commit: { view: this.#near(view), seq: this.#near(seq) } }),
      () => ({ viewData: report() }),
      () => ({ newView: this.#newView(from, { signedViewData: [report()] }) }),
    ])();
  }

  /** Cut short, or with one byte changed. */
  garble(payload: Buffer): Buffer {
    const { random } = this.#known.world;
    const at = random.between(0, payload.length - 1);
    if (random.chance(0.3)) return payload.subarray(0, at);
    const copy = Buffer.from(payload);
    copy[at] = random.between(0, 255);
    return copy;
  }

  #once(truth: object, forge: () => Outgoing): Outgoing {
    const lie = this.#told.get(truth) ?? forge();
    this.#told.set(truth, lie);
    return lie;
  }

  #prePrepare(truth: PrePrepare): PrePrepare {
    const { random } = this.#known.world;
    const { proposal, prevCommitSignatures } = truth;
    if (!proposal) return truth;
    if (random.chance(0.5)) return { ...truth, proposal: this.#known.forgeryOf(proposal) };
    const metadata = ViewMetadata.decode(proposal.metadata);
    const claiming = (lie: Partial<ViewMetadata>): PrePrepare => ({
      ...truth,
      proposal: { ...proposal, metadata: ViewMetadata.encode({ ...metadata, ...lie }) },
    });
    return random.pick<() => PrePrepare>([
      () => ({ ...truth, proposal: { ...proposal, header: SCRAWL } }),
      () => ({ ...truth, proposal: { ...proposal, verificationSequence: MAX_UINT64 } }),
      () => ({ ...truth, prevCommitSignatures: prevCommitSignatures.slice(1) }),
      () => claiming({ blackList: random.some(this.#members()) }),
      () => claiming({ viewId: this.#near(metadata.viewId) }),
      () => claiming({ latestSequence: this.#near(metadata.latestSequence) }),
      () => claiming({ decisionsInView: this.#near(metadata.decisionsInView) }),
    ])();
  }

  /** With no real signature, one on something else, or another node's. */
  #commit(truth: Commit): Commit {
    const { random, notary, traitors } = this.#known.world;
    const signer = truth.signature?.signer ?? 0n;
    const signature = random.pick([
      { signer, value: SCRAWL, msg: SCRAWL },
      notary.signProposal(signer, 'something else'),
      notary.signProposal(random.pick(traitors), truth.digest),
      { ...notary.signProposal(signer, truth.digest), signer: random.pick(this.#members()) },
    ]);
    return { ...truth, signature };
  }

  /** Claims that a block was decided, or that a forged one is in flight. */
  #report(from: bigint, truth: SignedViewData): SignedViewData {
    const { random, history } = this.#known.world;
    const report = ViewData.decode(truth.rawViewData);
    const blank = this.#nextProposal(report.nextView - 1n);
    const { proposal, signatures } = history.tip.last;
    if (random.chance(0.5)) {
      return this.#known.signReport(from, {
        ...report,
        lastDecision: proposal,
        lastDecisionSignatures: [...signatures],
        inFlightProposal: this.#known.forgeryOf(blank),
        inFlightPrepared: true,
      });
    }
    const lastDecision = this.#known.rivalOf(blank);
    const lastDecisionSignatures = this.#falseQuorum(lastDecision);
    return this.#known.signReport(from, {
      nextView: report.nextView,
      lastDecision,
      lastDecisionSignatures,
    });
  }

  /** One report in everybody's name, or over and over in the traitor's own. */
  #newView(from: bigint, { signedViewData }: NewView): NewView {
    const { random } = this.#known.world;
    const report = this.#report(from, signedViewData[0]);
    return {
      signedViewData: random.pick([
        this.#members().map((signer) => ({ ...report, signer })),
        this.#members().map(() => report),
        [report, ...signedViewData.filter(({ signer }) => signer !== from)],
        signedViewData.slice(1),
      ]),
    };
  }

  /** The traitors' signatures: alone, repeated, or padded with false ones. */
  #falseQuorum(proposal: Proposal): Signature[] {
    const { random, notary, traitors } = this.#known.world;
    const real = traitors.map((id) => notary.signProposal(id, digestOf(proposal)));
    return random.pick([
      real,
      this.#members().map(() => random.pick(real)),
      this.#members().map((signer) => ({ ...real[0], signer })),
    ]);
  }

  #nextProposal(viewId: bigint): Proposal {
    return blankAfter(this.#known.world.history.tip, viewId);
  }

  #members(): readonly bigint[] {
    return this.#known.world.history.tip.membership.nodes;
  }

  #near(number: bigint): bigint {
    const { random } = this.#known.world;
    return random.pick([0n, number, number + 1n, number + 2n, number + 100n, MAX_UINT64]);
  }
}
