import type { Simulator } from '../../ledger/simulator.js';
import { MspError } from '../../msp/identity.js';
import { compileSignaturePolicy } from '../../policy/signature-policy.js';
import type { StaticCollectionConfig } from '../../wire/pb/peer.js';
import type {
  ChaincodeDefinitions,
  CollectionAccess,
  RunnableChaincode,
} from '../chaincode/runtime.js';
import type { PeerChannel } from '../channel.js';
import type { Invocation } from '../invocation.js';
import type { LegacyLifecycle } from '../lscc/on-demand.js';
import type { Catalog, Deployment } from './deployed/catalog.js';
import { readCollection } from './collections.js';
import { readSequence } from './definitions.js';
import { LifecycleError } from './errors.js';
import type { Indexer } from './deployed/indexer.js';
import { readLegacyDefinition } from './legacy.js';

const FULL_ACCESS: CollectionAccess = { read: true, write: true };

export interface EndorsableChaincode extends RunnableChaincode {
  readonly endorsementPlugin: string;
}

/** Turns the name in a proposal into the package to run. */
export class Resolver implements ChaincodeDefinitions {
  constructor(
    private readonly catalog: Catalog,
    private readonly indexer: Indexer,
    private readonly legacy: Pick<LegacyLifecycle, 'resolve'>,
    /** In dev mode the user runs chaincode by hand, so it need not be installed. */
    private readonly devMode: boolean,
  ) {}

  /** Resolves once this peer has announced what it can run, as of the latest block and install. */
  settled(channel: PeerChannel): Promise<unknown> {
    return this.catalog.deployments(channel);
  }

  /**
   * Only the definition's sequence is read through the simulator, as in Fabric. That one read
   * invalidates a transaction that an upgrade overtakes.
   */
  async resolve(invocation: Invocation, name: string): Promise<EndorsableChaincode> {
    const { channel, simulator } = onChannel(invocation);
    const sequence = hasLifecycle(channel) ? await readSequence(simulator, name) : 0n;
    if (sequence === 0n) return this.resolveInstantiated(simulator, name);
    const { definition, approved, packageId } = await this.deployment(channel, name, sequence);
    const { version, initRequired, endorsementPlugin } = definition;
    if (!approved) {
      throw new LifecycleError(
        `chaincode definition for '${name}' at sequence ${sequence} on channel '${channel.id}' ` +
          'has not yet been approved by this org',
      );
    }
    if (packageId === undefined && !this.devMode) {
      throw new LifecycleError(
        `chaincode definition for '${name}' exists, but chaincode is not installed: ` +
          "this org's approval must name the ID of a package that is installed on this peer",
      );
    }
    return {
      packageId: packageId ?? `${name}:${version}`,
      version,
      initRequired,
      endorsementPlugin,
    };
  }

  async indexesDefined(channel: PeerChannel, name: string): Promise<void> {
    const deployment = (await this.catalog.deployments(channel)).get(name);
    if (deployment) await this.indexer.ensure(channel, name, deployment);
  }

  async collectionAccess(
    invocation: Invocation,
    name: string,
    collectionName: string,
  ): Promise<CollectionAccess> {
    const { channel, simulator } = onChannel(invocation);
    const collection = await readCollection(simulator, name, collectionName);
    if (!collection) {
      throw new LifecycleError(
        `collection ${channel.id}/${name}/${collectionName} could not be found`,
      );
    }
    const { memberOnlyRead, memberOnlyWrite } = collection;
    if (!memberOnlyRead && !memberOnlyWrite) return FULL_ACCESS;
    if (isMember(channel, collection, invocation)) return FULL_ACCESS;
    return { read: !memberOnlyRead, write: !memberOnlyWrite };
  }

  private async resolveInstantiated(
    simulator: Simulator,
    name: string,
  ): Promise<EndorsableChaincode> {
    const definition = await readLegacyDefinition(simulator, name);
    if (definition) return this.legacy.resolve(definition);
    throw new LifecycleError(`chaincode ${name} not found`);
  }

  private async deployment(
    channel: PeerChannel,
    name: string,
    sequence: bigint,
  ): Promise<Deployment> {
    let deployment = (await this.catalog.deployments(channel)).get(name);
    // A simulation can see a block a moment before the catalog is told of it.
    if (deployment === undefined || deployment.definition.sequence < sequence) {
      deployment = (await this.catalog.reread(channel)).get(name);
    }
    if (deployment === undefined) {
      throw new LifecycleError(`unknown chaincode '${name}' for channel '${channel.id}'`);
    }
    if (deployment.definition.sequence === sequence) return deployment;
    throw new LifecycleError(
      `chaincode cache at sequence ${deployment.definition.sequence} but current sequence is ` +
        `${sequence}, chaincode definition for '${name}' changed during invoke`,
    );
  }
}

/** Whether the channel's capabilities have switched `_lifecycle` on. */
export function hasLifecycle({ config }: PeerChannel): boolean {
  return config.application?.capabilities.v20Validation === true;
}

/** Throws LifecycleError for a proposal that names no channel. */
export function onChannel({ channel, simulator }: Invocation): {
  channel: PeerChannel;
  simulator: Simulator;
} {
  if (channel && simulator) return { channel, simulator };
  throw new LifecycleError(
    "could not get channel config for channel '': the proposal must name a channel",
  );
}

/** The creator's signature was verified on arrival, but a pseudonym's for that channel alone. */
function isMember(
  { config }: PeerChannel,
  collection: StaticCollectionConfig,
  { proposal: { signatureHeader, signed } }: Invocation,
): boolean {
  const policy = collection.memberOrgsPolicy?.signaturePolicy;
  if (!policy) return false;
  try {
    const creator = config.msps.clients.deserialize(signatureHeader.creator);
    if (creator.anonymous && !creator.verify(signed.proposalBytes, signed.signature)) return false;
    return compileSignaturePolicy(policy).evaluate([creator]).satisfied;
  } catch (error) {
    if (error instanceof MspError) return false;
    throw error;
  }
}
