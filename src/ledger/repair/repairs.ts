import pLimit from 'p-limit';

import { HsmError } from '../../crypto/errors.js';
import { Backoff } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { isDiskFull, isStorageFault } from './faults.js';
import type { DatabaseKeeper } from './keeper.js';

/** Follows the reason of a channel that `schedule` has accepted. */
export const RETRYING = '. The node tries again by itself';

const PAUSES = { initialMs: 250, maxMs: 15_000 };
/** A channel that fails again sooner than this after a repair goes on backing off. */
const RELAPSE_MS = 60_000;
/** Stands for the databases, which need mending even if no channel does. No channel has this name. */
const DATABASES = '';

export interface RepairOptions {
  readonly keeper: DatabaseKeeper | undefined;
  readonly logger: Logger;
  /** Stops every channel that is running, and resolves once no stopped channel has a store open. */
  readonly stopAll: (cause: Error) => Promise<void>;
  /** Recovers a stopped channel and serves it. If that fails, it calls `schedule` again. */
  readonly reopen: (channelId: string) => Promise<void>;
}

interface Case {
  readonly backoff: Backoff;
  triedAtMs: number;
  timer?: NodeJS.Timeout | undefined;
}

/** Opens again, one at a time and for as long as it takes, the channels that a fault has stopped. */
export class Repairs {
  readonly #options: RepairOptions;
  readonly #cases = new Map<string, Case>();
  readonly #inTurn = pLimit(1);
  #release = (): void => undefined;
  #stopped = false;

  constructor(options: RepairOptions) {
    this.#options = options;
    const released = new Promise<void>((resolve) => (this.#release = resolve));
    void this.#inTurn(() => released);
    options.keeper?.onFailure((failure) => {
      if (this.#stopped) return;
      void options.stopAll(failure);
      this.schedule(DATABASES, failure);
    });
  }

  /** Nothing is tried until the node is ready for channels to open. */
  start(): void {
    this.#release();
  }

  /** Says whether the channel will be tried again: only a fault of storage or an HSM can pass. */
  schedule(channelId: string, fault: unknown): boolean {
    if (this.#stopped || !(isStorageFault(fault) || fault instanceof HsmError)) return false;
    this.#tryLater(channelId, fault);
    this.#options.keeper?.suspect(fault);
    return true;
  }

  /** Waits for the attempt in hand. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const { timer } of this.#cases.values()) clearTimeout(timer);
    this.#release();
    await this.#inTurn(() => undefined);
  }

  #tryLater(channelId: string, fault: unknown): void {
    if (this.#stopped) return;
    const known = this.#cases.get(channelId) ?? { backoff: new Backoff(PAUSES), triedAtMs: 0 };
    this.#cases.set(channelId, known);
    if (known.timer === undefined) {
      if (Date.now() - known.triedAtMs > RELAPSE_MS) known.backoff.reset();
      const attempt = (): Promise<void> => this.#attempt(channelId, known, fault);
      known.timer = setTimeout(() => void this.#inTurn(attempt), known.backoff.next());
    }
  }

  async #attempt(channelId: string, known: Case, fault: unknown): Promise<void> {
    const { keeper, logger, stopAll, reopen } = this.#options;
    if (this.#stopped) return;
    known.timer = undefined;
    known.triedAtMs = Date.now();
    try {
      if (isDiskFull(fault) && (await keeper?.isShortOfRoom())) {
        this.#tryLater(channelId, fault);
        return;
      }
      if (keeper?.failure) {
        await stopAll(keeper.failure);
        await keeper.mend();
        logger.info('Opened the databases again');
      }
      if (channelId !== DATABASES) await reopen(channelId);
    } catch (error) {
      const cause = error instanceof Error ? (error.cause ?? error) : error;
      logger.warn(`Cannot open the databases yet: ${messageOf(cause)}`);
      this.#tryLater(channelId, fault);
    }
    known.triedAtMs = Date.now();
  }
}
