// Cores joined by a perfect network and instant disks, driven by commands and observed as text.
import { needsSync, parseMessage } from '../../../src/orderer/consensus/raft/core/messages.js';
import { RaftNode } from '../../../src/orderer/consensus/raft/core/node.js';
import { startingState } from '../../../src/orderer/consensus/raft/core/origin.js';
import { RaftMessage, RaftMessageType as Type } from '../../../src/wire/pb/raft.js';

export const ELECTION_TICKS = 10;

export function describeMessage(sender: number, message: RaftMessage): string {
  const { type, to, from, term, index, logTerm, entries, commit, reject, snapshot } = message;
  const name = Type[type]
    .toLowerCase()
    .replaceAll('_', '-')
    .replace('response', reject ? 'no' : 'ok');
  const at = (position) => `${position.index}@${position.term}`;
  const details = {
    [Type.APPEND]: `after ${index}@${logTerm} [${entries.map(at).join(' ')}] commit ${commit}`,
    [Type.APPEND_RESPONSE]: reject ? `${index}, try ${message.rejectHint}@${logTerm}` : `${index}`,
    [Type.VOTE]: `last ${index}@${logTerm} ${message.context}`,
    [Type.PRE_VOTE]: `last ${index}@${logTerm}`,
    [Type.HEARTBEAT]: `commit ${commit}`,
    [Type.TRANSFER_LEADER]: `to ${from}`,
    [Type.SNAPSHOT]:
      snapshot && `${at(snapshot.metadata)} of ${snapshot.metadata.confState.voters}`,
  };
  return `${sender}>${to} t${term} ${name} ${details[type] ?? ''}`.trim();
}

export class Cluster {
  /** As the ledger has them. */
  members: bigint[];
  /** Nodes whose messages, in and out, are lost. */
  readonly isolated = new Set<number>();
  readonly #nodes = new Map<number, RaftNode>();
  readonly #tuning: object;

  constructor(size: number, tuning = {}) {
    this.#tuning = tuning;
    this.members = Array.from({ length: size }, (_, at) => BigInt(at + 1));
    for (const id of this.members) this.install(Number(id), 'genesis');
    this.settle();
  }

  /** A cluster led by node 1 in term 2. */
  static led(size: number): Cluster {
    const cluster = new Cluster(size);
    cluster.node(1).campaign();
    cluster.settle();
    return cluster;
  }

  /** Starts a node with no log, and a ledger that reaches the entry `applied`. */
  install(id: number, applied: number | 'genesis'): void {
    const founding = applied === 'genesis';
    const ledgerIndex = founding ? 0n : BigInt(applied);
    const origin = { founding, applied: ledgerIndex, lastData: () => Buffer.from('block') };
    const self = { id: BigInt(id), members: this.members };
    const stored = startingState({ ...self, origin, stored: undefined, fromLedger: false });
    const options = {
      id: self.id,
      members: () => this.members,
      ledgerIndex,
      random: () => id / 10,
      electionTicks: ELECTION_TICKS,
      heartbeatTicks: 1,
      maxInflightMessages: 2,
      maxMessageBytes: 100,
      ...this.#tuning,
    };
    this.#nodes.set(id, new RaftNode(options, stored));
  }

  node(id: number): RaftNode {
    return this.#nodes.get(id) as RaftNode;
  }

  propose(id: number, count = 1): void {
    for (let made = 0; made < count; made++) this.node(id).propose(Buffer.from('block'));
  }

  /** Ticks the nodes named, or all, settling after each round. Returns what was delivered. */
  tick(times: number, ...ids: number[]): string[] {
    return Array.from({ length: times }).flatMap(() => {
      for (const id of ids.length > 0 ? ids : this.#nodes.keys()) this.node(id).tick();
      return this.settle();
    });
  }

  /** Applies and delivers until all is quiet. Returns what was delivered. */
  settle(): string[] {
    const lines: string[] = [];
    for (;;) {
      const sent = [...this.#nodes.keys()].flatMap((id) =>
        this.#drain(id).map((it) => [id, it] as const),
      );
      if (sent.length === 0) return lines;
      for (const [from, message] of sent) {
        const to = Number(message.to);
        if (this.isolated.has(from) || this.isolated.has(to) || !this.#nodes.has(to)) continue;
        lines.push(describeMessage(from, message));
        this.node(to).step(parseMessage(RaftMessage.encode(message), BigInt(from), message.to));
      }
    }
  }

  states(): string[] {
    return [...this.#nodes].map(([id, node]) => {
      const { role, term, committed, lastIndex, recovery } = node.status();
      return `${id}: ${recovery?.phase ?? role} t${term}, ${committed} of ${lastIndex} committed`;
    });
  }

  #drain(id: number): RaftMessage[] {
    const node = this.node(id);
    for (let next = node.nextToApply(); next; next = node.nextToApply()) {
      if ('type' in next && next.type) node.applyChange(next);
      else node.appliedTo(next.index);
    }
    const { messages } = node.takeOutput();
    const own = messages.filter((message) => message.to === BigInt(id) && needsSync(message));
    for (const message of own) node.step(message);
    const others = messages.filter((message) => !own.includes(message));
    return own.length > 0 ? [...others, ...this.#drain(id)] : others;
  }
}

/** Lines as one block of text, for an inline snapshot. */
export const text = (lines: string[]): string => `\n${lines.join('\n')}\n`;
