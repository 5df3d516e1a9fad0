import type { Ledger } from '../../ledger/ledger.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { TxPvtReadWriteSet } from '../../wire/pb/rwset.js';
import { Collections } from './collections.js';
import { PrivateDataGatherer } from './gatherer.js';
import { privateDataStopwatch, type Stopwatch } from './metrics.js';
import type { CollectionWrites, TransientStore } from './transient-store.js';
import { type Wanted, writesByCollection } from './wanted.js';

/** The channel's other peers. */
export interface PrivateDataPeers {
  /** Rejects unless as many peers as each collection requires have stored its writes. */
  push(txId: string, writes: readonly CollectionWrites[]): Promise<void>;
  /** Fills what it can in the time allowed. Rejects with the signal's reason if that aborts. */
  pull(blockNumber: bigint, wanted: readonly Wanted[], signal: AbortSignal): Promise<void>;
}

export interface PrivateDataOptions {
  /** Of this peer's own organisation. */
  readonly mspId: string;
  readonly ledger: Ledger;
  readonly transient: TransientStore;
  /** Aborts when the channel stops. */
  readonly signal: AbortSignal;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** One channel's private data on its way from endorsement to the ledger. */
export class PrivateData {
  readonly collections: Collections;
  readonly gatherer: PrivateDataGatherer;
  readonly time: Stopwatch;
  private peers: PrivateDataPeers | undefined;

  constructor(private readonly options: PrivateDataOptions) {
    const { ledger, metrics, signal } = options;
    this.collections = new Collections(ledger);
    this.time = privateDataStopwatch(metrics, ledger.channelId);
    this.gatherer = new PrivateDataGatherer({
      ...options,
      collections: this.collections,
      time: this.time,
      isStored: (blockNumber) => blockNumber < ledger.privateDataHeight,
      pull: async (blockNumber, wanted) => this.peers?.pull(blockNumber, wanted, signal),
    });
  }

  /** Call it before the channel commits or endorses. */
  connect(peers: PrivateDataPeers): void {
    this.peers = peers;
  }

  /** Stores a simulation's private writes here and with other members, before they are endorsed. */
  async distribute(txId: string, results: TxPvtReadWriteSet): Promise<void> {
    const { transient, ledger } = this.options;
    const writes = writesByCollection(results);
    await Promise.all([
      transient.save(txId, writes, { height: ledger.height }),
      this.peers?.push(txId, writes),
    ]);
  }
}
