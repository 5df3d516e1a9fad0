import { MAX_TIMER_MS } from '../../runtime/backoff.js';

/** Lets tasks wait, first come first served, for conditions that only `review` re-examines. */
export class Conditions {
  readonly #waiting = new Set<() => void>();

  /** Resolves to false if the time runs out first. The condition may not hold for long. */
  until(holds: () => boolean, timeoutMs = MAX_TIMER_MS): Promise<boolean> {
    if (holds()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const settle = (outcome: boolean): void => {
        clearTimeout(timer);
        this.#waiting.delete(check);
        resolve(outcome);
      };
      const check = (): void => {
        if (holds()) settle(true);
      };
      const timer = setTimeout(settle, Math.min(timeoutMs, MAX_TIMER_MS), false);
      this.#waiting.add(check);
    });
  }

  review(): void {
    for (const check of this.#waiting) check();
  }
}
