import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { AccessControl } from '../access.js';
import { type OpenPackage, parsePackage } from '../chaincode/package.js';
import type { ChaincodeRuntime } from '../chaincode/runtime.js';
import type { PackageStore } from '../chaincode/store.js';
import type { Channels } from '../channel.js';
import type { SystemChaincode } from '../invocation.js';
import { legacyLifecycle } from '../lscc/on-demand.js';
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
  /** The peer's data folder. */
  readonly fileSystemPath: string;
  readonly devMode: boolean;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** The chaincode runtime is made from the first four, and then passed to `start`. */
export interface Lifecycle {
  readonly definitions: Resolver;
  /** `_lifecycle`. */
  readonly chaincode: SystemChaincode;
  /** `lscc`. */
  readonly legacyChaincode: SystemChaincode;
  readonly openPackage: OpenPackage;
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
  const runtime = (): ChaincodeRuntime => {
    if (!started) throw new Error('the peer is still starting');
    return started.runtime;
  };

  const legacy = legacyLifecycle({
    ...options,
    runtime,
    onInstalled: () => installations.announce(),
  });
  const openPackage: OpenPackage = async (id) =>
    packages.get(id) ? parsePackage(await packages.load(id)) : legacy.openPackage(id);
  const advertiser = new Advertiser();
  const indexer = new Indexer(openPackage, logger);
  const catalog = new Catalog({
    mspId,
    packages,
    legacy,
    logger,
    onChange: (channel, deployments) => {
      indexer.update(channel, deployments);
      started?.custodian.update(channel.id, deployments);
      advertiser.update(channel.id, deployments);
    },
  });
  const install: ChaincodeRuntime['install'] = (bytes) => runtime().install(bytes);
  const installations: Installations = new Installations({ packages, channels, catalog, install });

  return {
    definitions: new Resolver(catalog, indexer, legacy, devMode),
    chaincode: new LifecycleChaincode({ mspId, access, installations, logger }),
    legacyChaincode: legacy.chaincode,
    openPackage,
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
