// Chaincode under development. Peers install a package that only stands for it, so that new code
// needs no new definition. Each peer keeps one stream open to a relay, which hands a call to the
// build that first saw its transaction ID, or else to the newest.
import type { Collection } from '../../admin/peer/definition.js';
import type {
  ChaincodeProcess,
  Launcher,
  PeerConnection,
} from '../../peer/chaincode/launch/launcher.js';
import type { Environment } from '../../peer/chaincode/native/environment.js';
import type { Logging } from '../../runtime/logging/logger.js';
import { openFolder } from './folder-contract.js';
import { deploymentOf, standInLauncher } from './stand-in.js';

/** A JavaScript, TypeScript, Go or Java project. */
export interface FolderSource {
  /** An absolute path. Nothing is ever written there. */
  readonly folder: string;
  /** By default, what `contractNameOf` gives. */
  readonly name?: string | undefined;
}

/** Code of this process, such as a contract class under the official shim. */
export interface InProcessSource {
  readonly name: string;
  /** Connects a shim to one peer, registering as `packageId`. */
  start(packageId: string, peer: PeerConnection, mspId: string): Promise<ChaincodeProcess>;
}

export type ContractSource = FolderSource | InProcessSource;

export interface ContractHost {
  /** Builds are kept in its `code/<name>/`. */
  readonly folder: string;
  /** What the contract prints goes to the module `contract`, at `info`. */
  readonly logging: Logging;
  readonly env: Environment;
}

/** What the channel must be told of a contract. */
export interface Deployment {
  /** Holds the folder's indexes, and none of its code. */
  readonly packageBytes: Buffer;
  readonly packageId: string;
  /** Those of the folder's `collections_config.json`, if it has one. */
  readonly collections: readonly Collection[] | undefined;
}

export type ReloadEvent =
  | { readonly kind: 'building'; readonly name: string; readonly changed: readonly string[] }
  | { readonly kind: 'swapped'; readonly name: string; readonly tookMs: number }
  | {
      readonly kind: 'failed';
      readonly name: string;
      readonly problem: string;
      /** Whether earlier code goes on serving. */
      readonly serving: boolean;
    };

export interface WatchHooks {
  /** `describeReload` puts one in words. */
  onEvent(event: ReloadEvent): void;
  /** Installs and defines anew, when indexes or collections have changed. The swap waits for it. */
  redeploy(deployment: Deployment): Promise<void>;
}

export interface DevContract {
  readonly name: string;
  /** Such as `TypeScript`. */
  readonly language: string;
  readonly deployment: Deployment;
  /** Call once for each peer, as early as possible: that peer's copy of the code starts at once. */
  launcher(mspId: string): Launcher;
  /**
   * Resolves once the code runs for every launcher, or rejects with the compiler's words. It can be
   * deployed either way: calls wait for the first build, and fail with its error until a good one.
   */
  ready(): Promise<void>;
  /** Rebuilds and swaps on each save. A failure of the first build is its first event. */
  watch(hooks: WatchHooks): void;
  /** Call after the peers have stopped. */
  stop(): Promise<void>;
}

/** Refuses a folder that holds no chaincode. Otherwise it resolves soon, with the build under way. */
export async function openContract(
  source: ContractSource,
  host: ContractHost,
): Promise<DevContract> {
  if ('folder' in source) return openFolder(source, host);
  const { name } = source;
  return {
    name,
    language: 'JavaScript',
    deployment: await deploymentOf(name, new Map()),
    launcher: (mspId) => standInLauncher(name, (id, peer) => source.start(id, peer, mspId)),
    ready: () => Promise.resolve(),
    watch: () => undefined,
    stop: () => Promise.resolve(),
  };
}
