import { Backoff } from '../../../runtime/backoff.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { formatDuration } from '../../../runtime/settings/duration.js';

const DELAYS = { initialMs: 250, maxMs: 60_000 };
/** A process that lived this long was not in a loop of crashes. */
const STEADY_MS = 60_000;

interface Restart {
  readonly backoff: Backoff;
  timer?: NodeJS.Timeout;
}

/** Launches crashed chaincode again, after a delay that grows while it keeps crashing. */
export class Restarts {
  private readonly packages = new Map<string, Restart>();

  constructor(
    private readonly launch: (packageId: string) => void,
    private readonly logger: Logger,
  ) {}

  /** Whether the package has crashed since it was last cancelled. */
  has(packageId: string): boolean {
    return this.packages.has(packageId);
  }

  schedule(packageId: string, livedMs: number): void {
    const restart = this.packages.get(packageId) ?? { backoff: new Backoff(DELAYS) };
    this.packages.set(packageId, restart);
    if (livedMs >= STEADY_MS) restart.backoff.reset();
    const delayMs = restart.backoff.next();
    this.logger.info(`Restarting chaincode ${packageId} in ${formatDuration(delayMs)}`);
    clearTimeout(restart.timer);
    restart.timer = setTimeout(() => this.launch(packageId), delayMs);
  }

  cancel(packageId: string): void {
    clearTimeout(this.packages.get(packageId)?.timer);
    this.packages.delete(packageId);
  }

  cancelAll(): void {
    for (const packageId of this.packages.keys()) this.cancel(packageId);
  }
}
