import { LRUCache } from 'lru-cache';
import type { Outcome } from '../../crypto/threads/idemix-tasks.js';
import type { Lane } from '../../crypto/threads/task-pool.js';
import { sha256 } from '../../wire/bytes.js';

/** About 2 MB, and more than the streams that a node keeps open by default. */
const MAX_ACCEPTED = 16_384;
/** Apart from the accepted, which bad input must not push out. */
const MAX_REFUSED = 4096;

export type Verdict = Outcome<true>;

/** The latest verdicts of one kind of check, whichever thread reached them. */
export class Verdicts {
  readonly #accepted = cache(MAX_ACCEPTED);
  readonly #refused = cache(MAX_REFUSED);
  /** By lane, since a block must not share the fate of a request. */
  readonly #pending = new Map<`${Lane}${string}`, Promise<Verdict>>();

  /** `question` is all that the verdict depends on. */
  reach(question: readonly Buffer[], check: () => Verdict): Verdict {
    const key = keyOf(question);
    return this.#recall(key) ?? this.#remember(key, check());
  }

  /** As `reach`. Those who ask the same at once share a check, and a failed one leaves no trace. */
  async reachLater(
    question: readonly Buffer[],
    lane: Lane,
    check: () => Promise<Verdict>,
  ): Promise<Verdict> {
    const key = keyOf(question);
    const known = this.#recall(key) ?? this.#pending.get(`${lane}${key}`);
    if (known !== undefined) return known;
    const pending = check()
      .then((verdict) => this.#remember(key, verdict))
      .finally(() => this.#pending.delete(`${lane}${key}`));
    this.#pending.set(`${lane}${key}`, pending);
    return pending;
  }

  #recall(key: string): Verdict | undefined {
    return this.#accepted.get(key) ?? this.#refused.get(key);
  }

  #remember(key: string, verdict: Verdict): Verdict {
    (verdict === true ? this.#accepted : this.#refused).set(key, verdict);
    return verdict;
  }
}

/** Bounded by size, which takes no memory until it is used. */
function cache(entries: number): LRUCache<string, Verdict> {
  return new LRUCache({ maxSize: entries, sizeCalculation: () => 1 });
}

function keyOf(question: readonly Buffer[]): string {
  const lengths = question.map(({ length }) => length).join(' ');
  return sha256(`${lengths};`, ...question).toString('latin1');
}
