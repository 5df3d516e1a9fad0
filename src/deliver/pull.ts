import { randomInt } from 'node:crypto';
import type { OrdererEndpoint } from '../channel/config.js';
import { BFT } from '../channel/orderer.js';
import { HsmError } from '../crypto/errors.js';
import { Backoff, sleep } from '../runtime/backoff.js';
import type { Logger } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import type { Block } from '../wire/pb/common.js';
import type { HeaderWatch } from './header-watch.js';
import { FOREVER } from './seek.js';
import {
  blocksAt,
  channelDialer,
  type DialSettings,
  isSourceAtFault,
  type PullAccess,
  SourceError,
  WithheldError,
} from './source.js';
import { BadBlockError, type ChainTip, verifyNextBlock } from './verify.js';

const FIRST_BACKOFF_MS = 100;
const BACKOFF_FACTOR = 1.2;

/** Configurations after `config` are read from the blocks, so pulling can run ahead of commit. */
export interface Pull extends ChainTip, PullAccess {
  /** The last block wanted, which must already exist somewhere. By default there is no last. */
  readonly last?: bigint | undefined;
  /** The orderers to ask, in place of those that the configuration of the moment names. */
  readonly endpoints?: readonly OrdererEndpoint[] | undefined;
  /** Replacements for addresses in the channel configuration. One without roots keeps the old. */
  readonly addressOverrides?: ReadonlyMap<string, OrdererEndpoint> | undefined;
  /** Takes blocks even from an orderer that is cut off from consensus. */
  readonly bestEffort?: boolean;
  /** The pause after the first failure; 100 ms by default. */
  readonly firstBackoffMs?: number | undefined;
  /** The longest pause between two attempts. */
  readonly maxBackoffMs: number;
  /** The generator ends once the pauses since the last block would add up to more than this. */
  readonly patienceMs?: number | undefined;
  /**
   * On a BFT channel, how long a source may keep back a block whose header another orderer has shown.
   * By default the other orderers are not watched.
   */
  readonly censorshipTimeoutMs?: number | undefined;
  /** For a chain that also grows by other means: where it stands, asked before each attempt. */
  readonly currentTip?: () => ChainTip;
  readonly logger: Logger;
  /** Ends the generator, without an error. */
  readonly signal: AbortSignal;
}

interface PulledBlock {
  readonly block: Block;
  readonly tip: ChainTip;
}

export type PullOptions = Omit<Pull, 'dialer'> & DialSettings;

/**
 * The channel's blocks from `height` on, each verified, from whichever orderer will serve them. It
 * retries for ever, but throws `ConfigError` at a genuine block whose configuration it cannot read.
 */
export async function* pullBlocks(options: Pull | PullOptions): AsyncGenerator<Block, void> {
  for await (const { block } of pullChain(options)) yield block;
}

/** `pullBlocks`, with the tip after each block. */
export function pullChain(options: Pull | PullOptions): AsyncGenerator<PulledBlock, void> {
  const pull = 'dialer' in options ? options : { ...options, dialer: channelDialer(options) };
  return new Puller(pull).blocks();
}

class Puller {
  readonly #options: Pull;
  readonly #logger: Logger;
  readonly #backoff: Backoff;
  #tip: ChainTip;
  /** Every orderer gets a turn before any gets a second. */
  #untried: OrdererEndpoint[] = [];
  /** The height at which pulling last began. Asking around for the same block is not news. */
  #announced: bigint | undefined;
  #pausedMs = 0;
  /** Who showed that the last source withheld a block. It is asked next, unless it has had its turn. */
  #witness: OrdererEndpoint | undefined;
  /** How many sources have been left for withholding, since the last block. */
  #accused = 0;

  constructor(options: Pull) {
    const { config, height, previousHash, maxBackoffMs: maxMs } = options;
    const initialMs = options.firstBackoffMs || FIRST_BACKOFF_MS;
    this.#options = options;
    this.#logger = options.logger.with({ channel: config.channelId });
    this.#backoff = new Backoff({ initialMs, maxMs, factor: BACKOFF_FACTOR });
    this.#tip = { config, height, previousHash };
  }

  async *blocks(): AsyncGenerator<PulledBlock, void> {
    const { signal, last = FOREVER, patienceMs = Infinity, currentTip } = this.#options;
    while (this.#tip.height <= last) {
      this.#tip = currentTip?.() ?? this.#tip;
      const endpoint = this.#nextSource();
      try {
        if (!endpoint) throw new SourceError('the channel configuration names no orderer');
        yield* this.#blocksFrom(endpoint);
      } catch (error) {
        // Once the signal has aborted, whatever is tried next fails at once.
        if (signal.aborted) return;
        if (!isSourceAtFault(error) && !(error instanceof HsmError)) throw error;
        if (error instanceof WithheldError) {
          this.#witness = error.witness;
          this.#accused++;
        }
        const pauseMs = this.#pauseAfter(error, endpoint);
        this.#pausedMs += pauseMs;
        if (this.#pausedMs > patienceMs) return;
        if (pauseMs > 0) await sleep(pauseMs, signal);
      }
    }
  }

  #nextSource(): OrdererEndpoint | undefined {
    if (this.#untried.length === 0) this.#untried = shuffled(this.#endpoints());
    const at = this.#untried.findIndex(({ address }) => address === this.#witness?.address);
    this.#witness = undefined;
    return at < 0 ? this.#untried.pop() : this.#untried.splice(at, 1)[0];
  }

  /** Returns after the last block, or when a new configuration no longer names `endpoint` as it is. */
  async *#blocksFrom(endpoint: OrdererEndpoint): AsyncGenerator<PulledBlock, void> {
    const { signal } = this.#options;
    signal.throwIfAborted();
    const attempt = new AbortController();
    let watch: HeaderWatch | undefined;
    const stop = (): void => {
      watch?.stop();
      attempt.abort();
    };
    signal.addEventListener('abort', stop);
    try {
      watch = await this.#watch(endpoint, attempt);
      for await (const block of this.#ask(endpoint, attempt.signal)) {
        const before = this.#tip.config;
        watch?.pause();
        this.#accept(block);
        const isReconfigured = this.#tip.config !== before;
        if (isReconfigured) watch?.stop();
        yield { block, tip: this.#tip };
        watch?.resume();
        if (this.#tip.height > (this.#options.last ?? FOREVER)) return;
        if (!isReconfigured) continue;
        this.#untried = [];
        if (!this.#endpoints().some((named) => isSame(named, endpoint))) return;
        watch = await this.#watch(endpoint, attempt);
      }
      throw new SourceError('the orderer ended the stream');
    } catch (error) {
      throw attempt.signal.aborted ? attempt.signal.reason : error;
    } finally {
      signal.removeEventListener('abort', stop);
      watch?.stop();
    }
  }

  #ask(endpoint: OrdererEndpoint, signal: AbortSignal): AsyncGenerator<Block, void> {
    const { last, bestEffort = false } = this.#options;
    const { config, height: start } = this.#tip;
    const range = { start, stop: last ?? FOREVER, failIfNotReady: last !== undefined };
    const seek = { channelId: config.channelId, ...range, bestEffort };
    const level = this.#announced === start ? 'debug' : 'info';
    this.#logger[level](`Pulling blocks from ${start} on`, { orderer: endpoint.address });
    this.#announced = start;
    return blocksAt(endpoint, seek, this.#options, signal);
  }

  #accept(block: Block): void {
    this.#tip = verifyNextBlock(this.#tip, block);
    this.#backoff.reset();
    this.#pausedMs = 0;
    this.#accused = 0;
  }

  /** Aborts `attempt` if the other orderers of a BFT channel show that `source` withholds blocks. */
  async #watch(
    source: OrdererEndpoint,
    attempt: AbortController,
  ): Promise<HeaderWatch | undefined> {
    const { censorshipTimeoutMs, last = FOREVER } = this.#options;
    if (!censorshipTimeoutMs || this.#tip.config.orderer?.consensusType !== BFT) return undefined;
    const endpoints = this.#endpoints();
    const { HeaderWatch } = await import('./header-watch.js');
    attempt.signal.throwIfAborted();
    return new HeaderWatch({
      witnesses: endpoints.filter(({ address }) => address !== source.address),
      tip: () => this.#tip,
      last,
      // If all have been too slow with the same block, it is the link that is slow.
      timeoutMs: censorshipTimeoutMs * 2 ** Math.floor(this.#accused / endpoints.length),
      access: this.#options,
      logger: this.#logger,
      onAlarm: (error) => attempt.abort(error),
    });
  }

  /** Reports a failure, and returns how many milliseconds to wait before the next attempt. */
  #pauseAfter(error: unknown, endpoint: OrdererEndpoint | undefined): number {
    const outcome = error instanceof SourceError ? error.outcome : undefined;
    // A quiet channel and an orderer that has fallen behind look alike, so just ask the next.
    if (outcome === 'idle' && this.#options.last === undefined) {
      this.#backoff.reset();
      return 0;
    }
    const verb = error instanceof BadBlockError ? 'Refusing' : 'Cannot pull';
    const message = `${verb} block ${this.#tip.height}: ${messageOf(error)}`;
    const isRoutine = outcome === 'self' && this.#endpoints().length > 1;
    this.#logger[isRoutine ? 'debug' : 'warn'](message, { orderer: endpoint?.address });
    return this.#backoff.next();
  }

  #endpoints(): OrdererEndpoint[] {
    const { endpoints = this.#tip.config.ordererEndpoints, addressOverrides } = this.#options;
    return endpoints.map((endpoint) => {
      const override = addressOverrides?.get(endpoint.address);
      if (!override) return endpoint;
      return override.tlsRoots.length > 0 ? override : { ...endpoint, address: override.address };
    });
  }
}

function isSame(a: OrdererEndpoint, b: OrdererEndpoint): boolean {
  return a.address === b.address && Buffer.concat(a.tlsRoots).equals(Buffer.concat(b.tlsRoots));
}

function shuffled<T>(items: readonly T[]): T[] {
  const result: T[] = [];
  for (const item of items) result.splice(randomInt(result.length + 1), 0, item);
  return result;
}
