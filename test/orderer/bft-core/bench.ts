// One real replica on a simulated disk. The test speaks for the other consenters.
import type { Application, Decision } from '../../../src/orderer/consensus/bft/core/application.js';
import type { Membership, Settings } from '../../../src/orderer/consensus/bft/core/membership.js';
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import type { Outgoing } from '../../../src/orderer/consensus/bft/core/seams.js';
import { BftReplica } from '../../../src/orderer/consensus/bft/replica.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import type { Init } from '../../../src/wire/codec.js';
import { BftMessage, Proposal, type Signature, ViewMetadata } from '../../../src/wire/pb/bft.js';
import { SimulatedDisk } from '../../simulation/disk.js';
import { Random } from '../../simulation/random.js';

const SETTINGS: Settings = {
  requestBatchMaxCount: 2,
  requestBatchMaxBytes: 1000,
  requestBatchMaxIntervalMs: 50,
  requestPoolSize: 10,
  requestMaxBytes: 1000,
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

/** Its requests are the words of `text`. */
export function proposalOf(text: string, metadata: Init<ViewMetadata> = {}, config = 0n): Proposal {
  return Proposal.create({
    payload: Buffer.from(text),
    metadata: ViewMetadata.encode({ latestSequence: 1n, ...metadata }),
    verificationSequence: config,
  });
}

export function signatureOf(signer: bigint, proposal: Proposal): Signature {
  return { signer, value: Buffer.from(`${signer}`), msg: Buffer.from(digestOf(proposal)) };
}

const idsOf = ({ payload }: Proposal): string[] => payload.toString().split(' ');

export class Bench {
  readonly syncs: (() => void)[] = [];
  readonly disk = new SimulatedDisk(new Random(1), (finish) => {
    if (this.diskHangs) this.syncs.push(finish);
    else finish();
  });
  readonly decisions: Decision[] = [];
  /** What a sync would bring. */
  readonly elsewhere: Decision[] = [];
  readonly forwarded: [bigint, string][] = [];
  readonly failures: unknown[] = [];
  readonly warnings: string[] = [];
  membership: Membership;
  /** Takes effect with the next decision. */
  nextMembership: Membership | undefined;
  diskHangs = false;
  canSign = true;
  syncCount = 0;
  wakeInMs: number | undefined;
  #now = 0;
  #sent: { to: bigint; message: BftMessage }[] = [];
  #replica: BftReplica | undefined;

  constructor(
    readonly id: bigint,
    settings: Partial<Settings> = {},
    nodes = [1n, 2n, 3n, 4n],
  ) {
    this.membership = { nodes, settings: { ...SETTINGS, ...settings }, verificationSequence: 0n };
  }

  get replica(): BftReplica {
    if (!this.#replica) throw new Error('not started');
    return this.#replica;
  }

  /** A second start follows a power failure. */
  async start(overrides: Partial<Application> = {}): Promise<this> {
    this.disk.cutPower();
    this.diskHangs = false;
    this.#sent = [];
    this.#replica = await BftReplica.open({
      id: this.id,
      walDir: '/wal',
      segmentBytes: 200,
      disk: this.disk.mount(),
      ledger: this.#ledger(),
      application: { ...this.#application(), ...overrides },
      logger: { ...silentLogger, warn: (text) => this.warnings.push(text) },
      network: {
        send: (to, payload) => this.#sent.push({ to, message: BftMessage.decode(payload) }),
        forward: (to, request) => this.forwarded.push([to, request.toString()]),
      },
      now: () => this.#now,
      wakeIn: (ms) => (this.wakeInMs = ms),
      onChange: () => undefined,
      onFailure: (error) => this.failures.push(error),
    });
    return this.pass(0);
  }

  async pass(ms: number): Promise<this> {
    const end = this.#now + ms;
    do {
      this.#now = Math.min(end, this.#now + 500);
      this.replica.tick();
      await settled();
    } while (this.#now < end);
    return this;
  }

  async hear(
    senders: readonly bigint[],
    message: Outgoing | ((from: bigint) => Outgoing),
  ): Promise<void> {
    for (const from of senders) {
      const content = typeof message === 'function' ? message(from) : message;
      this.replica.receive(from, BftMessage.encode(content));
    }
    await settled();
  }

  submit(...ids: string[]): Promise<void> {
    for (const id of ids) this.replica.submit({ id, bytes: Buffer.from(id) });
    return settled();
  }

  offer(from: bigint, proposal: Proposal, prevCommitSignatures: Signature[] = []): Promise<void> {
    return this.hear([from], {
      prePrepare: { ...placeOf(proposal), proposal, prevCommitSignatures },
    });
  }

  prepare(senders: bigint[], proposal: Proposal): Promise<void> {
    return this.hear(senders, { prepare: { ...placeOf(proposal), digest: digestOf(proposal) } });
  }

  commit(senders: bigint[], proposal: Proposal): Promise<void> {
    const vote = { ...placeOf(proposal), digest: digestOf(proposal) };
    return this.hear(senders, (from) => ({
      commit: { ...vote, signature: signatureOf(from, proposal) },
    }));
  }

  /** Two others see the proposal through. The first is taken to lead, unless this node does. */
  async decide(proposal: Proposal, others: [bigint, bigint]): Promise<void> {
    await this.offer(others[0], proposal);
    await this.prepare(others, proposal);
    await this.commit(others, proposal);
  }

  /** Removes and returns what has been sent of one kind. */
  take<K extends keyof BftMessage>(kind: K): (NonNullable<BftMessage[K]> & { to: bigint })[] {
    const taken = this.#sent.flatMap(({ to, message }) => {
      const content = message[kind];
      return content ? [{ ...content, to }] : [];
    });
    this.#sent = this.#sent.filter(({ message }) => !message[kind]);
    return taken;
  }

  #ledger() {
    const last = this.decisions.at(-1) ?? { proposal: Proposal.create(), signatures: [] };
    return { last, membership: this.membership };
  }

  #application(): Application {
    const genuine = (proposal: Proposal, { signer, value, msg }: Signature) =>
      value.toString() === `${signer}` && msg.toString() === digestOf(proposal);
    return {
      channel: 'mychannel',
      assemble: (metadata, requests) => {
        const payload = Buffer.from(requests.map(({ id }) => id).join(' '));
        const { verificationSequence } = this.membership;
        return Proposal.create({ metadata, payload, verificationSequence });
      },
      verifyProposal: (proposal) =>
        Promise.resolve(
          idsOf(proposal).includes('bad') ? { valid: false, reason: 'bad' } : { valid: true },
        ),
      requestIds: idsOf,
      recheckRequests: (requests) => Promise.resolve(requests.map(({ id }) => id !== 'revoked')),
      signProposal: (proposal) => (this.canSign ? signatureOf(this.id, proposal) : undefined),
      sign: () => Buffer.from('signed'),
      verifyCommits: (proposal, all) => Promise.resolve(all.map((one) => genuine(proposal, one))),
      verifySigned: (all) => Promise.resolve(all.map(() => true)),
      deliver: (decision) => {
        this.decisions.push(decision);
        this.membership = this.nextMembership ?? this.membership;
        return Promise.resolve(this.membership);
      },
      sync: (_signal, onDecision) => {
        this.syncCount++;
        for (const decision of this.elsewhere.splice(0)) {
          this.decisions.push(decision);
          onDecision(idsOf(decision.proposal));
        }
        return Promise.resolve(this.#ledger());
      },
    };
  }
}

function placeOf({ metadata }: Proposal): { view: bigint; seq: bigint } {
  const { viewId, latestSequence } = ViewMetadata.decode(metadata);
  return { view: viewId, seq: latestSequence };
}

function settled(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
