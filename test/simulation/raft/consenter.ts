// One simulated orderer: the production replica, driven as a channel's chain drives it.
import type { RaftStatus } from '../../../src/orderer/consensus/raft/core/node.js';
import type { Tuning } from '../../../src/orderer/consensus/raft/core/state.js';
import type { StateMachine } from '../../../src/orderer/consensus/raft/replica-options.js';
import { Replica } from '../../../src/orderer/consensus/raft/replica.js';
import { type Logger, silentLogger } from '../../../src/runtime/logging/logger.js';
import { RaftMessage, RaftMessageType as Type } from '../../../src/wire/pb/raft.js';
import { Host } from '../host.js';
import { type Surroundings, TICK_MS, Violation } from '../world.js';
import { type Block, blockText, type History, parseBlock } from './history.js';

export interface World extends Surroundings {
  readonly history: History;
  readonly tuning: Tuning & {
    segmentBytes: number;
    maxBacklogBytes: number;
    snapshotBytes: number;
  };
  /** A node has just promised something: the worst moment for it to crash. */
  onPromise(consenter: Consenter): void;
}

export class Consenter {
  readonly id: bigint;
  ledger: Block[];
  replica: Replica | undefined;
  running = false;
  /** The latest, even if the node is down. */
  status: RaftStatus | undefined;
  /** Its log is durably whole, and has history: an operator may turn to the next node. */
  settled = false;
  readonly #world: World;
  readonly #host: Host;
  #wholeAt: bigint | undefined;
  /** As leader: the block to build on, once all that was inherited is applied. */
  #building: Block | undefined;

  constructor(world: World, id: bigint, ledger: Block[]) {
    this.#world = world;
    this.id = id;
    this.ledger = ledger;
    this.#host = new Host(world, id);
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
      this.#host.after(period, tick);
    };
    this.#open().then((replica) => {
      this.replica = replica;
      network.attach(this.id, (from, payload) => replica.receive(from, payload));
      tick();
    }, clock.fail);
  }

  crash(how: 'kill' | 'power'): void {
    this.running = false;
    this.replica = this.#building = undefined;
    this.#host.crash(how);
  }

  /** The node comes back with no log, and this ledger. */
  wipe(ledger: Block[]): void {
    this.crash('kill');
    this.#host.replaceDisk();
    this.ledger = ledger;
    this.settled = false;
    this.status = this.#wholeAt = undefined;
    this.#world.history.sawWipe(this.id);
  }

  /** Proposes the next block, if this node is a leader that may. Returns its index. */
  order(serial: number, newMembers?: readonly bigint[]): bigint | undefined {
    const last = this.#building;
    if (!last) return undefined;
    const data = Buffer.from(blockText(last.number + 1, newMembers ?? last.members, serial));
    const index = this.replica?.propose(data);
    if (index !== undefined) this.#building = newMembers ? undefined : parseBlock(index, data);
    return index;
  }

  /** A leader that has applied its whole log finishes any change of members, and then orders. */
  lead(): void {
    const status = this.replica?.status();
    if (status?.role !== 'leader' || this.#building || status.applied < status.lastIndex) return;
    const { members } = this.tip;
    const added = members.find((id) => !status.voters.includes(id));
    const removed = status.voters.find((id) => !members.includes(id));
    if (added) this.replica?.proposeChange({ kind: 'add', id: added });
    else if (removed) this.replica?.proposeChange({ kind: 'remove', id: removed });
    else this.#building = this.tip;
  }

  #open(): Promise<Replica> {
    const { tuning, random, clock } = this.#world;
    const { number, index, text } = this.tip;
    const logger: Logger = {
      ...silentLogger,
      warn: (message, fields) => fields?.error && clock.fail(new Violation(`${fields.error}`)),
    };
    return Replica.open({
      ...tuning,
      id: this.id,
      walDir: '/wal',
      disk: this.#host.mount(),
      origin: { founding: number === 0, applied: index, lastData: () => Buffer.from(text) },
      machine: this.#machine(),
      logger,
      random: random.next,
      snapshotIntervalBytes: () => tuning.snapshotBytes,
      send: (to, payload) => this.#send(to, payload),
      onChange: () => this.#onChange(),
      onFailure: clock.fail,
    });
  }

  #machine(): StateMachine {
    const { history, note } = this.#world;
    const write = (change: () => void): Promise<void> => this.#host.slowly(change);
    return {
      apply: (index, data) => {
        const block = parseBlock(index, data);
        history.sawApplied(this.id, this.ledger.length, block);
        return write(() => this.ledger.push(block));
      },
      restore: (index, data) => {
        const block = parseBlock(index, data);
        history.sawApplied(this.id, block.number, block);
        note('snapshot restored', `node ${this.id} at index ${index}`);
        const missing = history.chain.slice(this.ledger.length, block.number + 1);
        return write(() => this.ledger.push(...missing));
      },
      membersChanged: () => undefined,
      members: () => this.tip.members,
    };
  }

  #send(to: bigint, payload: Buffer): boolean {
    const message = RaftMessage.decode(payload);
    this.#world.history.sawMessage(this.id, message);
    const isAnswer = message.type === Type.APPEND_RESPONSE || message.type === Type.VOTE_RESPONSE;
    if (isAnswer && !message.reject) this.#world.onPromise(this);
    return this.#world.network.send(this.id, to, payload);
  }

  #onChange(): void {
    const [before, status] = [this.status, this.replica?.status()];
    if (!status) return;
    const { role, term, leader, recovery, applied, lastIndex } = (this.status = status);
    if (role !== before?.role || term !== before.term) {
      this.#building = undefined;
      this.#world.note(role, `node ${this.id} in term ${term}, with ${lastIndex} entries`);
    }
    if (recovery?.phase !== before?.recovery?.phase) {
      this.#world.note(recovery?.phase ?? 'recovered', `node ${this.id}`);
    }
    this.#wholeAt = recovery ? undefined : (this.#wholeAt ?? (leader && lastIndex));
    this.settled = this.#wholeAt !== undefined && (this.settled || applied > this.#wholeAt);
    this.#world.history.sawStatus(this.id, status);
  }
}
