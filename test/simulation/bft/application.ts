// What a channel's chain does for its replica, on stand-in blocks and in simulated time.
import type {
  Application,
  Decision,
  Request,
  SignedBytes,
  Verdict,
} from '../../../src/orderer/consensus/bft/core/application.js';
import type { Membership } from '../../../src/orderer/consensus/bft/core/membership.js';
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import type { Proposal, Signature } from '../../../src/wire/pb/bft.js';
import { Violation } from '../world.js';
import { type Block, blockAfter, headerAfter, isConfig, requestsIn } from './blocks.js';
import type { Consenter, World } from './consenter.js';

/** One is made for each life of a node. */
export class SimulatedApplication implements Application {
  readonly channel = 'simulated';
  readonly #world: World;
  readonly #node: Consenter;
  #writing = false;

  constructor(world: World, node: Consenter) {
    this.#world = world;
    this.#node = node;
  }

  assemble(metadata: Buffer, requests: readonly Request[]): Proposal {
    const { tip } = this.#node;
    const ids = requests.map(({ id }) => id);
    const config = ids.findIndex(isConfig);
    const batch = config < 0 ? ids : ids.slice(0, Math.max(config, 1));
    const { verificationSequence } = tip.membership;
    const payload = Buffer.from(batch.join(' '));
    return { header: headerAfter(tip), payload, metadata, verificationSequence };
  }

  verifyProposal(proposal: Proposal): Promise<Verdict> {
    const { tip } = this.#node;
    const requests = requestsIn(proposal);
    const valid =
      proposal.header.equals(headerAfter(tip)) &&
      requests.every((it) => this.#world.notary.isValid(it, tip.membership)) &&
      (requests.length === 1 || !requests.some(isConfig));
    return this.#later(valid ? { valid } : { valid, reason: 'not a valid next block' });
  }

  requestIds(proposal: Proposal): string[] {
    return requestsIn(proposal);
  }

  recheckRequests(requests: readonly Request[]): Promise<boolean[]> {
    const { membership } = this.#node.tip;
    return this.#later(requests.map(({ id }) => this.#world.notary.isValid(id, membership)));
  }

  signProposal(proposal: Proposal): Signature | undefined {
    const { id, hasKey } = this.#node;
    return hasKey ? this.#world.notary.signProposal(id, digestOf(proposal)) : undefined;
  }

  sign(message: Buffer): Buffer | undefined {
    const { id, hasKey } = this.#node;
    return hasKey ? this.#world.notary.sign(id, message) : undefined;
  }

  verifyCommits(proposal: Proposal, signatures: readonly Signature[]): Promise<boolean[]> {
    const [digest, { notary }] = [digestOf(proposal), this.#world];
    return this.#later(
      signatures.map((it) => this.#isMember(it.signer) && notary.isOnProposal(it, digest)),
    );
  }

  verifySigned(signed: readonly SignedBytes[]): Promise<boolean[]> {
    const { notary } = this.#world;
    return this.#later(signed.map((it) => this.#isMember(it.signer) && notary.isOnBytes(it)));
  }

  deliver(decision: Decision): Promise<Membership> {
    const block = blockAfter(this.#node.tip, decision);
    this.#node.report(block);
    return this.#write(() => {
      this.#node.ledger.push(block);
      return block.membership;
    });
  }

  sync(signal: AbortSignal, onDecision: (requestIds: readonly string[]) => void): Promise<Block> {
    const node = this.#node;
    return this.#write(() => {
      const before = node.tip;
      for (const source of signal.aborted ? [] : this.#world.sourcesFor(node)) {
        for (const block of source.ledger.slice(node.ledger.length)) {
          if (!block.last.proposal.header.equals(headerAfter(node.tip))) break;
          node.report(block);
          node.ledger.push(block);
          onDecision(requestsIn(block.last.proposal));
        }
      }
      if (node.tip !== before)
        this.#world.note('synced', `node ${node.id} to block ${node.tip.number}`);
      return node.tip;
    });
  }

  #isMember(id: bigint): boolean {
    return this.#node.tip.membership.nodes.includes(id);
  }

  #write<T>(work: () => T): Promise<T> {
    if (this.#writing) {
      this.#world.clock.fail(
        new Violation(`node ${this.#node.id} writes its ledger twice at once`),
      );
    }
    this.#writing = true;
    return this.#node.host.slowly(() => {
      this.#writing = false;
      return work();
    });
  }

  /** A check answers for the ledger as it was when asked, however far that has moved since. */
  #later<T>(result: T): Promise<T> {
    return this.#node.host.slowly(() => result);
  }
}
