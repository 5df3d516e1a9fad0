import type { Logger } from '../../../runtime/logging/logger.js';
import type { Disk } from '../wal/disk.js';
import type { Application, Ledger } from './core/application.js';
import type { BftEvent } from './core/state.js';
import type { StorageOptions } from './storage.js';

/** How often the caller ticks a replica. */
export const TICK_MS = 100;

/** Neither call blocks or throws. What is lost is sent again, or made up for by a sync. */
export interface Network {
  /** An encoded `BftMessage`, for the other node's `receive`. */
  send(to: bigint, payload: Buffer): void;
  /** A request that the leader seems not to have. The other node checks it, and calls `submit`. */
  forward(to: bigint, request: Buffer): void;
}

export interface ReplicaOptions extends StorageOptions {
  readonly id: bigint;
  /** Where the application stands as the replica opens. */
  readonly ledger: Ledger;
  readonly application: Application;
  readonly network: Network;
  readonly disk: Disk;
  readonly logger: Logger;
  /** Milliseconds that never go back. */
  readonly now: () => number;
  /** Asks for one extra `tick` after so long, when a batch is due. Replaces the last such wish. */
  readonly wakeIn: (ms: number) => void;
  /** Something in `status()` changed, other than by a request entering the pool. Never in `open`. */
  readonly onChange: () => void;
  /** The disk or the application failed. The replica does nothing more, and awaits `stop`. */
  readonly onFailure: (error: unknown) => void;
  /** For metrics. */
  readonly onEvent?: (event: BftEvent) => void;
}
