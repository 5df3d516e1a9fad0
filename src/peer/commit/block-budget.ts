/** Opened, a block takes several times its size. This much keeps the signature threads busy. */
const MAX_BYTES = 16 * 1024 * 1024;
/** Blocks of everyday traffic never queue behind a channel that is catching up. */
const MAX_EXEMPT_BYTES = 256 * 1024;
/** A block may wait a minute for private data, and other channels must not wait with it. */
const MAX_HOLD_MS = 2000;

const ignore = (): void => undefined;

/** Limits how many bytes of blocks a peer works on at once, over all its channels. */
export class BlockBudget {
  readonly #queue: { readonly bytes: number; admit(release: () => void): void }[] = [];
  #heldBytes = 0;

  /** Waits its turn, and gives the function that returns the bytes. One block always fits. */
  take(bytes: number): Promise<() => void> {
    if (bytes <= MAX_EXEMPT_BYTES) return Promise.resolve(ignore);
    return new Promise((admit) => {
      this.#queue.push({ bytes, admit });
      this.#admitWaiting();
    });
  }

  #admitWaiting(): void {
    for (let next = this.#queue[0]; next && this.#fits(next.bytes); next = this.#queue[0]) {
      this.#queue.shift();
      next.admit(this.#hold(next.bytes));
    }
  }

  #fits(bytes: number): boolean {
    return this.#heldBytes === 0 || this.#heldBytes + bytes <= MAX_BYTES;
  }

  #hold(bytes: number): () => void {
    let held = bytes;
    const release = (): void => {
      clearTimeout(timer);
      this.#heldBytes -= held;
      held = 0;
      this.#admitWaiting();
    };
    const timer = setTimeout(release, MAX_HOLD_MS);
    this.#heldBytes += bytes;
    return release;
  }
}
