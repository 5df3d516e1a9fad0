import { compareVersions } from '../../ledger/state/keys.js';
import type { Version } from '../../wire/pb/kvrwset.js';

interface Dated {
  readonly version: Version;
}

/**
 * The earliest few of many items, in a binary heap with the latest on top. Items of one transaction
 * tie, and this is what leaves them in the order that Fabric's report has.
 */
export class Earliest<Item extends Dated> {
  readonly #heap: Item[] = [];

  constructor(private readonly limit: number) {}

  offer(item: Item): void {
    const [latest] = this.#heap;
    const isFull = this.#heap.length >= this.limit;
    if (isFull && (!latest || compareVersions(item.version, latest.version) > 0)) return;
    let at = this.#heap.push(item) - 1;
    while (at > 0 && this.#swapIfLater(at, (at - 1) >> 1)) at = (at - 1) >> 1;
    if (isFull) this.#takeLatest();
  }

  /** Empties it. */
  inOrder(): Item[] {
    const items: Item[] = [];
    for (let item; (item = this.#takeLatest());) items.push(item);
    return items.reverse();
  }

  #takeLatest(): Item | undefined {
    const [latest] = this.#heap;
    const last = this.#heap.pop();
    if (!last || this.#heap.length === 0) return latest;
    this.#heap[0] = last;
    for (let at = 0; ;) {
      const left = 2 * at + 1;
      const child = this.#isLater(left + 1, left) ? left + 1 : left;
      if (!this.#swapIfLater(child, at)) return latest;
      at = child;
    }
  }

  #isLater(one: number, other: number): boolean {
    const [left, right] = [this.#heap[one], this.#heap[other]];
    return !!left && !!right && compareVersions(left.version, right.version) > 0;
  }

  #swapIfLater(child: number, parent: number): boolean {
    const [below, above] = [this.#heap[child], this.#heap[parent]];
    if (!below || !above || !this.#isLater(child, parent)) return false;
    [this.#heap[child], this.#heap[parent]] = [above, below];
    return true;
  }
}
