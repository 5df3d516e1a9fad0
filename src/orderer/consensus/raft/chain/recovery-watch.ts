import type { Logger } from '../../../../runtime/logging/logger.js';
import type { ChainReport } from '../../consensus.js';

/** A recovery outwaits a silent consenter for two election timeouts, and may need an election. */
const PATIENCE_ELECTION_TIMEOUTS = 6;

/** Shows operators a consenter that lacks its log: as onboarding, or as failed once it is stuck. */
export class RecoveryWatch {
  readonly #logger: Logger;
  readonly #patienceMs: number;
  #notice: string | undefined;
  #sinceMs = 0;
  #isStuck = false;

  constructor(logger: Logger, electionMs: number) {
    this.#logger = logger;
    this.#patienceMs = PATIENCE_ELECTION_TIMEOUTS * electionMs;
  }

  get elapsedMs(): number {
    return this.#notice === undefined ? 0 : performance.now() - this.#sinceMs;
  }

  observe(notice: string | undefined): void {
    const wasRecovering = this.#notice !== undefined;
    this.#notice = notice;
    if (notice === undefined) {
      if (wasRecovering) this.#logger.info('This consenter has caught up, and votes');
      this.#isStuck = false;
    } else if (!wasRecovering) {
      this.#sinceMs = performance.now();
      this.#logger.info(
        'This consenter is new or lacks its Raft log, and catches up before it votes',
      );
    } else if (!this.#isStuck && this.elapsedMs > this.#patienceMs) {
      this.#isStuck = true;
      this.#logger.error(`Cannot take part in Raft: ${notice}`);
    }
  }

  report(): Omit<ChainReport, 'consensusRelation'> {
    if (this.#notice === undefined) return { status: 'active' };
    return this.#isStuck ? { status: 'failed', reason: this.#notice } : { status: 'onboarding' };
  }
}
