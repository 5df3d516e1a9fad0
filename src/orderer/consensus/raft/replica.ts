// One channel's Raft participant: the core, its storage and the state machine, joined in the order
// that safety needs. It has no timer and no socket: the caller ticks it and carries its messages.
import { DecodeError } from '../../../wire/errors.js';
import { RaftMessage } from '../../../wire/pb/raft.js';
import { type MemberChange, needsSync, parseMessage } from './core/messages.js';
import { RaftNode, type RaftStatus } from './core/node.js';
import { startingState } from './core/origin.js';
import type { Write } from './core/state.js';
import { Applier } from './replica-applier.js';
import type { ReplicaOptions } from './replica-options.js';
import { explainRecovery } from './replica-recovery.js';
import { RaftStorage } from './storage.js';

const DEFAULT_MAX_BACKLOG_BYTES = 256 * 1024 * 1024;
/** Past this many messages waiting for a stalled disk, what arrives is dropped. */
const MAX_HELD_MESSAGES = 4096;

interface PendingWrite extends Pick<Write, 'blocksFrom' | 'commitsChange'> {
  /** Messages that promise this write or an earlier one. */
  readonly held: RaftMessage[];
}

export class Replica {
  readonly #options: ReplicaOptions;
  readonly #node: RaftNode;
  readonly #storage: RaftStorage;
  readonly #applier: Applier;
  readonly #halt = new AbortController();
  /** Oldest first, which is the order in which they become durable. */
  readonly #writes: PendingWrite[] = [];
  #heldMessages = 0;
  /** Ticks for which writes have waited with none becoming durable. */
  #stalledTicks = 0;
  #reported = '';

  /**
   * Reads the log, or begins one. Throws, with instructions, if it is damaged.
   * Nothing is sent, applied or reported before the first call of another method.
   */
  static async open(options: ReplicaOptions): Promise<Replica> {
    const { storage, found } = await RaftStorage.open(options.disk, options, options.logger);
    try {
      const { id, machine, origin } = options;
      const state = startingState({ id, members: machine.members(), origin, ...found });
      if (state !== found.stored) await storage.replace(state);
      const members = (): readonly bigint[] => machine.members();
      const node = new RaftNode({ ...options, members, ledgerIndex: origin.applied }, state);
      return new Replica(options, node, storage);
    } catch (error) {
      await storage.close();
      throw error;
    }
  }

  private constructor(options: ReplicaOptions, node: RaftNode, storage: RaftStorage) {
    this.#options = options;
    this.#node = node;
    this.#storage = storage;
    this.#applier = new Applier(options, node, {
      signal: this.#halt.signal,
      isDurable: (index) => this.#writes.every(({ blocksFrom: from }) => !from || index < from),
      onApplied: () => this.#flush(),
      onFailure: (error) => this.#fail(error),
    });
  }

  /** A leader may build on the state machine once `applied` has reached `lastIndex`. */
  status(): RaftStatus {
    return this.#node.status();
  }

  /** While this node may have forgotten what it promised: what it waits for, and the remedy. */
  recoveryNotice(): string | undefined {
    const { recovery } = this.status();
    return recovery && explainRecovery(recovery, this.#options.walDir);
  }

  tick(): void {
    if (this.#writes.length > 0) this.#stalledTicks++;
    this.#act(() => this.#node.tick());
  }

  /** Takes a message from an authenticated node. A malformed one is logged and dropped. */
  receive(from: bigint, payload: Buffer): void {
    if (this.#heldMessages >= MAX_HELD_MESSAGES) return;
    let message: RaftMessage;
    try {
      message = parseMessage(payload, from, this.#options.id);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.#options.logger.warn('Dropped a Raft message', { from, error });
      return;
    }
    if (message.entries.length > 0 && this.#isSwamped()) return;
    this.#act(() => this.#node.step(message));
  }

  /**
   * Appends non-empty `data` and returns its index, which it keeps only if it commits.
   * Refused on a node that does not lead, is handing over, or has too much still to apply.
   */
  propose(data: Buffer): bigint | undefined {
    if (this.#isBacklogged()) return undefined;
    return this.#act(() => this.#node.propose(data));
  }

  /** Also refused until the last change, and all that the leader inherited, has been applied. */
  proposeChange(change: MemberChange): bigint | undefined {
    return this.#act(() => this.#node.proposeChange(change));
  }

  /** Stands for election without waiting for the timeout. A live leader is not disturbed. */
  campaign(): void {
    this.#act(() => this.#node.campaign());
  }

  /**
   * Starts to hand over, by default to the active follower that is furthest along, and returns to
   * whom. `status().transferee` clears when it is done, or given up after an election timeout.
   */
  transferLeadership(to?: bigint): bigint | undefined {
    return this.#act(() => this.#node.transferLeadership(to));
  }

  /** Says that messages to a node were lost, so that replication to it stops running ahead. */
  reportUnreachable(id: bigint): void {
    this.#node.reportUnreachable(id);
  }

  /** Waits for the entry being applied, so the state machine must not await this. */
  async stop(): Promise<void> {
    this.#halt.abort();
    await this.#applier.idle();
    await this.#storage.close();
  }

  /** Only a backlog that drains by itself counts: the rest needs the leader's next append. */
  #isSwamped(): boolean {
    const draining = this.#writes.length > 0 || this.#applier.busy;
    return draining && this.#isBacklogged();
  }

  #isBacklogged(): boolean {
    return this.#node.backlogBytes > (this.#options.maxBacklogBytes ?? DEFAULT_MAX_BACKLOG_BYTES);
  }

  /** A leader that cannot write applies nothing, and its heartbeats would keep others from leading. */
  #isDiskHung(): boolean {
    return this.#stalledTicks > this.#options.electionTicks;
  }

  #act<T>(action: () => T): T | undefined {
    if (this.#halt.signal.aborted) return undefined;
    try {
      const result = action();
      this.#flush();
      return result;
    } catch (error) {
      this.#fail(error);
      return undefined;
    }
  }

  #flush(): void {
    const { write, messages } = this.#node.takeOutput();
    if (write) this.#persist(write);
    const awaited = this.#writes.at(-1);
    const holdAll = this.#isDiskHung() || this.#writes.some(({ commitsChange }) => commitsChange);
    const due: RaftMessage[] = [];
    for (const message of messages) {
      if (awaited && (holdAll || needsSync(message))) {
        awaited.held.push(message);
        this.#heldMessages++;
      } else due.push(message);
    }
    if (this.#dispatch(due)) return this.#flush();
    this.#applier.wake();
    this.#report();
  }

  #persist(write: Write): void {
    const { blocksFrom, commitsChange } = write;
    const pending: PendingWrite = { blocksFrom, commitsChange, held: [] };
    const timed = this.#options.timeWrite?.();
    this.#writes.push(pending);
    const synced = (): void => {
      timed?.();
      this.#stalledTicks = 0;
      for (const { held } of this.#writes.splice(0, this.#writes.indexOf(pending) + 1)) {
        this.#heldMessages -= held.length;
        this.#dispatch(held);
      }
    };
    this.#storage.save(write).then(
      () => this.#act(synced),
      (error: unknown) => this.#fail(error),
    );
  }

  /** Returns whether any message was this node's own vote or acknowledgement. */
  #dispatch(messages: readonly RaftMessage[]): boolean {
    let stepped = false;
    for (const message of messages) {
      if (message.to === this.#options.id) {
        this.#node.step(message);
        stepped = true;
      } else if (!this.#options.send(message.to, RaftMessage.encode(message))) {
        this.#node.reportUnreachable(message.to);
      }
    }
    return stepped;
  }

  #report(): void {
    const summary = this.#node.summary();
    if (summary === this.#reported) return;
    this.#reported = summary;
    this.#options.onChange();
  }

  #fail(error: unknown): void {
    if (this.#halt.signal.aborted) return;
    this.#halt.abort();
    this.#options.onFailure(error);
  }
}
