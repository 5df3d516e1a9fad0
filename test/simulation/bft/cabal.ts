// The traitors, under one mind. Each runs an honest replica, whose messages pass through here.
import { BftMessage, type ViewChange } from '../../../src/wire/pb/bft.js';
import type { Consenter, World } from './consenter.js';
import { Equivocation } from './equivocation.js';
import { Forgery } from './forgery.js';
import { Intelligence, type Offer, type Outgoing } from './intelligence.js';

const TACTICS = ['equivocate', 'censor', 'forge', 'replay', 'stay silent'] as const;
type Tactic = (typeof TACTICS)[number];

/** The client whose requests a censor drops. */
export const VICTIM = 'victim';

export const kindOf = (message: Outgoing): string =>
  Object.keys(message).find((kind) => message[kind as keyof Outgoing]) ?? 'nothing';

export class Cabal {
  readonly #world: World;
  readonly #known: Intelligence;
  readonly #equivocation: Equivocation;
  readonly #forgery: Forgery;
  #repertoire: readonly Tactic[];
  #tactics: readonly Tactic[] = [];
  /** The honest nodes that are told the other story, and those that are told nothing. */
  #deceived: readonly bigint[] = [];
  #shunned: readonly bigint[] = [];
  /** The probability that a message is forged, while that is a tactic. */
  #boldness = 0;
  /** What each node was last given the traitors' votes for. */
  readonly #endorsed = new Map<bigint, Offer>();

  constructor(world: World) {
    const { random, traitors } = world;
    this.#world = world;
    this.#known = new Intelligence(world);
    this.#equivocation = new Equivocation(this.#known);
    this.#forgery = new Forgery(this.#known);
    this.#repertoire =
      traitors.length > 0 ? [random.pick(TACTICS), ...random.some(TACTICS, 0.4)] : [];
    this.replot();
  }

  /** Changes tactics and targets. */
  replot(): void {
    const { random, history, traitors, log } = this.#world;
    const honest = history.tip.membership.nodes.filter((id) => !traitors.includes(id));
    this.#tactics = [...new Set(random.some(this.#repertoire, 0.8))];
    this.#deceived = random.some(honest);
    this.#shunned = random.some(honest, random.pick([0.3, 0.6, 1]));
    this.#boldness = random.pick([0.1, 0.5, 1]);
    log?.(
      `traitors [${traitors}] will [${this.#tactics}], deceive [${this.#deceived}] and shun [${this.#shunned}]`,
    );
  }

  /** From here on, the traitors do as their replicas say. */
  reform(): void {
    this.#tactics = this.#repertoire = [];
  }

  censors(id: bigint, request: string): boolean {
    const { traitors, note } = this.#world;
    if (!this.#does('censor') || !traitors.includes(id) || !request.startsWith(VICTIM))
      return false;
    note('traitor censors', `node ${id} drops ${request}`);
    return true;
  }

  /** Whether a traitor would give its blocks to this node. */
  serves(id: bigint): boolean {
    return (
      this.#tactics.length === 0 || (!this.#shunned.includes(id) && this.#world.random.chance(0.5))
    );
  }

  /** Sees each message of an honest node, and backs whatever that node votes for. */
  overhear(from: bigint, message: BftMessage, payload: Buffer): void {
    if (this.#repertoire.length === 0) return;
    this.#known.overhear(from, message, payload);
    const vote = message.prepare ?? message.commit;
    if (!this.#does('equivocate') || this.#isSilentTo(from)) return;
    if (vote) this.#endorse(from, vote);
    if (message.viewChange?.confirmation?.digest) this.#confirm(from, message.viewChange);
  }

  /** Sends what the cabal makes of a message from a traitor's replica. */
  relay(from: bigint, to: bigint, message: BftMessage, payload: Buffer): void {
    const { network, traitors, random, note } = this.#world;
    if (this.#repertoire.length > 0) this.#known.overhear(from, message, payload);
    if (traitors.includes(to)) return void network.send(from, to, payload);
    if (this.#isSilentTo(to))
      return note('traitor is silent', `${kindOf(message)}, ${from} to ${to}`);
    if (this.#does('forge') && random.chance(this.#boldness)) {
      if (this.#lie('forges', from, to, this.#forgery.rewrite(from, message))) return;
    }
    if (this.#does('equivocate')) {
      if (message.prepare ?? message.commit ?? message.viewChange?.confirmation?.digest) return;
      const lies = this.#equivocation.rewrite(from, message, this.#deceived.includes(to));
      for (const lie of lies) this.#lie('equivocates', from, to, lie);
      if (lies.length > 0) return;
    }
    network.send(from, to, payload);
  }

  /** Says something unasked: an old message of anybody's, a broken one or an invented one. */
  meddle(target: Consenter): void {
    const { network, random, traitors, note } = this.#world;
    const { overheard } = this.#known;
    if (overheard.length === 0 || !target.status || !target.honest) return;
    const [from, to, old] = [random.pick(traitors), target.id, random.pick(overheard)];
    if (this.#does('replay')) {
      note('traitor replays', `${from} to ${to}`);
      network.send(from, to, old);
    }
    if (this.#does('forge')) {
      network.send(from, to, this.#forgery.garble(old));
      const invented = this.#forgery.invent(from, target.status.view, target.status.sequence);
      this.#lie('forges', from, to, invented);
    }
    if (this.#does('equivocate')) {
      // Without a confirmation, the vote passes for one of Fabric's.
      const confirmation = random.pick([undefined, {}, {}]);
      const viewChange = { nextView: target.status.view + 1n, confirmation };
      for (const id of traitors) network.send(id, to, BftMessage.encode({ viewChange }));
    }
  }

  #endorse(to: bigint, { view, seq, digest }: Offer): void {
    const { network, traitors } = this.#world;
    const last = this.#endorsed.get(to);
    if (last?.view === view && last.digest === digest) return;
    this.#endorsed.set(to, { view, seq, digest });
    for (const id of traitors) {
      for (const vote of this.#equivocation.endorse(id, { view, seq, digest })) {
        network.send(id, to, BftMessage.encode(vote));
      }
    }
  }

  /** Tells a node that what it has chosen in a view change is locked. */
  #confirm(to: bigint, { nextView, confirmation }: ViewChange): void {
    const viewChange = { nextView, confirmation: { ...confirmation, locked: true } };
    for (const id of this.#world.traitors) this.#lie('equivocates', id, to, { viewChange });
  }

  #lie(verb: string, from: bigint, to: bigint, lie: Outgoing | undefined): boolean {
    if (!lie) return false;
    this.#world.note(`traitor ${verb} ${kindOf(lie)}`, `${from} to ${to}`);
    this.#world.network.send(from, to, BftMessage.encode(lie));
    return true;
  }

  #isSilentTo(id: bigint): boolean {
    return this.#does('stay silent') && this.#shunned.includes(id);
  }

  #does(tactic: Tactic): boolean {
    return this.#tactics.includes(tactic);
  }
}
