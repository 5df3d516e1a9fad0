// All that the rest of the peer imports of this folder. The other files load at their first use.
import type { StateReader } from '../../ledger/state/reader.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { ChaincodeData } from '../../wire/pb/peer.js';
import type { AccessControl } from '../access.js';
import type { ChaincodePackage } from '../chaincode/package.js';
import type { ChaincodeRuntime } from '../chaincode/runtime.js';
import type { SystemChaincode } from '../invocation.js';
import type { Deployments } from '../lifecycle/deployed/catalog.js';
import { LEGACY_NAMESPACE } from '../lifecycle/legacy.js';
import type { EndorsableChaincode } from '../lifecycle/resolver.js';
import type { LegacyLifecycleChaincode } from './chaincode.js';
import type { InstalledChaincode } from './installed.js';

export interface LegacyHost {
  /** The peer's data folder. */
  readonly fileSystemPath: string;
  readonly access: AccessControl;
  readonly devMode: boolean;
  readonly logger: Logger;
  readonly metrics: Metrics;
  readonly runtime: () => ChaincodeRuntime;
  /** Resolves once the peer has announced what a new package lets it run. */
  readonly onInstalled: () => Promise<unknown>;
}

/** The lifecycle of Fabric 1.x. A package's ID there is `<name>:<version>`. */
export interface LegacyLifecycle {
  /** `lscc`. */
  readonly chaincode: SystemChaincode;
  /** Throws, with the reason, unless this peer has the package that a definition was made from. */
  resolve(definition: ChaincodeData): Promise<EndorsableChaincode>;
  /** What is instantiated on a channel. */
  deployments(state: StateReader): Promise<Deployments>;
  /** Throws PackageNotFoundError for an unknown ID. */
  openPackage(packageId: string): Promise<ChaincodePackage>;
}

interface Parts {
  readonly installed: InstalledChaincode;
  readonly lscc: LegacyLifecycleChaincode;
}

export function legacyLifecycle(host: LegacyHost): LegacyLifecycle {
  const initFailures = host.metrics.counter({
    name: 'endorser_chaincode_instantiation_failures',
    help: 'Deploys and upgrades through lscc whose Init failed.',
    labels: ['channel', 'chaincode'],
  });
  const load = async (): Promise<Parts> => {
    const installed = new (await import('./installed.js')).InstalledChaincode(host);
    const { LegacyLifecycleChaincode } = await import('./chaincode.js');
    return { installed, lscc: new LegacyLifecycleChaincode(host, installed, initFailures) };
  };
  let loading: Promise<Parts> | undefined;
  const parts = (): Promise<Parts> => (loading ??= load());
  return {
    chaincode: {
      name: LEGACY_NAMESPACE,
      invoke: async (...call) => (await parts()).lscc.invoke(...call),
      complete: async (...call) => (await parts()).lscc.complete(...call),
    },
    resolve: async (definition) => (await parts()).installed.resolve(definition),
    deployments: async (state) =>
      (await isInUse(state)) ? (await parts()).installed.deployments(state) : new Map(),
    openPackage: async (packageId) => (await parts()).installed.openPackage(packageId),
  };
}

async function isInUse(state: StateReader): Promise<boolean> {
  const records = state.getStateRange(LEGACY_NAMESPACE, '', '');
  return (await records.next().finally(() => records.close())) !== undefined;
}
