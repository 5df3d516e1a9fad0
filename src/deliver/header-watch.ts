// On a BFT channel, the orderer that blocks come from may hold them back. The others can show it.
import type { OrdererEndpoint } from '../channel/config.js';
import { HsmError } from '../crypto/errors.js';
import { Backoff, MAX_TIMER_MS, sleep } from '../runtime/backoff.js';
import type { Logger } from '../runtime/logging/logger.js';
import { formatDuration } from '../runtime/settings/duration.js';
import { blockHeaderHash, isConfigBlock } from '../wire/block.js';
import { messageOf } from '../wire/errors.js';
import type { Block } from '../wire/pb/common.js';
import {
  blocksAt,
  isSourceAtFault,
  type PullAccess,
  SourceError,
  WithheldError,
} from './source.js';
import { BadBlockError, type ChainTip, verifyLoneHeader } from './verify.js';

const CHECKS_PER_TIMEOUT = 20;
const FIRST_BACKOFF_MS = 100;
/** Headers are not read further ahead of the blocks, so made-up ones cannot keep this node busy. */
const MAX_HEADERS_AHEAD = 1000n;

export interface WatchOptions {
  /** The orderers other than the source of blocks. */
  readonly witnesses: readonly OrdererEndpoint[];
  /** Where the source's blocks have got to. A watch serves one configuration. */
  readonly tip: () => ChainTip;
  /** The last block wanted. */
  readonly last: bigint;
  readonly timeoutMs: number;
  readonly access: PullAccess;
  readonly logger: Logger;
  /** Hears a `WithheldError`, or a fault of this node. The watch has stopped by then. */
  readonly onAlarm: (error: unknown) => void;
}

/** A header that extends this node's chain. Its signatures have not been checked. */
interface Sighting {
  readonly number: bigint;
  readonly block: Block;
}

interface Witness {
  readonly endpoint: OrdererEndpoint;
  readonly dismissal: AbortController;
  latest?: Sighting;
  /** The block that the source must have sent once it has been waited for until `dueMs`. */
  claim?: (Sighting & { readonly dueMs: number }) | undefined;
}

/**
 * Follows the headers of the other orderers, and raises the alarm if the source has not sent a block
 * `timeoutMs` after one of them showed it. Signatures are checked only then, so a source that keeps
 * up costs a hash for each header. Only time spent waiting for the source counts against it.
 */
export class HeaderWatch {
  readonly #options: WatchOptions;
  readonly #witnesses: readonly Witness[];
  readonly #periodMs: number;
  readonly #timer: NodeJS.Timeout;
  #waitedMs = 0;
  #waitingSince: number | undefined = performance.now();

  constructor(options: WatchOptions) {
    this.#options = options;
    this.#periodMs = Math.min(Math.ceil(options.timeoutMs / CHECKS_PER_TIMEOUT), MAX_TIMER_MS);
    this.#witnesses = options.witnesses.map((endpoint) => ({
      endpoint,
      dismissal: new AbortController(),
    }));
    this.#timer = setInterval(() => this.#check(), this.#periodMs);
    for (const witness of this.#witnesses) {
      this.#follow(witness).catch((error: unknown) => this.#alarm(error));
    }
  }

  /** Stops the source's clock, while this node is busy with a block. */
  pause(): void {
    this.#waitedMs = this.#clockMs();
    this.#waitingSince = undefined;
  }

  resume(): void {
    this.#waitingSince ??= performance.now();
  }

  stop(): void {
    clearInterval(this.#timer);
    for (const { dismissal } of this.#witnesses) dismissal.abort();
  }

  #clockMs(): number {
    const since = this.#waitingSince;
    return this.#waitedMs + (since === undefined ? 0 : performance.now() - since);
  }

  async #follow(witness: Witness): Promise<void> {
    const { timeoutMs, logger } = this.#options;
    const { signal } = witness.dismissal;
    const backoff = new Backoff({ initialMs: FIRST_BACKOFF_MS, maxMs: timeoutMs });
    // A short pull is over by then, and a source that fails at once costs no further connections.
    await sleep(this.#periodMs, signal);
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        return await this.#listen(witness);
      } catch (error) {
        if (witness.dismissal.signal.aborted) return;
        if (error instanceof SourceError && error.outcome === 'self') return;
        if (!isSourceAtFault(error) && !(error instanceof HsmError)) throw error;
        logger[failures === 0 ? 'warn' : 'debug'](`Cannot watch headers: ${messageOf(error)}`, {
          orderer: witness.endpoint.address,
        });
        await backoff.wait(signal);
      }
    }
  }

  /** Returns after the last block, or a config block: other consenters may sign what follows it. */
  async #listen(witness: Witness): Promise<void> {
    const { tip, last, access } = this.#options;
    const { signal } = witness.dismissal;
    const from = tip();
    let { height: number, previousHash } = from;
    if (number > last) return;
    const range = { channelId: from.config.channelId, start: number, stop: last };
    const seek = { ...range, headersOnly: true, bestEffort: true };
    const patient = { ...access, blockTimeoutMs: undefined };
    for await (const block of blocksAt(witness.endpoint, seek, patient, signal)) {
      const { header } = block;
      // Signatures do not name the channel. Only the hashes tie a header to this one.
      if (header?.number !== number || !header.previousHash.equals(previousHash)) {
        throw new BadBlockError(`its header of block ${number} does not continue this chain`);
      }
      witness.latest = { number, block };
      if (number === last || (block.data && isConfigBlock(block))) return;
      number++;
      previousHash = blockHeaderHash(header);
      while (number - tip().height >= MAX_HEADERS_AHEAD && !signal.aborted) {
        await sleep(this.#periodMs, signal);
      }
    }
    throw new SourceError('the orderer ended the stream');
  }

  #check(): void {
    if (this.#waitingSince === undefined) return;
    try {
      for (const witness of this.#witnesses) this.#weigh(witness);
    } catch (error) {
      this.#alarm(error);
    }
  }

  /** A claim stands until that very block arrives, so sending earlier ones slowly is no defence. */
  #weigh(witness: Witness): void {
    const { tip, timeoutMs, logger } = this.#options;
    const { endpoint, dismissal, latest } = witness;
    const { config, height } = tip();
    if (dismissal.signal.aborted || !latest || latest.number < height) return;
    if (!witness.claim || witness.claim.number < height) {
      witness.claim = { ...latest, dueMs: this.#clockMs() + timeoutMs };
    }
    const { number, block, dueMs } = witness.claim;
    if (this.#clockMs() < dueMs) return;
    try {
      verifyLoneHeader(config, block);
    } catch (error) {
      if (!(error instanceof BadBlockError)) throw error;
      const message = `Refusing the header of block ${number}: ${error.message}`;
      logger.warn(message, { orderer: endpoint.address });
      return dismissal.abort();
    }
    throw new WithheldError(
      `block censorship detected: ${endpoint.address} showed the signed header of block ${number}, ` +
        `and this orderer has not sent the block in ${formatDuration(timeoutMs)}`,
      endpoint,
    );
  }

  #alarm(error: unknown): void {
    this.stop();
    this.#options.onAlarm(error);
  }
}
