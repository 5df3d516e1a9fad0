import type { Histogram, Metrics } from '../../runtime/metrics.js';
import { Envelope } from '../../wire/pb/common.js';
import type { BatchSize } from '../../wire/pb/orderer.js';

/** The encoded envelopes of one block. */
export type Batch = Buffer[];

/** The size that a channel's `BatchSize` limits apply to. */
export function messageBytes({ payload, signature }: Envelope): number {
  return payload.length + signature.length;
}

/** Groups transactions by count and by bytes. The batch timeout is its caller's business. */
export class BlockCutter {
  readonly #fillSeconds: Histogram;
  #pending: Batch = [];
  #pendingBytes = 0;
  #startedAtMs = 0;

  constructor(channel: string, metrics: Metrics) {
    this.#fillSeconds = metrics
      .histogram({
        name: 'blockcutter_block_fill_duration',
        help: "Seconds from a block's first transaction to its being cut.",
        labels: ['channel'],
      })
      .with({ channel });
  }

  get isEmpty(): boolean {
    return this.#pending.length === 0;
  }

  /** Returns the batches that this transaction completes: none, one or two. */
  add(
    envelope: Envelope,
    { maxMessageCount, preferredMaxBytes }: BatchSize,
    // Unknown fields are left behind: nobody signed them, and no limit has counted them.
    encoded = Envelope.encode({ payload: envelope.payload, signature: envelope.signature }),
  ): Batch[] {
    const bytes = messageBytes(envelope);
    const batches = this.#pendingBytes + bytes > preferredMaxBytes ? this.cut() : [];
    if (this.isEmpty) this.#startedAtMs = performance.now();
    this.#pending.push(encoded);
    this.#pendingBytes += bytes;
    const isFull = this.#pending.length >= maxMessageCount || bytes > preferredMaxBytes;
    return isFull ? [...batches, ...this.cut()] : batches;
  }

  /** Returns the pending batch, if there is one. */
  cut(): Batch[] {
    if (this.isEmpty) return [];
    const batch = this.#pending;
    this.#pending = [];
    this.#pendingBytes = 0;
    this.#fillSeconds.observe((performance.now() - this.#startedAtMs) / 1000);
    return [batch];
  }
}
