import type { OrdererConfig } from '../../../../channel/orderer.js';
import { unlessMalformed } from '../../../../wire/errors.js';
import { ClusterMetadata, type Consenter } from '../../../../wire/pb/etcdraft.js';
import type { Transport } from '../../../cluster/cluster.js';
import { addressOf } from '../config/metadata.js';
import type { Roster } from '../config/roster.js';
import type { RaftStatus } from '../core/node.js';

/** A follower heeds the list only once it knows its leader, so the leader keeps repeating it. */
const ANNOUNCE_EVERY_TICKS = 4;
/** Without a leader, each node speaks at least once in two election timeouts. */
const SILENT_ELECTION_TIMEOUTS = 3;

/** The other consenters: who they are, who can be reached, and who the leader counts as active. */
export class Peers {
  /** By the leader's word. Empty without a leader. */
  active: readonly bigint[] = [];
  readonly #id: bigint;
  readonly #transport: Transport;
  readonly #silenceTicks: number;
  #members: ReadonlyMap<bigint, Consenter> = new Map();
  #ticks = 0;
  readonly #heardAt = new Map<bigint, number>();
  /** Followers whose next message carries the active nodes. */
  #untold = new Set<bigint>();

  constructor(id: bigint, transport: Transport, electionTicks: number) {
    this.#id = id;
    this.#transport = transport;
    this.#silenceTicks = SILENT_ELECTION_TIMEOUTS * electionTicks;
  }

  /** A removed consenter stays for as long as it votes: its removal may need that vote. */
  configure(roster: Roster, voters: readonly bigint[], { organizations }: OrdererConfig): void {
    const leaving = [...this.#members].filter(([id]) => voters.includes(id));
    this.#members = new Map([...leaving, ...roster.members]);
    const members = [...this.#members].map(([id, consenter]) => ({
      id,
      address: addressOf(consenter),
      clientCertificate: consenter.clientTlsCert,
      serverCertificate: consenter.serverTlsCert,
    }));
    const roots = [...organizations.values()].flatMap(({ tlsRoots }) => tlsRoots);
    this.#transport.configure(members, roots);
  }

  send(to: bigint, payload: Buffer): boolean {
    const activeNodes = this.#untold.delete(to) ? [...this.active] : undefined;
    const metadata = activeNodes && ClusterMetadata.encode({ activeNodes });
    const sent = this.#transport.send(to, payload, metadata);
    if (!sent) this.lost(to);
    return sent;
  }

  heard(from: bigint): void {
    this.#heardAt.set(from, this.#ticks);
  }

  lost(id: bigint): void {
    this.#heardAt.delete(id);
  }

  /** Takes the metadata of a message from the leader. */
  learn(metadata: Buffer): void {
    const told = unlessMalformed(() => ClusterMetadata.decode(metadata));
    if (told) this.active = [...new Set(told.activeNodes)].filter((id) => this.#members.has(id));
  }

  tick(): void {
    if (++this.#ticks % ANNOUNCE_EVERY_TICKS === 0) this.#untold = new Set(this.#members.keys());
  }

  observe(status: RaftStatus): void {
    if (status.role !== 'leader') {
      this.#untold.clear();
      if (status.leader === undefined) this.active = [];
      return;
    }
    const active = [this.#id, ...this.successors(status)];
    if (active.length !== this.active.length) this.#untold = new Set(active);
    this.active = active;
  }

  /** A leader's live followers, the furthest along first. */
  successors({ followers }: RaftStatus): bigint[] {
    return followers
      .filter(({ id, active }) => active && this.isReachable(id))
      .sort((a, b) => Number(b.match - a.match))
      .map(({ id }) => id);
  }

  isReachable(id: bigint): boolean {
    const heardAt = this.#heardAt.get(id) ?? -Infinity;
    return id === this.#id || this.#ticks - heardAt <= this.#silenceTicks;
  }

  /** Says whether enough consenters can be reached to elect a leader, and which cannot. */
  describe(): string {
    const { size } = this.#members;
    const silent = [...this.#members].filter(([id]) => !this.isReachable(id));
    const [reachable, quorum] = [size - silent.length, Math.floor(size / 2) + 1];
    const outlook = reachable < quorum ? `${quorum} are needed` : 'an election is under way';
    const addresses = silent.map(([, consenter]) => addressOf(consenter)).join(', ');
    const missing = addresses && `; nothing heard from ${addresses}`;
    return `${reachable} of ${size} consenters reachable, and ${outlook}${missing}`;
  }
}
