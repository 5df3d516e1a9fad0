import type { ChaincodeRuntime } from '../../chaincode/runtime.js';
import type { Deployments } from './catalog.js';

/** Launches a package once a definition uses it, and stops it when none does any more. */
export class Custodian {
  private readonly usedByChannel = new Map<string, string[]>();
  private readonly launched = new Set<string>();
  private working = false;
  private stopped = false;

  constructor(private readonly runtime: Pick<ChaincodeRuntime, 'launch' | 'retire'>) {}

  update(channelId: string, deployments: Deployments): void {
    this.usedByChannel.set(
      channelId,
      [...deployments.values()].flatMap(({ packageId }) => packageId ?? []),
    );
    if (!this.working) void this.work();
  }

  stop(): void {
    this.stopped = true;
  }

  /** One chore at a time, so that a restart does not start every chaincode at once. */
  private async work(): Promise<void> {
    this.working = true;
    for (let chore = this.startChore(); chore; chore = this.startChore()) await chore;
    this.working = false;
  }

  private startChore(): Promise<void> | undefined {
    if (this.stopped) return undefined;
    const used = new Set([...this.usedByChannel.values()].flat());
    for (const packageId of this.launched) {
      if (used.has(packageId)) continue;
      this.launched.delete(packageId);
      return this.runtime.retire(packageId);
    }
    for (const packageId of used) {
      if (this.launched.has(packageId)) continue;
      this.launched.add(packageId);
      return this.runtime.launch(packageId);
    }
    return undefined;
  }
}
