// One channel's BFT participant: the core, its log and the application, joined in the order that
// safety needs. It has no timer and no socket: the caller ticks it and carries its messages.
import type { LogFields, Logger, LogLevel } from '../../../runtime/logging/logger.js';
import { Repeats } from '../../../runtime/logging/repeats.js';
import { DecodeError } from '../../../wire/errors.js';
import { BftMessage } from '../../../wire/pb/bft.js';
import type { Request } from './core/application.js';
import { BftNode, type BftStatus } from './core/node.js';
import type { Admission } from './core/seams.js';
import type { Addressed, Job, Output, Stored } from './core/state.js';
import type { ReplicaOptions } from './replica-options.js';
import { BftStorage } from './storage.js';

/** Past this many messages waiting for a stalled disk, further ones are dropped. */
const MAX_HELD_MESSAGES = 4096;
/** Of a message that holds no proposal. */
const MAX_SMALL_MESSAGE_BYTES = 64 * 1024;
/** A proposal's transactions are one field, so only signatures add to the count. */
const MAX_MESSAGE_FIELDS = 10_000;

const SENDER_REMINDER_MS = 10_000;

type Note = (level: LogLevel, text: string, fields?: LogFields) => void;

/** What waits for a write. */
interface Held {
  readonly messages: Addressed[];
  readonly jobs: Job[];
}

export class BftReplica {
  readonly #options: ReplicaOptions;
  readonly #node: BftNode;
  readonly #storage: BftStorage;
  readonly #note: Note;
  readonly #halt = new AbortController();
  /** Oldest first, which is the order in which they become durable. */
  readonly #writes: Held[] = [];
  readonly #running = new Set<Promise<void>>();
  #heldMessages = 0;
  #reported: BftStatus | undefined;

  /**
   * Reads the log, or begins one. Throws, with instructions, if it is damaged.
   * Nothing is sent, delivered or reported before the first call of another method.
   */
  static async open(options: ReplicaOptions): Promise<BftReplica> {
    const { disk, logger, network } = options;
    const { storage, stored } = await BftStorage.open(disk, options, logger);
    const note = notesTo(logger);
    try {
      const node = new BftNode(
        {
          ...options,
          forward: (to, request) => network.forward(to, request),
          note,
        },
        stored,
      );
      return new BftReplica(options, node, storage, note);
    } catch (error) {
      await storage.close();
      throw error;
    }
  }

  private constructor(options: ReplicaOptions, node: BftNode, storage: BftStorage, note: Note) {
    this.#note = note;
    this.#options = options;
    this.#node = node;
    this.#storage = storage;
  }

  status(): BftStatus {
    return this.#node.status();
  }

  get logFiles(): number {
    return this.#storage.files;
  }

  /** Whether the request is in the pool. */
  has(id: string): boolean {
    return this.#node.pool.get(id) !== undefined;
  }

  /** The requests that have been taken and not decided, oldest first. */
  pending(): Request[] {
    return this.#node.pool.all();
  }

  tick(): void {
    this.#act(() => this.#node.tick());
  }

  /** Takes a request that the caller has just found valid under the configuration in force. */
  submit(request: Request): Admission | 'stopped' {
    if (this.#halt.signal.aborted) return 'stopped';
    try {
      const admission = this.#node.submit(request);
      if (this.#flush()) this.#report();
      return admission;
    } catch (error) {
      this.#fail(error);
      return 'stopped';
    }
  }

  /** Takes a message from an authenticated node. A malformed one is logged and dropped. */
  receive(from: bigint, payload: Buffer): void {
    let message: BftMessage;
    try {
      message = parseMessage(payload);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.#note('warn', 'Dropped a BFT message', { from, error });
      return;
    }
    this.#act(() => this.#node.step(from, message, payload.length));
  }

  /** Waits for a delivery or a sync under way, so the application must not await this. */
  async stop(): Promise<void> {
    this.#halt.abort();
    await Promise.all(this.#running);
    await this.#storage.close();
  }

  #act(action: () => void): void {
    if (this.#halt.signal.aborted) return;
    try {
      action();
      this.#flush();
      this.#report();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Returns whether the core had any output. */
  #flush(): boolean {
    const output = this.#node.takeOutput();
    if (output?.write) this.#persist(output.write);
    if (output) this.#route(output);
    return output !== undefined;
  }

  #route({ messages, jobs }: Output): void {
    const awaited = this.#writes.at(-1);
    for (const message of messages) {
      if (!awaited) this.#send(message);
      else if (this.#heldMessages < MAX_HELD_MESSAGES) {
        awaited.messages.push(message);
        this.#heldMessages++;
      }
    }
    for (const job of jobs) {
      if (awaited && job.needsSync) awaited.jobs.push(job);
      else this.#run(job);
    }
  }

  #persist(write: Stored): void {
    const pending: Held = { messages: [], jobs: [] };
    this.#writes.push(pending);
    const release = (): void => {
      for (const held of this.#writes.splice(0, this.#writes.indexOf(pending) + 1)) {
        this.#heldMessages -= held.messages.length;
        for (const message of held.messages) this.#send(message);
        for (const job of held.jobs) this.#run(job);
      }
    };
    this.#storage.save(write).then(
      () => this.#act(release),
      (error: unknown) => this.#fail(error),
    );
  }

  #send({ to, message }: Addressed): void {
    const payload = BftMessage.encode(message);
    for (const id of to) this.#options.network.send(id, payload);
  }

  #run(job: Job): void {
    const running = job.run(this.#halt.signal).then(
      (result) => {
        this.#running.delete(running);
        this.#act(() => this.#node.finish(result));
      },
      (error: unknown) => {
        this.#running.delete(running);
        this.#fail(error);
      },
    );
    this.#running.add(running);
  }

  #report(): void {
    const [before, status] = [this.#reported, this.#node.status()];
    this.#reported = status;
    if (!before || REPORTED.some((key) => before[key] !== status[key])) this.#options.onChange();
  }

  #fail(error: unknown): void {
    if (this.#halt.signal.aborted) return;
    this.#halt.abort();
    this.#options.onFailure(error);
  }
}

/** The rest of a status changes only together with one of these. */
const REPORTED = ['view', 'nextView', 'sequence', 'phase', 'syncing', 'poolSize'] as const;

/** Throws `DecodeError`. A message is kept as views into its bytes, so padding counts too. */
export function parseMessage(payload: Buffer): BftMessage {
  const message = BftMessage.decodeUpTo(MAX_MESSAGE_FIELDS, payload);
  const mayBeLarge = message.prePrepare ?? message.viewData ?? message.newView;
  if (!mayBeLarge && payload.length > MAX_SMALL_MESSAGE_BYTES) {
    throw new DecodeError(
      `a message without a proposal has ${payload.length} bytes, over ${MAX_SMALL_MESSAGE_BYTES}`,
    );
  }
  return message;
}

/** A warning about a sender is not repeated at once, or a liar could fill the log. */
function notesTo(logger: Logger): Note {
  const repeats = new Repeats(SENDER_REMINDER_MS);
  return (level, text, fields) => {
    const from = level === 'warn' ? fields?.from : undefined;
    if (typeof from !== 'bigint' || repeats.isNews(`${from} ${text}`)) logger[level](text, fields);
  };
}
