import { X509Certificate } from 'node:crypto';
import { sleep } from '../../runtime/backoff.js';

/** A caller that has been idle may send this much of its share at once. */
const BURST_MS = 1000;
const MAX_TRACKED_CALLERS = 10_000;

export interface ThrottleOptions {
  /** Messages a second, for all callers together. */
  readonly rate: number;
  /** How long a silent caller keeps its share. */
  readonly inactivityTimeoutMs: number;
}

/** Divides a rate evenly among the callers that are active. */
export class SharedRate {
  readonly #options: ThrottleOptions;
  /** Least recently seen first. `paidUntilMs` is when the caller will have earned what it sent. */
  readonly #callers = new Map<string, { seenAtMs: number; paidUntilMs: number }>();

  constructor(options: ThrottleOptions) {
    this.#options = options;
  }

  /** Charges `caller` for one message, and returns how many milliseconds it must wait. */
  charge(caller: string, nowMs: number): number {
    const earlier = this.#callers.get(caller)?.paidUntilMs ?? -Infinity;
    this.#callers.delete(caller);
    this.#forgetIdle(nowMs);
    const costMs = (1000 * (this.#callers.size + 1)) / this.#options.rate;
    const paidUntilMs = Math.max(earlier, nowMs - BURST_MS) + costMs;
    this.#callers.set(caller, { seenAtMs: nowMs, paidUntilMs });
    return Math.max(0, paidUntilMs - nowMs);
  }

  #forgetIdle(nowMs: number): void {
    for (const [caller, { seenAtMs }] of this.#callers) {
      const isActive = nowMs - seenAtMs <= this.#options.inactivityTimeoutMs;
      if (isActive && this.#callers.size < MAX_TRACKED_CALLERS) return;
      this.#callers.delete(caller);
    }
  }
}

/** Slows Broadcast down to a rate that TLS clients share, and that their CAs share too. */
export class Throttle {
  readonly #clients: SharedRate;
  readonly #issuers: SharedRate;

  constructor(options: ThrottleOptions) {
    this.#clients = new SharedRate(options);
    this.#issuers = new SharedRate(options);
  }

  /** Passes on the messages of the client that holds `certificate` (DER), no faster than its share. */
  async *pace<Message>(
    messages: AsyncIterable<Message>,
    certificate: Buffer,
    signal: AbortSignal,
  ): AsyncGenerator<Message, void> {
    const { fingerprint256, issuer } = new X509Certificate(certificate);
    for await (const message of messages) {
      const nowMs = performance.now();
      const delayMs = Math.max(
        this.#clients.charge(fingerprint256, nowMs),
        this.#issuers.charge(issuer, nowMs),
      );
      if (delayMs > 0) await sleep(delayMs, signal);
      yield message;
    }
  }
}
