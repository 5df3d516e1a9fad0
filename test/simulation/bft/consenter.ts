// One simulated orderer: the production replica, driven as a channel's chain drives it.
import type { Request } from '../../../src/orderer/consensus/bft/core/application.js';
import type { BftStatus } from '../../../src/orderer/consensus/bft/core/node.js';
import { BftReplica } from '../../../src/orderer/consensus/bft/replica.js';
import { type Logger, silentLogger } from '../../../src/runtime/logging/logger.js';
import { Host } from '../host.js';
import { type Surroundings, TICK_MS } from '../world.js';
import { SimulatedApplication } from './application.js';
import { type Block, type Notary, requestOf } from './blocks.js';
import type { History } from './history.js';

/** Marks a forwarded request on the wire. No protobuf message starts with this byte. */
const FORWARDED = Buffer.of(0);

export interface World extends Surroundings {
  readonly notary: Notary;
  readonly history: History;
  readonly segmentBytes: number;
  readonly traitors: readonly bigint[];
  /** Takes what the replicas log, if the run is traced. */
  readonly log: ((line: string) => void) | undefined;
  /** Carries a replica's message, through whatever is done to it on the way. */
  carry(from: Consenter, to: bigint, payload: Buffer): void;
  /** Whether a node pretends not to have had a request. */
  censors(id: bigint, request: string): boolean;
  /** The nodes that would give this one their blocks at the moment. */
  sourcesFor(node: Consenter): Consenter[];
}

export class Consenter {
  readonly id: bigint;
  /** A traitor runs an honest replica too, whose messages the cabal rewrites. */
  readonly honest: boolean;
  readonly host: Host;
  readonly ledger: Block[];
  replica: BftReplica | undefined;
  running = false;
  hasKey = true;
  /** The latest, even if the node is down. */
  status: BftStatus | undefined;
  readonly #world: World;

  constructor(world: World, id: bigint, ledger: Block[]) {
    this.#world = world;
    this.id = id;
    this.honest = !world.traitors.includes(id);
    this.host = new Host(world, id);
    this.ledger = ledger;
  }

  get tip(): Block {
    return this.ledger[this.ledger.length - 1];
  }

  start(): void {
    const { clock, network, random } = this.#world;
    this.running = true;
    const period = TICK_MS + random.between(-5, 5);
    const tick = (): void => {
      this.replica?.tick();
      this.host.after(period, tick);
    };
    this.#open().then((replica) => {
      this.replica = replica;
      network.attach(this.id, (from, payload) => {
        if (payload[0] === FORWARDED[0]) this.submit(requestOf(payload.toString('utf8', 1)));
        else replica.receive(from, payload);
      });
      this.host.after(0, tick);
    }, clock.fail);
  }

  crash(how: 'kill' | 'power'): void {
    this.running = false;
    this.replica = undefined;
    this.host.crash(how);
  }

  submit(request: Request): void {
    const { notary, censors } = this.#world;
    if (!notary.isValid(request.id, this.tip.membership) || censors(this.id, request.id)) return;
    this.replica?.submit(request);
  }

  /** Puts the node's next block before the checks. */
  report(block: Block): void {
    const { history, clock, note, log } = this.#world;
    try {
      if (!this.honest || !history.sawDecision(this.id, this.tip, block)) return;
    } catch (error) {
      return clock.fail(error);
    }
    log?.(
      `node ${this.id} is first to decide block ${block.number}: ${block.last.proposal.payload}`,
    );
    if (block.membership !== this.tip.membership)
      note('reconfigured', block.membership.nodes.join(','));
  }

  #open(): Promise<BftReplica> {
    const { clock, network, segmentBytes, note } = this.#world;
    let wishes = 0;
    return BftReplica.open({
      id: this.id,
      walDir: '/wal',
      segmentBytes,
      disk: this.host.mount(),
      ledger: this.tip,
      application: new SimulatedApplication(this.#world, this),
      network: {
        send: (to, payload) => this.#world.carry(this, to, payload),
        forward: (to, request) => network.send(this.id, to, Buffer.concat([FORWARDED, request])),
      },
      logger: this.#logger(),
      now: () => clock.now,
      wakeIn: (ms) => {
        const wish = ++wishes;
        this.host.after(Math.max(ms, 1), () => wish === wishes && this.replica?.tick());
      },
      onChange: () => this.#onChange(),
      onFailure: clock.fail,
      onEvent: ({ kind }) =>
        kind === 'censored' && note('complaint of censorship', `node ${this.id}`),
    });
  }

  #logger(): Logger {
    const { log } = this.#world;
    if (!log) return silentLogger;
    const write = (message: string, fields = {}): void =>
      log(
        [
          `node ${this.id} logs: ${message}`,
          ...Object.entries(fields).map((it) => it.join('=')),
        ].join(' '),
      );
    return { ...silentLogger, debug: write, info: write, warn: write, error: write };
  }

  #onChange(): void {
    const [before, status] = [this.status, this.replica?.status()];
    if (!status) return;
    const { note } = this.#world;
    const { view, leader, blacklist, evicted } = (this.status = status);
    if (!before || !this.honest) return;
    if (view > before.view)
      note('view entered', `node ${this.id} in view ${view}, led by ${leader}`);
    if (blacklist.length > before.blacklist.length)
      note('blacklisted', `${blacklist} at node ${this.id}`);
    if (evicted && !before.evicted) note('evicted', `node ${this.id}`);
  }
}
