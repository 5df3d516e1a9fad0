import type { Clock } from './clock.js';
import type { Random } from './random.js';

/** No message is in flight for longer. */
export const MAX_DELAY_MS = 1000;

/** The probability of each fault, for each message. */
export interface Weather {
  readonly loss: number;
  readonly duplication: number;
  /** Of a delay up to `MAX_DELAY_MS`. Short delays, which also reorder, are always there. */
  readonly straggling: number;
}

export const CALM: Weather = { loss: 0, duplication: 0, straggling: 0 };

/** Carries bytes between numbered nodes. */
export class Network {
  weather = CALM;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #receivers = new Map<bigint, (from: bigint, payload: Buffer) => void>();
  #isCut: (from: bigint, to: bigint) => boolean = () => false;

  constructor(clock: Clock, random: Random) {
    this.#clock = clock;
    this.#random = random;
  }

  attach(id: bigint, receive: (from: bigint, payload: Buffer) => void): void {
    this.#receivers.set(id, receive);
  }

  detach(id: bigint): void {
    this.#receivers.delete(id);
  }

  /** Replaces any earlier partition. It need not be symmetric. */
  partition(isCut: (from: bigint, to: bigint) => boolean): void {
    this.#isCut = isCut;
  }

  heal(): void {
    this.partition(() => false);
  }

  /** Whether a request and its answer would both get through. */
  connects(a: bigint, b: bigint): boolean {
    return !this.#isCut(a, b) && !this.#isCut(b, a) && this.#receivers.has(b);
  }

  /** Like a real transport, it notices only some of its losses. */
  send(from: bigint, to: bigint, payload: Buffer): boolean {
    const random = this.#random;
    if (this.#isCut(from, to) || random.chance(this.weather.loss)) return random.chance(0.7);
    if (!this.#receivers.has(to) && random.chance(0.5)) return false;
    const copies = random.chance(this.weather.duplication) ? 2 : 1;
    for (let copy = 0; copy < copies; copy++) {
      const delay = random.between(1, random.chance(this.weather.straggling) ? MAX_DELAY_MS : 15);
      this.#clock.after(delay, () => this.#receivers.get(to)?.(from, payload));
    }
    return true;
  }
}
