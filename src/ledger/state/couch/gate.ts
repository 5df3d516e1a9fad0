/**
 * Keeps rich queries and the writing of a block apart. A waiting writer goes before new readers, so
 * that neither starves.
 */
export class Gate {
  #readers = 0;
  #lastReaderLeft: (() => void) | undefined;
  #writing: Promise<unknown> | undefined;

  /**
   * Resolves to the function that leaves, which must be called once. A reader that `isInside`
   * already does not wait, or it would wait for a writer that waits for it.
   */
  async enter(isInside: () => boolean): Promise<() => void> {
    while (this.#writing && !isInside()) await this.#writing;
    this.#readers++;
    return () => {
      if (--this.#readers === 0) this.#lastReaderLeft?.();
    };
  }

  /** One call at a time. */
  async alone(write: () => Promise<void>): Promise<void> {
    const vacated = new Promise<void>((resolve) => {
      if (this.#readers === 0) resolve();
      else this.#lastReaderLeft = resolve;
    });
    const written = vacated.then(write).finally(() => (this.#writing = undefined));
    this.#writing = written.catch(() => undefined);
    await written;
  }
}
