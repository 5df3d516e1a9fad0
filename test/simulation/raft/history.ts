// Sees what every node says and applies, and holds it to Raft's safety properties.
import type { RaftStatus } from '../../../src/orderer/consensus/raft/core/node.js';
import { type RaftMessage, RaftMessageType as Type } from '../../../src/wire/pb/raft.js';
import { Violation } from '../world.js';

/** A stand-in for a block. Each names the members, so one that differs is a config block. */
export interface Block {
  readonly number: number;
  readonly members: readonly bigint[];
  readonly text: string;
  /** The index of its entry. */
  readonly index: bigint;
}

export function blockText(number: number, members: readonly bigint[], serial: number): string {
  return `block ${number} of ${members.join(',')} #${serial}`;
}

export function parseBlock(index: bigint, data: Buffer): Block {
  const text = data.toString();
  const [, number, , members] = text.split(' ');
  return { number: Number(number), members: members.split(',').map(BigInt), text, index };
}

export class History {
  /** Every block that any node has applied. */
  readonly chain: Block[];
  /** Each term's leader, and the last index of the log that it inherited. */
  readonly #leaders = new Map<bigint, { id: bigint; inherited: bigint }>();
  /** For each node, whom it voted for in each term. */
  readonly #votes = new Map<bigint, Map<bigint, bigint>>();
  /** For each term, the entries seen on the wire by index. */
  readonly #entries = new Map<bigint, Map<bigint, { data: Buffer; previousTerm: bigint }>>();
  /** The highest index known to be committed in each term. */
  readonly #committed = new Map<bigint, bigint>();

  constructor(founders: readonly bigint[]) {
    this.chain = [parseBlock(0n, Buffer.from(blockText(0, founders, 0)))];
  }

  get tip(): Block {
    return this.chain[this.chain.length - 1];
  }

  sawStatus(id: bigint, { role, term, committed, lastIndex }: RaftStatus): void {
    if (role !== 'leader') return;
    const known = this.#leaders.get(term);
    if (known === undefined) {
      const inherited = lastIndex - 1n;
      this.#checkNewLeader(id, term, inherited);
      this.#leaders.set(term, { id, inherited });
    } else if (known.id !== id) {
      throw new Violation(
        `one leader per term: nodes ${known.id} and ${id} both lead term ${term}`,
      );
    } else if (committed !== this.#committed.get(term) && committed <= known.inherited) {
      // The loss that this allows takes three well-timed changes of leader, too rare to wait for.
      throw new Violation(
        `commit in own term: node ${id} of term ${term} committed the inherited entry ${committed}`,
      );
    }
    this.#committed.set(term, committed);
  }

  sawMessage(sender: bigint, message: RaftMessage): void {
    const { type, term, to, reject } = message;
    if (type === Type.APPEND) this.#checkEntries(sender, message);
    else if (type === Type.VOTE) this.#checkVote(sender, term, sender);
    else if (type === Type.VOTE_RESPONSE && !reject) this.#checkVote(sender, term, to);
  }

  /** `height` is that of the node's ledger before the block. */
  sawApplied(id: bigint, height: number, block: Block): void {
    const known = this.chain[height];
    const applied = `node ${id} applied "${block.text}" from index ${block.index}`;
    if (known && (known.text !== block.text || known.index !== block.index)) {
      const other = `another applied "${known.text}" from index ${known.index}`;
      throw new Violation(`no committed entry lost: ${applied}, where ${other}`);
    }
    if (block.number !== height) {
      throw new Violation(`no committed entry lost: ${applied}, at height ${height}`);
    }
    if (!known) this.chain.push(block);
  }

  /** A wiped node may vote again in a term whose candidates have all given up. */
  sawWipe(id: bigint): void {
    this.#votes.delete(id);
  }

  #checkNewLeader(id: bigint, term: bigint, inherited: bigint): void {
    for (const [earlier, index] of this.#committed) {
      if (earlier >= term || index <= inherited) continue;
      throw new Violation(
        `no committed entry lost: node ${id} leads term ${term} with ${inherited} entries, ` +
          `but term ${earlier} committed ${index}`,
      );
    }
  }

  #checkVote(id: bigint, term: bigint, candidate: bigint): void {
    const votes = this.#votes.get(id) ?? new Map<bigint, bigint>();
    const known = votes.get(term) ?? candidate;
    this.#votes.set(id, votes.set(term, candidate));
    if (known === candidate) return;
    throw new Violation(
      `one vote per term: node ${id} voted for ${known} and ${candidate} in term ${term}`,
    );
  }

  /** If an index and term fix an entry and the term before it, they fix the whole log before it. */
  #checkEntries(sender: bigint, { entries, logTerm }: RaftMessage): void {
    let previousTerm = logTerm;
    for (const { index, term, data } of entries) {
      const ofTerm = this.#entries.get(term) ?? new Map();
      const known = ofTerm.get(index);
      if (!known) this.#entries.set(term, ofTerm.set(index, { data, previousTerm }));
      else if (known.previousTerm !== previousTerm || !known.data.equals(data)) {
        throw new Violation(
          `matching logs: node ${sender} has a different log up to index ${index} of term ${term}`,
        );
      }
      previousTerm = term;
    }
  }
}
