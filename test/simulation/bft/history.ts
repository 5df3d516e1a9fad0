// Sees what every honest node says and decides, and holds it to the protocol's safety properties.
import { bftQuorum } from '../../../src/channel/orderer.js';
import type { BftMessage, Commit, Prepare } from '../../../src/wire/pb/bft.js';
import { Violation } from '../world.js';
import { type Block, headerAfter, type Notary, requestsIn } from './blocks.js';

const describe = ({ last, digest }: Block): string =>
  `"${last.proposal.payload}" (${digest.slice(0, 6)})`;

export class History {
  /** Every block that an honest node has decided. */
  readonly chain: Block[];
  /** The number of the block in which each request was first decided. */
  readonly ordered = new Map<string, number>();
  readonly #notary: Notary;
  /** Who first decided each block. */
  readonly #deciders: bigint[] = [0n];
  /** The digest prepared, by node, view and sequence. */
  readonly #prepared = new Map<string, string>();
  /** For each sequence and digest, the honest nodes whose signature is out. */
  readonly #signers = new Map<bigint, Map<string, Set<bigint>>>();

  constructor(first: Block, notary: Notary) {
    this.chain = [first];
    this.#notary = notary;
  }

  get tip(): Block {
    return this.chain[this.chain.length - 1];
  }

  sawMessage(sender: bigint, { prepare, commit }: BftMessage): void {
    if (prepare) this.#sawPrepare(sender, prepare);
    if (commit) this.#sawCommit(sender, commit);
  }

  /** Returns whether this node is the first to decide the block. */
  sawDecision(id: bigint, previous: Block, block: Block): boolean {
    const known = this.chain.at(block.number);
    this.#checkBlock(
      `node ${id} decided ${describe(block)} as block ${block.number}`,
      previous,
      block,
    );
    if (known && known.digest !== block.digest) {
      throw new Violation(
        `agreement: node ${id} decided ${describe(block)} as block ${block.number}, ` +
          `where node ${this.#deciders[block.number]} decided ${describe(known)}`,
      );
    }
    if (known) return false;
    this.chain.push(block);
    this.#deciders.push(id);
    for (const request of requestsIn(block.last.proposal)) {
      if (!this.ordered.has(request)) this.ordered.set(request, block.number);
    }
    return true;
  }

  /** A peer takes any block that a quorum has signed, even one that no honest node decided. */
  checkNoRivalBlock(traitors: readonly bigint[]): void {
    for (const { number, digest } of this.chain.slice(1)) {
      const { nodes } = this.chain[number - 1].membership;
      for (const [rival, signers] of this.#signers.get(BigInt(number)) ?? []) {
        const willing = nodes.filter((id) => signers.has(id) || traitors.includes(id));
        if (rival === digest || willing.length < bftQuorum(nodes.length)) continue;
        throw new Violation(
          `no rival block: nodes ${willing.join(',')} can show a peer a second block ${number}`,
        );
      }
    }
  }

  #checkBlock(decided: string, previous: Block, { last, digest }: Block): void {
    const { membership } = previous;
    if (!last.proposal.header.equals(headerAfter(previous))) {
      throw new Violation(`valid blocks: ${decided}, which does not follow its last`);
    }
    if (!requestsIn(last.proposal).every((it) => this.#notary.isValid(it, membership))) {
      throw new Violation(`valid blocks: ${decided}, which no client asked for`);
    }
    const genuine = last.signatures.filter((it) => this.#notary.isOnProposal(it, digest));
    const signers = membership.nodes.filter((id) => genuine.some(({ signer }) => signer === id));
    if (signers.length < bftQuorum(membership.nodes.length)) {
      throw new Violation(`signed by a quorum: ${decided}, signed by [${signers.join(',')}]`);
    }
  }

  #sawPrepare(sender: bigint, { view, seq, digest }: Prepare): void {
    // To help a node that lags, one may prepare what was decided in place of its own choice.
    if (this.chain.at(Number(seq))?.digest === digest) return;
    const slot = `sequence ${seq} of view ${view}`;
    const key = `${sender} ${slot}`;
    if ((this.#prepared.get(key) ?? digest) !== digest) {
      throw new Violation(
        `one prepare per view: node ${sender} prepared two proposals for ${slot}`,
      );
    }
    this.#prepared.set(key, digest);
  }

  #sawCommit(sender: bigint, { seq, digest }: Commit): void {
    const rivals = this.#signers.get(seq) ?? new Map<string, Set<bigint>>();
    this.#signers.set(seq, rivals.set(digest, (rivals.get(digest) ?? new Set()).add(sender)));
  }
}
