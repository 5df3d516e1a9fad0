import type { Logger } from '../../../runtime/logging/logger.js';
import type { PackageStore } from '../../chaincode/store.js';
import type { PeerChannel } from '../../channel.js';
import type { LegacyLifecycle } from '../../lscc/on-demand.js';
import { approvalMismatches, approvedPackage } from '../approvals.js';
import { LIFECYCLE_NAMESPACE, readDefinitions, type ChaincodeDefinition } from '../definitions.js';
import { LEGACY_NAMESPACE } from '../legacy.js';

/** A committed definition, and what this peer can do with it. */
export interface Deployment {
  /** Its sequence is 0 if `lscc` made it. */
  readonly definition: Omit<ChaincodeDefinition, 'validationPlugin' | 'validationParameter'>;
  /** Whether this peer's organisation has approved it. */
  readonly approved: boolean;
  /** The package that the organisation approved, if that is installed here. */
  readonly packageId: string | undefined;
}

/** One channel's chaincode, by name. */
export type Deployments = ReadonlyMap<string, Deployment>;

export interface CatalogOptions {
  readonly mspId: string;
  readonly packages: PackageStore;
  readonly legacy: Pick<LegacyLifecycle, 'deployments'>;
  readonly logger: Logger;
  /** Told, in order, of each new reading of a channel. */
  readonly onChange: (channel: PeerChannel, deployments: Deployments) => void;
}

/**
 * What is deployed on each channel. It is read afresh after each install and each block that
 * writes a definition, so that a proposal pays for no more than a lookup.
 */
export class Catalog {
  private readonly readings = new Map<PeerChannel, Promise<Deployments>>();
  private readonly subscriptions = new Map<string, () => void>();
  private stopped = false;

  constructor(private readonly options: CatalogOptions) {}

  watch(channel: PeerChannel): void {
    if (this.stopped) return;
    // A channel that is opened again after a fault is another object under the same name.
    for (const old of this.readings.keys()) {
      if (old.id === channel.id && old !== channel) this.readings.delete(old);
    }
    const unsubscribe = channel.onCommit(({ writtenNamespaces: written }) => {
      if (written.has(LIFECYCLE_NAMESPACE) || written.has(LEGACY_NAMESPACE))
        void this.reread(channel);
    });
    this.subscriptions.set(channel.id, unsubscribe);
    void this.reread(channel);
  }

  deployments(channel: PeerChannel): Promise<Deployments> {
    return this.readings.get(channel) ?? this.reread(channel);
  }

  /** A reading that fails is logged and forgotten, so the next caller tries again. */
  reread(channel: PeerChannel): Promise<Deployments> {
    const reading = this.read(channel);
    const isLatest = (): boolean => !this.stopped && this.readings.get(channel) === reading;
    this.readings.set(channel, reading);
    reading.then(
      (deployments) => {
        if (isLatest()) this.options.onChange(channel, deployments);
      },
      (error: unknown) => {
        if (!isLatest()) return;
        this.readings.delete(channel);
        this.options.logger.error('Could not read chaincode definitions', {
          channel: channel.id,
          error,
        });
      },
    );
    return reading;
  }

  /** Stops following the channels, and waits for the readings under way. */
  async stop(): Promise<void> {
    this.stopped = true;
    for (const unsubscribe of this.subscriptions.values()) unsubscribe();
    await Promise.allSettled(this.readings.values());
  }

  private async read({ ledger }: PeerChannel): Promise<Deployments> {
    const { mspId, packages, legacy } = this.options;
    const installed = packages.list().map(({ packageId }) => packageId);
    const snapshot = ledger.newSimulator({ txId: '', readOnly: true });
    try {
      const deployments = new Map(await legacy.deployments(snapshot));
      for (const [name, definition] of await readDefinitions(snapshot)) {
        const approved = (await approvalMismatches(snapshot, mspId, name, definition)).length === 0;
        const packageId = approved
          ? await approvedPackage(
              snapshot,
              mspId,
              { name, sequence: definition.sequence },
              installed,
            )
          : undefined;
        deployments.set(name, { definition, approved, packageId });
      }
      return deployments;
    } finally {
      await snapshot.close();
    }
  }
}
