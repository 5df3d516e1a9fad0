export interface ReadAheadLimits {
  readonly maxItems: number;
  /** Reading pauses at this total, so one item of any size always fits. */
  readonly maxBytes: number;
}

/**
 * Starts `prepare` on items as they arrive, within the limits, and yields the results in the order
 * of the items. A failure of `source` is thrown after the results that came before it.
 */
export async function* readAhead<Item, Result>(
  source: AsyncIterable<Item>,
  prepare: (item: Item) => Promise<Result>,
  bytesOf: (item: Item) => number,
  { maxItems, maxBytes }: ReadAheadLimits,
): AsyncGenerator<Result, void> {
  const queue: { result: Promise<Result>; bytes: number }[] = [];
  const state = { bytes: 0, reading: true, wanted: true };
  const arrival = new Wakeup();
  const room = new Wakeup();
  const fill = async (): Promise<void> => {
    for await (const item of source) {
      const entry = { result: prepare(item), bytes: bytesOf(item) };
      // A failure is thrown when its turn comes, or not at all.
      entry.result.catch(() => undefined);
      queue.push(entry);
      state.bytes += entry.bytes;
      arrival.wake();
      while (state.wanted && (queue.length >= maxItems || state.bytes >= maxBytes))
        await room.wait();
      if (!state.wanted) return;
    }
  };
  const finish = (): void => {
    state.reading = false;
    arrival.wake();
  };
  const filling = fill();
  filling.then(finish, finish);
  try {
    while (state.reading || queue.length > 0) {
      const entry = queue.shift();
      if (!entry) {
        await arrival.wait();
        continue;
      }
      yield await entry.result;
      state.bytes -= entry.bytes;
      room.wake();
    }
    await filling;
  } finally {
    state.wanted = false;
    room.wake();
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
