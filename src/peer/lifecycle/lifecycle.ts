import type { Logger } from '../../runtime/logging/logger.js';
import type { AccessControl } from '../access.js';
import type { ChaincodeRuntime } from '../chaincode/runtime.js';
import type { PackageStore } from '../chaincode/store.js';
import type { Channels } from '../channel.js';
import type { SystemChaincode } from '../invocation.js';
import { Catalog } from './deployed/catalog.js';
import { LifecycleChaincode } from './chaincode.js';
import { Custodian } from './deployed/custodian.js';
import { Indexer } from './deployed/indexer.js';
import { Installations } from './deployed/installations.js';
import { Advertiser, type RunnableListener } from './deployed/advertiser.js';
import { Resolver } from './resolver.js';

export interface LifecycleOptions {
  /** Of this peer's own organisation. */
  readonly mspId: string;
  readonly channels: Channels;
  readonly access: AccessControl;
  readonly packages: PackageStore;
  readonly devMode: boolean;
  readonly logger: Logger;
}

/** The chaincode runtime is made from `definitions` and `chaincode`, and then passed to `start`. */
export interface Lifecycle {
  readonly definitions: Resolver;
  /** `_lifecycle`. */
  readonly chaincode: SystemChaincode;
  /** Follows the channels' definitions, and has the runtime launch and stop their packages. */
  start(runtime: ChaincodeRuntime): void;
  /** Tells `listener` what each channel can run here: as it is known, and whenever it changes. */
  onRunnable(listener: RunnableListener): void;
  /** Call it before the runtime stops and the ledgers close. */
  stop(): Promise<void>;
}

export function createLifecycle(options: LifecycleOptions): Lifecycle {
  const { mspId, channels, access, packages, devMode, logger } = options;
  let started: { runtime: ChaincodeRuntime; custodian: Custodian } | undefined;

  const advertiser = new Advertiser();
  const indexer = new Indexer(packages, logger);
  const catalog = new Catalog({
    mspId,
    packages,
    logger,
    onChange: (channel, deployments) => {
      indexer.update(channel, deployments);
      started?.custodian.update(channel.id, deployments);
      advertiser.update(channel.id, deployments);
    },
  });
  const install: ChaincodeRuntime['install'] = (bytes) =>
    started?.runtime.install(bytes) ?? Promise.reject(new Error('the peer is still starting'));
  const installations = new Installations({ packages, channels, catalog, install });

  return {
    definitions: new Resolver(catalog, indexer, devMode),
    chaincode: new LifecycleChaincode({ mspId, access, installations, logger }),
    start(runtime): void {
      started = { runtime, custodian: new Custodian(runtime) };
      channels.onOpen((channel) => {
        catalog.watch(channel);
      });
    },
    onRunnable: (listener) => advertiser.subscribe(listener),
    async stop(): Promise<void> {
      started?.custodian.stop();
      await Promise.all([catalog.stop(), indexer.stop()]);
    },
  };
}
