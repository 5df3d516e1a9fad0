// The clients, the operator and the accidents of a simulated cluster.
import { MAX_DELAY_MS } from '../network.js';
import { isolate, TICK_MS } from '../world.js';
import { Consenter, type World } from './consenter.js';
import type { Block } from './history.js';

const MAX_MEMBERS = 5;

export class Operator {
  /** Removed nodes stay, and keep running: they must do no harm. */
  readonly consenters: Consenter[];
  readonly #world: World;
  #serial = 0;
  #nextId: bigint;
  /** The highest index at which a config block was proposed. */
  #configIndex = 0n;
  #wiped: Consenter | undefined;

  constructor(world: World) {
    const { tip } = world.history;
    this.#world = world;
    this.#nextId = BigInt(tip.members.length + 1);
    this.consenters = tip.members.map((id) => new Consenter(world, id, [tip]));
    for (const consenter of this.consenters) this.#startWithin(consenter, 0, 10 * TICK_MS);
  }

  get members(): Consenter[] {
    return this.consenters.filter(({ id }) => this.#world.history.tip.members.includes(id));
  }

  /** Offers a block to every node that thinks it leads, and brings up members newly added. */
  order(): void {
    const { history, note } = this.#world;
    for (const consenter of this.consenters) {
      consenter.lead();
      consenter.order(++this.#serial);
    }
    for (const id of history.tip.members) {
      if (this.consenters.some((consenter) => consenter.id === id)) continue;
      const consenter = new Consenter(this.#world, id, [...history.chain]);
      note('member added', `node ${id}`);
      this.consenters.push(consenter);
      this.#startWithin(consenter, 0, 15 * TICK_MS);
    }
  }

  crash(consenter = this.#victim()): void {
    if (!consenter.running) return;
    const { random, note } = this.#world;
    const how = random.pick(['kill', 'power', 'power'] as const);
    note('crash', `node ${consenter.id} (${how})`);
    consenter.crash(how);
    this.#startWithin(consenter, 1, random.pick([20, 20 * TICK_MS]));
  }

  blackOut(): void {
    for (const consenter of this.consenters) this.crash(consenter);
  }

  partition(): void {
    const { random } = this.#world;
    const side = new Set([this.#victim().id]);
    if (random.chance(0.4)) side.add(random.pick(this.consenters).id);
    isolate(this.#world, side);
  }

  heal(): void {
    this.#world.note('heal', 'the network is whole');
    this.#world.network.heal();
  }

  transfer(): void {
    const { random, note } = this.#world;
    const leader = this.#leader();
    const chosen = random.chance(0.5) ? random.pick(this.members).id : undefined;
    const to = leader?.replica?.transferLeadership(chosen);
    if (to) note('transfer', `from node ${leader?.id} to node ${to}`);
  }

  changeMembers(): void {
    const { random, note } = this.#world;
    const leader = this.#leader();
    if (!leader || this.#wiped?.settled === false) return;
    const { members } = leader.tip;
    const grow = members.length === 1 || (members.length < MAX_MEMBERS && random.chance(0.5));
    const leaving = random.pick(members);
    const next = grow ? [...members, this.#nextId++] : members.filter((id) => id !== leaving);
    const index = leader.order(++this.#serial, next);
    if (index === undefined) return;
    if (index > this.#configIndex) this.#configIndex = index;
    note('members proposed', `${next.join(',')} at index ${index}`);
  }

  /** Within the rules of the manual: one at a time, and only once a block follows any change. */
  wipe(): void {
    const { random, history } = this.#world;
    const victim = this.#victim();
    const { members, index } = history.tip;
    const isSteady = (it: Consenter): boolean =>
      it.settled &&
      isSameSet(it.status?.voters ?? [], members) &&
      isSameSet(it.tip.members, members);
    if (!victim.running || !members.includes(victim.id) || index <= this.#configIndex) return;
    if (members.length < 2 || this.members.filter(isSteady).length < members.length) return;
    const ledgers = [victim.ledger, [...history.chain]];
    if (this.#configIndex === 0n) ledgers.push(history.chain.slice(0, 1));
    this.#reinstall('wipe', victim, random.pick(ledgers));
  }

  /** What a recovering node asks for when the members that it consults have since changed. */
  rejoinOutdated(): void {
    const { chain, tip } = this.#world.history;
    for (const it of this.members) {
      const isOutdated = it.status?.recovery && !isSameSet(it.tip.members, tip.members);
      if (it.running && isOutdated) this.#reinstall('rejoin', it, [...chain]);
    }
  }

  #reinstall(why: string, victim: Consenter, ledger: Block[]): void {
    victim.wipe(ledger);
    this.#wiped = victim;
    this.#world.note(why, `node ${victim.id}, left with ${ledger.length} blocks`);
    this.#startWithin(victim, MAX_DELAY_MS + 1, MAX_DELAY_MS + 3 * TICK_MS);
  }

  #leader(): Consenter | undefined {
    const leaders = this.consenters.filter((it) => it.replica && it.status?.role === 'leader');
    return leaders.length > 0 ? this.#world.random.pick(leaders) : undefined;
  }

  /** Faults strike leaders more than their share. */
  #victim(): Consenter {
    const { random } = this.#world;
    return (random.chance(0.4) && this.#leader()) || random.pick(this.consenters);
  }

  #startWithin(consenter: Consenter, earliest: number, latest: number): void {
    const { clock, random, note } = this.#world;
    clock.after(random.between(earliest, latest), () => {
      note('start', `node ${consenter.id}`);
      consenter.start();
    });
  }
}

export function isSameSet(a: readonly bigint[], b: readonly bigint[]): boolean {
  return a.length === b.length && a.every((id) => b.includes(id));
}
