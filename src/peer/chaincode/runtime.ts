import type { ChaincodeEvent, ChaincodeInput, Response } from '../../wire/pb/peer.js';
import type { PeerChannel } from '../channel.js';
import type { Invocation } from '../invocation.js';
import type { InstalledPackage } from './store.js';

/** What the committed definition of a chaincode means for running it on this peer. */
export interface RunnableChaincode {
  /** The package that this organisation approved; `<name>:<version>` in dev mode if there is none. */
  readonly packageId: string;
  readonly version: string;
  readonly initRequired: boolean;
}

export interface CollectionAccess {
  readonly read: boolean;
  readonly write: boolean;
}

/** What the runtime asks of the lifecycle. Given an invocation, it reads through its simulator. */
export interface ChaincodeDefinitions {
  /** Throws, with the reason, unless `name` is defined, approved and installed. */
  resolve(invocation: Invocation, name: string): RunnableChaincode | Promise<RunnableChaincode>;
  /** What memberOnlyRead and memberOnlyWrite leave the creator. Throws for an unknown collection. */
  collectionAccess(
    invocation: Invocation,
    name: string,
    collection: string,
  ): CollectionAccess | Promise<CollectionAccess>;
  /** Resolves once the state knows the chaincode's indexes, which decide the order of results. */
  indexesDefined(channel: PeerChannel, name: string): Promise<void>;
}

export interface ChaincodeResult {
  readonly response: Response;
  /** With its chaincode name and transaction ID filled in. */
  readonly event: ChaincodeEvent | undefined;
}

/** Installs, launches and calls chaincode. `startChaincodeRuntime` makes one. */
export interface ChaincodeRuntime {
  /**
   * Calls a system or user chaincode by name, launching it if need be. A response of any status
   * resolves; a call that gave none rejects, in Fabric's words ("failed to execute transaction").
   * Once it settles, the runtime makes no more use of the invocation's simulator.
   * `resolved` spares a second look-up to a caller that has made one through this simulator.
   */
  invoke(
    invocation: Invocation,
    name: string,
    input: ChaincodeInput,
    resolved?: RunnableChaincode,
  ): Promise<ChaincodeResult>;
  /**
   * All of InstallChaincode: parses, builds and stores a package. Rejects in Fabric's words ("could
   * not parse as a chaincode install package", "could not build chaincode", "chaincode already
   * successfully installed"), and then stores nothing.
   */
  install(packageBytes: Buffer): Promise<InstalledPackage>;
  /** Calls `Init` of a package that no committed definition names yet. Otherwise as `invoke`. */
  initialize(
    invocation: Invocation,
    name: string,
    packageId: string,
    input: ChaincodeInput,
  ): Promise<ChaincodeResult>;
  /** Builds an installed package, unless a build of it was kept. */
  build(packageId: string): Promise<void>;
  /** Stops a package and drops its builds, so that its ID can stand for other code. */
  forget(packageId: string): Promise<void>;
  /** Launches a package ahead of its first call. Never rejects: a failure is logged. */
  launch(packageId: string): Promise<void>;
  /** Stops a package that no definition uses any more, if it runs. Never rejects. */
  retire(packageId: string): Promise<void>;
}
