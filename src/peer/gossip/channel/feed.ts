import { ConfigError } from '../../../channel/errors.js';
import { type ChainTip, verifyNextBlock } from '../../../deliver/verify.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import type { Gauge } from '../../../runtime/metrics.js';
import { decodeBlock } from '../../../wire/block.js';
import { messageOf } from '../../../wire/errors.js';
import type { Block } from '../../../wire/pb/common.js';
import type { ReceivedBlock } from '../../commit/prepare.js';
import { asOrdered } from './as-ordered.js';

/** Of blocks that wait for an earlier one, and so cannot be verified yet. */
const MAX_EARLY_BYTES = 128 * 1024 * 1024;

/** A neighbour's copy of a block. Nothing about it has been checked. */
export interface Offer {
  readonly number: bigint;
  readonly data: Buffer;
  readonly privateData?: readonly Buffer[];
  readonly from: { readonly id: string; readonly mspId: string };
  /** Called if this copy is the one taken, before the commit pipeline writes into it. */
  readonly onTaken?: (block: Block) => void;
}

export interface FeedOptions {
  /** How many block numbers, from the next to be committed, may be held. */
  readonly capacity: number;
  readonly size: Gauge;
  readonly logger: Logger;
  /** Ends `blocks`, and every wait. */
  readonly signal: AbortSignal;
}

/**
 * Puts blocks from orderers and neighbours in one verified order. A neighbour's is verified when its
 * turn comes, since only then is the configuration that governs it known.
 */
export class BlockFeed {
  readonly #options: FeedOptions;
  readonly #ready: ReceivedBlock[] = [];
  /** One copy from each sender, so that a forgery cannot keep out the real block. */
  readonly #early = new Map<bigint, Offer[]>();
  #earlyBytes = 0;
  #tip: ChainTip;
  #fault: { readonly error: unknown } | undefined;
  #waiting: (() => void)[] = [];

  constructor(tip: ChainTip, options: FeedOptions) {
    this.#tip = tip;
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#changed());
  }

  /** After the last verified block, which may not have been committed yet. */
  get tip(): ChainTip {
    return this.#tip;
  }

  /** A failure surfaces after the blocks that came before it. */
  async *blocks(): AsyncGenerator<ReceivedBlock, void> {
    while (!this.#options.signal.aborted) {
      const block = this.#ready.shift();
      if (block) {
        this.#changed();
        yield block;
      } else if (this.#fault) throw this.#fault.error;
      else await this.#change();
    }
  }

  /** Adds a block that is already verified, and waits until the pipeline has taken it. */
  async append(block: Block, tipAfter: ChainTip): Promise<void> {
    if (tipAfter.height === this.#tip.height + 1n) {
      this.#release(this.#tip.height);
      this.#tip = tipAfter;
      this.#ready.push(block);
      this.#advance();
    }
    while (this.#ready.length > 0 && !this.#options.signal.aborted) await this.#change();
  }

  /** Drops a block that is already held, or that is too far ahead. */
  offer(offer: Offer): void {
    const { number, data, from } = offer;
    if (number < this.#tip.height || !this.hasRoomFor(number)) return;
    const rivals = this.#early.get(number) ?? [];
    if (rivals.some((it) => it.from.id === from.id || it.data.equals(data))) return;
    const isNext = number === this.#tip.height;
    if (!isNext && this.#earlyBytes + heldBytes(offer) > MAX_EARLY_BYTES) return;
    this.#early.set(number, [...rivals, offer]);
    this.#earlyBytes += heldBytes(offer);
    this.#advance();
  }

  wants(number: bigint): boolean {
    return number >= this.#tip.height && this.hasRoomFor(number) && !this.#early.has(number);
  }

  hasRoomFor(number: bigint): boolean {
    return number - this.#tip.height < this.#options.capacity - this.#ready.length;
  }

  /** Waits until the next block would not be dropped. */
  async room(): Promise<void> {
    while (!this.hasRoomFor(this.#tip.height) && !this.#options.signal.aborted) {
      await this.#change();
    }
  }

  /** Stops the channel. */
  fail(error: unknown): void {
    this.#fault ??= { error };
    this.#changed();
  }

  #advance(): void {
    while (this.#release(this.#tip.height).some((offer) => this.#take(offer)));
    this.#changed();
  }

  #take({ number, data, privateData = [], from, onTaken }: Offer): boolean {
    let block;
    try {
      block = asOrdered(decodeBlock(data));
      this.#tip = verifyNextBlock(this.#tip, block);
    } catch (error) {
      // Only a block that the orderers signed gets as far as having its configuration read.
      if (error instanceof ConfigError) this.fail(error);
      const sender = { peer: from.id, mspId: from.mspId };
      this.#options.logger.warn(`Refusing block ${number}: ${messageOf(error)}`, sender);
      return false;
    }
    onTaken?.(block);
    this.#ready.push({ ...block, attachedPrivateData: privateData });
    return true;
  }

  #release(number: bigint): Offer[] {
    const offers = this.#early.get(number) ?? [];
    this.#early.delete(number);
    for (const offer of offers) this.#earlyBytes -= heldBytes(offer);
    return offers;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #changed(): void {
    this.#options.size.set(this.#ready.length + this.#early.size);
    for (const wake of this.#waiting.splice(0)) wake();
  }
}

/** `data` is a view, which keeps the whole message that it came in alive. */
function heldBytes({ data }: Offer): number {
  return data.buffer.byteLength;
}
