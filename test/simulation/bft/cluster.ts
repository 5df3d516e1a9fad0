// The nodes of a simulated cluster and the wires between them, with its clients and accidents.
import { bftFaults } from '../../../src/channel/orderer.js';
import type { Membership } from '../../../src/orderer/consensus/bft/core/membership.js';
import { BftMessage } from '../../../src/wire/pb/bft.js';
import { isolate, type Surroundings, TICK_MS, type Trace } from '../world.js';
import { configRequest, genesis, Notary } from './blocks.js';
import { Cabal, kindOf } from './cabal.js';
import { Consenter, type World } from './consenter.js';
import { History } from './history.js';

const MUFFLED_KINDS = [
  'prePrepare',
  'prepare',
  'prepare',
  'commit',
  'commit',
  'viewData',
  'newView',
];
const MAX_CHANGES = 3n;

export class Cluster {
  readonly world: World;
  readonly cabal: Cabal;
  /** Removed nodes stay, and keep running: they must do no harm. */
  readonly consenters: Consenter[];
  /** The probability that a node crashes just after a vote or a report. */
  treachery = 0;
  /** Messages of this kind do not reach these nodes. Votes do, in a view after `view`. */
  #muffled: { kind: string; nodes: readonly bigint[]; view: bigint | undefined } | undefined;
  /** A broadcast is the same buffer many times over. */
  #latest: { payload: Buffer; message: BftMessage } | undefined;
  #serial = 0;
  #nextId: bigint;

  constructor(
    surroundings: Surroundings,
    founding: Membership,
    traitors: readonly bigint[],
    log?: Trace,
  ) {
    const [notary, first] = [new Notary(), genesis(founding)];
    this.world = {
      ...surroundings,
      notary,
      traitors,
      log,
      history: new History(first, notary),
      segmentBytes: surroundings.random.pick([1000, 4000]),
      carry: (from, to, payload) => this.#carry(from, to, payload),
      censors: (id, request) => this.cabal.censors(id, request),
      sourcesFor: (node) => this.#sourcesFor(node),
    };
    this.cabal = new Cabal(this.world);
    this.#nextId = BigInt(founding.nodes.length + 1);
    this.consenters = founding.nodes.map((id) => new Consenter(this.world, id, [first]));
    for (const consenter of this.consenters) this.#startWithin(consenter, 3 * TICK_MS);
  }

  get members(): Consenter[] {
    const { nodes } = this.world.history.tip.membership;
    return this.consenters.filter(({ id }) => nodes.includes(id));
  }

  newRequest(client: string): string {
    return `${client}-${++this.#serial}`;
  }

  /** Hands a request to each node with this probability. */
  submit(text: string, reach = 1): void {
    const { notary, random } = this.world;
    const request = notary.authorize(text);
    for (const node of random.some(this.consenters, reach)) node.submit(request);
  }

  /** Brings up members newly added, with the ledger that they have followed so far. */
  admitNewMembers(): void {
    const { history, note } = this.world;
    for (const id of history.tip.membership.nodes) {
      if (this.consenters.some((consenter) => consenter.id === id)) continue;
      const consenter = new Consenter(this.world, id, [...history.chain]);
      note('member added', `node ${id}`);
      this.consenters.push(consenter);
      this.#startWithin(consenter, 15 * TICK_MS);
    }
  }

  crash(consenter = this.#victim()): void {
    if (!consenter.running) return;
    const { random, note } = this.world;
    const how = random.pick(['kill', 'power', 'power'] as const);
    note('crash', `node ${consenter.id} (${how})`);
    consenter.crash(how);
    this.#startWithin(consenter, random.pick([20, 20 * TICK_MS]));
  }

  blackOut(): void {
    for (const consenter of this.consenters) this.crash(consenter);
  }

  partition(): void {
    const others = this.world.random.some(this.consenters, 0.2);
    isolate(this.world, new Set([this.#victim(), ...others].map(({ id }) => id)));
  }

  /** Stops a round halfway, so that the nodes differ on how far it got. */
  muffle(): void {
    const { random, note } = this.world;
    const all = random.shuffled(this.consenters);
    const spared = random.pick([0, 1, 1, 2, random.between(0, all.length - 1)]);
    const nodes = all.slice(spared).map(({ id }) => id);
    const view = random.chance(0.7) ? all[0].status?.view : undefined;
    this.#muffled = { kind: random.pick(MUFFLED_KINDS), nodes, view };
    note('muffle', `no ${this.#muffled.kind} of view ${view ?? 'any'} reaches nodes ${nodes}`);
  }

  loseKey(): void {
    const victim = this.#victim();
    victim.hasKey = false;
    this.world.note('key lost', `node ${victim.id} cannot sign`);
  }

  heal(): void {
    this.world.note('heal', 'the network is whole');
    this.world.network.heal();
    this.#muffled = undefined;
    for (const consenter of this.consenters) consenter.hasKey = true;
  }

  /** Adds a node, removes one or changes nothing but the sequence, if the traitors stay few enough. */
  reconfigure(): void {
    const { random, history, traitors } = this.world;
    const { membership } = history.tip;
    const leaving = this.#victim().id;
    const { nodes } = membership;
    const next = random.pick([
      [...nodes, this.#nextId++],
      nodes.filter((id) => id !== leaving),
      nodes,
    ]);
    const lying = next.filter((id) => traitors.includes(id)).length;
    if (membership.verificationSequence >= MAX_CHANGES || lying > bftFaults(next.length)) return;
    this.submit(configRequest(membership, next));
  }

  #carry(from: Consenter, to: bigint, payload: Buffer): void {
    const message =
      this.#latest?.payload === payload ? this.#latest.message : this.#observe(from, payload);
    if (this.#isMuffled(to, message)) return;
    if (from.honest) this.world.network.send(from.id, to, payload);
    else this.cabal.relay(from.id, to, message, payload);
  }

  #isMuffled(to: bigint, message: BftMessage): boolean {
    if (!this.#muffled?.nodes.includes(to) || this.#muffled.kind !== kindOf(message)) return false;
    const vote = message.prePrepare ?? message.prepare ?? message.commit;
    return !vote || vote.view <= (this.#muffled.view ?? vote.view);
  }

  #observe(from: Consenter, payload: Buffer): BftMessage {
    const { history, clock, random, log } = this.world;
    const message = BftMessage.decode(payload);
    this.#latest = { payload, message };
    if (!message.heartBeat) log?.(`node ${from.id} sends ${summaryOf(message)}`);
    if (!from.honest) return message;
    try {
      history.sawMessage(from.id, message);
    } catch (error) {
      clock.fail(error);
    }
    this.cabal.overhear(from.id, message, payload);
    if ((message.prepare ?? message.commit ?? message.viewData) && random.chance(this.treachery)) {
      clock.after(random.between(0, 20), () => this.crash(from));
    }
    return message;
  }

  #sourcesFor({ id, tip }: Consenter): Consenter[] {
    const { network, random } = this.world;
    return this.consenters.filter(
      (source) =>
        tip.membership.nodes.includes(source.id) &&
        network.connects(id, source.id) &&
        !random.chance(network.weather.loss) &&
        (source.honest || this.cabal.serves(id)),
    );
  }

  /** Faults strike leaders more than their share. */
  #victim(): Consenter {
    const { random } = this.world;
    const anyone = random.pick(this.consenters);
    const leader = this.consenters.find(({ id }) => id === anyone.status?.leader);
    return (random.chance(0.4) && leader) || anyone;
  }

  #startWithin(consenter: Consenter, latest: number): void {
    const { clock, random, note } = this.world;
    clock.after(random.between(1, latest), () => {
      note('start', `node ${consenter.id}`);
      consenter.start();
    });
  }
}

function summaryOf(message: BftMessage): string {
  const kind = kindOf(message);
  const fields = Object.entries(message[kind as keyof BftMessage] ?? {})
    .filter(([, value]) => value && typeof value !== 'object')
    .map(([name, value]) => `${name}=${String(value).slice(0, 6)}`);
  return [kind, ...fields].join(' ');
}
