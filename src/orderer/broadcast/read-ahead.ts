export interface ReadAheadLimits {
  readonly maxItems: number;
  /** Reading pauses at this total, so one item of any size always fits. */
  readonly maxBytes: number;
  /** Well below `maxItems`, so that one batch is prepared while another is consumed. */
  readonly maxBatchItems: number;
}

/**
 * Starts `prepare` on each batch of items that arrive in one turn of the event loop, within the
 * limits, and yields the results in order. A failure of `source` is thrown after the results that
 * came before it.
 */
export async function* readAhead<Item, Result>(
  source: AsyncIterable<Item>,
  prepare: (items: Item[]) => Promise<Result>,
  bytesOf: (item: Item) => number,
  limits: ReadAheadLimits,
): AsyncGenerator<Result, void> {
  const backlog = new Backlog(prepare, limits);
  const filling = backlog.fill(source, bytesOf);
  filling.catch(ignore);
  try {
    yield* backlog.results();
    await filling;
  } finally {
    backlog.abandon();
  }
}

const ignore = (): void => undefined;

/** What has been read and not yet consumed. */
class Backlog<Item, Result> {
  readonly #prepare: (items: Item[]) => Promise<Result>;
  readonly #limits: ReadAheadLimits;
  readonly #batches: { result: Promise<Result>; items: number; bytes: number }[] = [];
  readonly #held = { items: 0, bytes: 0 };
  readonly #arrival = new Wakeup();
  readonly #room = new Wakeup();
  #gathered: Item[] = [];
  #gatheredBytes = 0;
  #endOfTurn: NodeJS.Immediate | undefined;
  #isReading = true;
  #isWanted = true;

  constructor(prepare: (items: Item[]) => Promise<Result>, limits: ReadAheadLimits) {
    this.#prepare = prepare;
    this.#limits = limits;
  }

  async fill(source: AsyncIterable<Item>, bytesOf: (item: Item) => number): Promise<void> {
    try {
      for await (const item of source) {
        if (this.#isWanted) this.#gather(item, bytesOf(item));
        while (this.#isWanted && this.#isFull) await this.#room.wait();
        if (!this.#isWanted) return;
      }
    } finally {
      this.#startBatch();
      this.#isReading = false;
      this.#arrival.wake();
    }
  }

  async *results(): AsyncGenerator<Result, void> {
    while (this.#isReading || this.#batches.length > 0) {
      const batch = this.#batches.shift();
      if (!batch) {
        await this.#arrival.wait();
        continue;
      }
      yield await batch.result;
      this.#held.items -= batch.items;
      this.#held.bytes -= batch.bytes;
      this.#room.wake();
    }
  }

  abandon(): void {
    this.#isWanted = false;
    this.#gathered = [];
    this.#room.wake();
  }

  get #isFull(): boolean {
    return this.#held.items >= this.#limits.maxItems || this.#held.bytes >= this.#limits.maxBytes;
  }

  #gather(item: Item, bytes: number): void {
    this.#gathered.push(item);
    this.#gatheredBytes += bytes;
    this.#held.items++;
    this.#held.bytes += bytes;
    if (this.#gathered.length >= this.#limits.maxBatchItems) this.#startBatch();
    else this.#endOfTurn ??= setImmediate(() => this.#startBatch());
  }

  #startBatch(): void {
    clearImmediate(this.#endOfTurn);
    this.#endOfTurn = undefined;
    const items = this.#gathered;
    if (items.length === 0) return;
    const result = this.#prepare(items);
    // A failure is thrown when its turn comes, or not at all.
    result.catch(ignore);
    this.#batches.push({ result, items: items.length, bytes: this.#gatheredBytes });
    this.#gathered = [];
    this.#gatheredBytes = 0;
    this.#arrival.wake();
  }
}

/** Lets one task sleep until another has news for it. */
class Wakeup {
  #resolve: (() => void) | undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => (this.#resolve = resolve));
  }

  wake(): void {
    this.#resolve?.();
    this.#resolve = undefined;
  }
}
