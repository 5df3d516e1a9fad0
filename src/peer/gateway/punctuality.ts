import { LRUCache } from 'lru-cache';

const MIN_PATIENCE_MS = 500;
const MAX_PATIENCE_MS = 5000;
/** In multiples of a node's usual time, so that a busy network is not sent everything twice. */
const PATIENCE_FACTOR = 4;
/** The weight of the latest answer in a node's usual time. */
const SMOOTHING = 1 / 8;
const DOUBT_MS = 10_000;
const MAX_NODES = 4096;

/** How promptly other nodes have been answering. */
export class Punctuality {
  readonly #usualMs = new LRUCache<string, number>({ max: MAX_NODES });
  readonly #doubtedUntil = new LRUCache<string, number>({ max: MAX_NODES });

  /** How long to wait for this node before asking another as well. */
  patienceMs(id: string): number {
    const patienceMs = PATIENCE_FACTOR * (this.#usualMs.get(id) ?? 0);
    return Math.min(Math.max(patienceMs, MIN_PATIENCE_MS), MAX_PATIENCE_MS);
  }

  answered(id: string, elapsedMs: number): void {
    const usualMs = this.#usualMs.get(id) ?? elapsedMs;
    this.#usualMs.set(id, usualMs + SMOOTHING * (elapsedMs - usualMs));
    this.#doubtedUntil.delete(id);
  }

  /** The node was late or out of reach. It is a last resort until it answers, or for a while. */
  doubt(id: string): void {
    this.#doubtedUntil.set(id, performance.now() + DOUBT_MS);
  }

  isDoubted(id: string): boolean {
    const until = this.#doubtedUntil.get(id);
    return until !== undefined && performance.now() < until;
  }
}
