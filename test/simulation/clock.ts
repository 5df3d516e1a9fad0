interface Event {
  readonly at: number;
  readonly action: () => void;
}

/** Simulated milliseconds. One event runs at a time, with every promise that it settles. */
export class Clock {
  now = 0;
  /** Latest first; events due together run in the order scheduled. */
  readonly #events: Event[] = [];
  #failure: { error: unknown } | undefined;

  after(delay: number, action: () => void): void {
    const at = this.now + delay;
    let slot = this.#events.length;
    while (slot > 0 && this.#events[slot - 1].at <= at) slot--;
    this.#events.splice(slot, 0, { at, action });
  }

  /** Ends the run from where a throw would be caught by the code under test. */
  readonly fail = (error: unknown): void => {
    this.#failure ??= { error };
  };

  async run(duration: number): Promise<void> {
    const end = this.now + duration;
    await new Promise(setImmediate);
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const event = this.#events.at(-1);
      if (!event || event.at > end) break;
      this.#events.pop();
      this.now = event.at;
      event.action();
      // Queued from a promise job, this runs only when no promise job is left.
      await new Promise((resolve) => process.nextTick(resolve));
    }
    this.now = end;
  }
}
