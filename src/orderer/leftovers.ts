import { Rejection } from '../deliver/rejection.js';
import { sleep } from '../runtime/backoff.js';
import type { Logger } from '../runtime/logging/logger.js';
import { openEnvelope } from '../wire/envelope.js';
import { messageOf } from '../wire/errors.js';
import { type Envelope, Status } from '../wire/pb/common.js';
import { takesOwnBlock } from './consensus/config-messages.js';
import type { Chain } from './consensus/consensus.js';

const RETRY_MS = 250;

interface Leftover {
  readonly envelope: Envelope;
  readonly configSequence: bigint;
}

/** Messages that a failed chain had acknowledged and put in no log, kept for its successor. */
export class Leftovers {
  readonly #waiting: Leftover[] = [];
  readonly #logger: Logger;
  #paused = new AbortController();
  #submitting = Promise.resolve();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  keep(envelopes: readonly Envelope[], configSequence: bigint): void {
    for (const envelope of envelopes) this.#waiting.push({ envelope, configSequence });
  }

  /** Goes on in the background until none is left, or until `pause`. */
  submitTo(chain: Chain): void {
    const { signal } = (this.#paused = new AbortController());
    this.#submitting = this.#submitting.then(() => this.#submit(chain, signal));
  }

  pause(): void {
    this.#paused.abort();
  }

  drop(): void {
    const { length } = this.#waiting.splice(0);
    if (length > 0) this.#logger.warn(`Dropped ${length} unproposed transactions`);
  }

  async #submit(chain: Chain, paused: AbortSignal): Promise<void> {
    for (let next; !paused.aborted && (next = this.#waiting.shift());) {
      try {
        const { type } = openEnvelope(next.envelope).channelHeader;
        const method = takesOwnBlock(type) ? 'configure' : 'order';
        await chain[method](next.envelope, next.configSequence);
      } catch (error) {
        if (error instanceof Rejection && error.status === Status.SERVICE_UNAVAILABLE) {
          this.#waiting.unshift(next);
          await sleep(RETRY_MS, paused);
        } else this.#logger.warn(`Dropped an unproposed transaction: ${messageOf(error)}`);
      }
    }
  }
}
