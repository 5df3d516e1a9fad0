type Step = () => unknown;

/** Stops what was started, in reverse order, whether start-up failed half-way or ran to the end. */
export class Cleanup {
  readonly #steps: Step[] = [];
  #running: Promise<void> | undefined;

  /** Runs `start`, and undoes whatever it had deferred if it fails. */
  static async onFailure<T>(start: (cleanup: Cleanup) => Promise<T>): Promise<T> {
    const cleanup = new Cleanup();
    try {
      return await start(cleanup);
    } catch (error) {
      // The failure to start is the cause worth reporting, not its aftermath.
      await cleanup.run().catch(() => undefined);
      throw error;
    }
  }

  /** Adds a step, which may return a promise. */
  defer(step: Step): void {
    this.#steps.push(step);
  }

  /** Runs every step once, even if some fail, and then rejects with the first failure. */
  run(): Promise<void> {
    this.#running ??= this.#unwind();
    return this.#running;
  }

  async #unwind(): Promise<void> {
    const failures: unknown[] = [];
    for (let step = this.#steps.pop(); step; step = this.#steps.pop()) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
