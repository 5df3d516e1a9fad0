const MAX_SUBJECTS = 1024;

/** Keeps a condition that persists from filling the log. */
export class Repeats {
  readonly #quietMs: number;
  /** When each subject may be mentioned again, oldest first. */
  readonly #quietUntil = new Map<string, number>();

  constructor(quietMs: number) {
    this.#quietMs = quietMs;
  }

  /** True the first time, and again once the quiet period has passed. */
  isNews(subject: string): boolean {
    const now = performance.now();
    if (now < (this.#quietUntil.get(subject) ?? 0)) return false;
    this.#quietUntil.delete(subject);
    const [oldest] = this.#quietUntil.keys();
    if (oldest !== undefined && this.#quietUntil.size >= MAX_SUBJECTS) {
      this.#quietUntil.delete(oldest);
    }
    this.#quietUntil.set(subject, now + this.#quietMs);
    return true;
  }

  /** The condition is over. Returns whether anything had been said of it. */
  clear(): boolean {
    const hadNews = this.#quietUntil.size > 0;
    this.#quietUntil.clear();
    return hadNews;
  }
}
