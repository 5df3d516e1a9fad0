// One node's view change on a host that records what is asked of it, among scripted consenters.
import { bftFaults, bftQuorum } from '../../../src/channel/orderer.js';
import type { Decision } from '../../../src/orderer/consensus/bft/core/application.js';
import {
  leaderOf,
  type Membership,
  type Settings,
} from '../../../src/orderer/consensus/bft/core/membership.js';
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import type {
  Checkpoint,
  Checks,
  InFlight,
  Outgoing,
  ViewChangeHost,
} from '../../../src/orderer/consensus/bft/core/seams.js';
import { ViewChange } from '../../../src/orderer/consensus/bft/core/view-change/view-change.js';
import { sha256 } from '../../../src/wire/bytes.js';
import type { Init } from '../../../src/wire/codec.js';
import { BftMessage, Proposal, ViewData, ViewMetadata } from '../../../src/wire/pb/bft.js';

export const SETTINGS: Settings = {
  requestBatchMaxCount: 3,
  requestBatchMaxBytes: 100,
  requestBatchMaxIntervalMs: 50,
  requestPoolSize: 5,
  requestMaxBytes: 80,
  requestForwardTimeoutMs: 2000,
  requestComplainTimeoutMs: 20_000,
  requestAutoRemoveTimeoutMs: 180_000,
  viewChangeResendIntervalMs: 5000,
  viewChangeTimeoutMs: 20_000,
  leaderHeartbeatTimeoutMs: 60_000,
  leaderHeartbeatCount: 10,
  collectTimeoutMs: 1000,
  syncOnStart: false,
  speedUpViewChange: false,
  decisionsPerLeader: 0,
};

export function proposal(name: string, latestSequence: bigint, viewId = 0n) {
  const metadata = ViewMetadata.encode({ viewId, latestSequence });
  return Proposal.create({ header: Buffer.from(name), metadata });
}

export function decision(sequence: bigint, signers = [1n, 2n, 3n]): Decision {
  const made = proposal('decided', sequence);
  const msg = Buffer.from(digestOf(made));
  const signatures = signers.map((signer) => ({ signer, msg, value: seal(signer, msg) }));
  return { proposal: made, signatures };
}

/** For view 1, of a node that has decided sequence 5, unless told otherwise. */
export function report(signer: bigint, data: Init<ViewData> = {}, last = decision(5n)) {
  const rawViewData = ViewData.encode({
    nextView: 1n,
    lastDecision: last.proposal,
    lastDecisionSignatures: last.signatures,
    ...data,
  });
  return { rawViewData, signer, signature: seal(signer, rawViewData) };
}

function seal(signer: bigint, message: Buffer) {
  return sha256(Buffer.from(`${signer}:`), message);
}

function checkpoint(made: Decision): Checkpoint {
  return { ...made, metadata: ViewMetadata.decode(made.proposal.metadata) };
}

const CHECKS: Checks = {
  verifyProposal: () => Promise.resolve({ valid: true }),
  verifySigned: (all) =>
    Promise.resolve(all.map((it) => seal(it.signer, it.message).equals(it.signature))),
  verifyCommits: (made, all) =>
    Promise.resolve(all.map((it) => seal(it.signer, Buffer.from(digestOf(made))).equals(it.value))),
};

export class Host implements ViewChangeHost {
  readonly channel = 'mychannel';
  now = 0;
  membership: Membership;
  last = checkpoint(decision(5n));
  inFlight: InFlight | undefined;
  view = 0n;
  promisedView = 0n;
  busy = false;
  canSign = true;
  timersRun = true;
  syncs = 0;
  checks = 0;
  signed: Proposal[] = [];
  sent: { to: bigint | 'all'; message: BftMessage }[] = [];
  changer = new ViewChange(this);
  readonly pool = {
    stopTimers: () => void (this.timersRun = false),
    restartTimers: () => void (this.timersRun = true),
  };
  private readonly later: (() => Promise<void> | void)[] = [];

  constructor(
    readonly id: bigint,
    size = 4,
    settings: Partial<Settings> = {},
  ) {
    const nodes = Array.from({ length: size }, (_, index) => BigInt(index + 1));
    this.membership = { nodes, settings: { ...SETTINGS, ...settings }, verificationSequence: 0n };
  }

  get faults() {
    return bftFaults(this.membership.nodes.length);
  }
  get quorum() {
    return bftQuorum(this.membership.nodes.length);
  }
  firstLeaderOf(view: bigint) {
    return leaderOf(this.membership, view, 0n, []);
  }
  send(to: bigint | 'all', message: Outgoing) {
    this.sent.push({ to, message: BftMessage.create(message) });
  }
  broadcast(message: Outgoing) {
    this.send('all', message);
  }
  sign(message: Buffer) {
    return this.canSign ? seal(this.id, message) : undefined;
  }
  check<T>(work: (checks: Checks) => Promise<T>, then: (result: T) => void) {
    this.checks++;
    this.later.push(() => work(CHECKS).then(then));
  }
  promise(view: bigint) {
    this.promisedView = view;
  }
  deliver(made: Decision) {
    this.busy = true;
    this.later.push(() => this.decide(made));
  }
  adopt(adopted: Proposal, prepared: boolean) {
    this.inFlight = { proposal: adopted, prepared, view: this.promisedView };
  }
  commitInFlight(chosen: Proposal) {
    this.signed.push(chosen);
  }
  enter(view: bigint) {
    this.view = view;
    this.timersRun = true;
  }
  sync() {
    this.syncs++;
  }
  note() {
    return undefined;
  }

  decide(made: Decision) {
    this.last = checkpoint(made);
    this.inFlight = undefined;
    this.busy = false;
    this.changer.advanced(false);
  }

  /** Gives each sender's copy of the message to the view change, and lets its checks finish. */
  async hear(senders: bigint[], message: Outgoing) {
    for (const from of senders) this.changer.step(from, BftMessage.create(message));
    await this.settle();
  }

  vote(senders: bigint[], nextView = 1n) {
    return this.hear(senders, { viewChange: { nextView, confirmation: {} } });
  }

  async pass(ms: number) {
    this.now += ms;
    this.changer.tick();
    await this.settle();
  }

  /** What was sent since the last call, such as `all: ask 1` and `2: report`. */
  said() {
    return this.sent.splice(0).map(({ to, message }) => `${to}: ${describe(message)}`);
  }

  private async settle() {
    for (let job = this.later.shift(); job; job = this.later.shift()) await job();
  }
}

function describe({ viewChange, newView }: BftMessage) {
  if (newView) return `new view of ${newView.signedViewData.map((it) => it.signer).join()}`;
  if (!viewChange) return 'report';
  const { nextView, confirmation } = viewChange;
  if (!confirmation?.digest) return `ask ${nextView}`;
  return `${confirmation.locked ? 'lock' : 'accept'} ${nextView}`;
}
