// The functions `deploy` and `upgrade`, which differ in what they ask of an earlier definition.
import { isUtf8 } from 'node:buffer';
import type { ChannelConfig } from '../../channel/config.js';
import { signedByAnyAdmin, signedByAnyMember } from '../../policy/language.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import { ChaincodeDeploymentSpec } from '../../wire/pb/lscc.js';
import { ChaincodeData, ChaincodeID, CollectionConfigPackage } from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import type { ChannelInvocation } from '../chaincode/shim/transaction.js';
import type { Invocation } from '../invocation.js';
import { DEFAULT_ENDORSEMENT_PLUGIN } from '../lifecycle/agreement.js';
import { applicationMspIds } from '../lifecycle/collections.js';
import { LifecycleError, refusedAs } from '../lifecycle/errors.js';
import { LEGACY_NAMESPACE, legacyCollectionsKey } from '../lifecycle/legacy.js';
import { onChannel } from '../lifecycle/resolver.js';
import { DEFAULT_VALIDATION_PLUGIN } from '../lifecycle/validation-info.js';
import { checkCollection, checkInstantiationPolicy, checkNameAndVersion } from './checks.js';
import { decodeDefinition, readDefinitionRecord } from './records.js';
import { chaincodeIdOf, type DeploymentStore, NotInstalledError } from './store.js';

export type DeployFunction = 'deploy' | 'upgrade';

/** The function, the channel, the spec, the endorsement policy, the two plugins, the collections. */
const MAX_ARGUMENTS = 7;

export interface DeployServices {
  readonly store: DeploymentStore;
  readonly logger: Logger;
}

/** Writes a definition that is made from the installed package, and gives it encoded. */
export async function define(
  kind: DeployFunction,
  invocation: Invocation,
  args: readonly Buffer[],
  { store, logger }: DeployServices,
): Promise<Buffer> {
  const call = admit(invocation, args);
  const { channel, simulator, proposal } = call;
  const definition = await definitionOf(args, channel.config, store);
  await (kind === 'deploy' ? requireUndefined : requireUpgradable)(call, definition);
  checkInstantiationPolicy(definition.instantiationPolicy, proposal, channel.config);
  const record = ChaincodeData.encode(definition);
  simulator.putState(LEGACY_NAMESPACE, definition.name, record);

  const collections = args[MAX_ARGUMENTS - 1];
  if (
    collections &&
    kind === 'upgrade' &&
    !channel.config.application?.capabilities.v12Validation
  ) {
    throw new LifecycleError(
      'as V1_2 capability is not enabled, collection upgrades are not allowed',
    );
  }
  if (collections?.length) {
    await checkCollections(collections, definition, channel.config, logger);
    simulator.putState(LEGACY_NAMESPACE, legacyCollectionsKey(definition.name), collections);
  }
  return record;
}

/** The spec among the arguments. Throws LifecycleError. */
export function specOf([, , encoded = Buffer.of()]: readonly Buffer[]): ChaincodeDeploymentSpec {
  try {
    return ChaincodeDeploymentSpec.decodeRequest(encoded);
  } catch (error) {
    throw new LifecycleError(`error unmarshalling ChaincodeDeploymentSpec: ${messageOf(error)}`);
  }
}

export function wrongArgumentCount(args: readonly Buffer[]): LifecycleError {
  return new LifecycleError(`invalid number of arguments to lscc: ${args.length}`);
}

function admit(invocation: Invocation, args: readonly Buffer[]): ChannelInvocation {
  if (args.length < 3) throw wrongArgumentCount(args);
  const named = String(args[1]);
  if (named === '') throw new LifecycleError('invalid channel name: ');
  const { channel, simulator } = onChannel(invocation);
  if (named !== channel.id) {
    throw new LifecycleError(`invalid channel name: ${named}: the proposal is for ${channel.id}`);
  }
  const capabilities = channel.config.application?.capabilities;
  if (capabilities?.v20Validation) {
    throw new LifecycleError(
      `Channel '${named}' has been migrated to the new lifecycle, LSCC is now read-only`,
    );
  }
  if (args.length >= MAX_ARGUMENTS && !capabilities?.privateChannelData) {
    throw new LifecycleError(
      'as V1_2 or later capability is not enabled, private channel collections and data are not ' +
        'available',
    );
  }
  if (args.length > MAX_ARGUMENTS) throw wrongArgumentCount(args);
  return { proposal: invocation.proposal, channel, simulator };
}

async function definitionOf(
  args: readonly Buffer[],
  config: ChannelConfig,
  store: DeploymentStore,
): Promise<ChaincodeData> {
  const wanted = specOf(args).chaincodeSpec?.chaincodeId ?? ChaincodeID.create();
  checkNameAndVersion(wanted);
  const { name, version, hashes, fingerprint, signed } = await store
    .load(wanted)
    .catch((error: unknown) => {
      if (!(error instanceof NotInstalledError)) throw error;
      throw new LifecycleError(`cannot get package for chaincode (${chaincodeIdOf(wanted)})`);
    });
  const [, , , policy, escc, vscc] = args;
  const mspIds = applicationMspIds(config);
  return {
    name,
    version,
    escc: pluginName(escc) || DEFAULT_ENDORSEMENT_PLUGIN,
    vscc: pluginName(vscc) || DEFAULT_VALIDATION_PLUGIN,
    policy: policy?.length ? policy : SignaturePolicyEnvelope.encode(signedByAnyMember(mspIds)),
    data: hashes,
    id: fingerprint,
    instantiationPolicy:
      signed?.instantiationPolicy ?? SignaturePolicyEnvelope.encode(signedByAnyAdmin(mspIds)),
  };
}

function pluginName(argument: Buffer = Buffer.of()): string {
  if (isUtf8(argument)) return argument.toString();
  throw new LifecycleError("a plugin's name contains invalid UTF-8");
}

async function requireUndefined(
  { simulator }: ChannelInvocation,
  { name }: ChaincodeData,
): Promise<void> {
  if (await simulator.getState(LEGACY_NAMESPACE, name)) {
    throw new LifecycleError(`chaincode with name '${name}' already exists`);
  }
}

/** The package of the version that is replaced need not be installed. */
async function requireUpgradable(
  { simulator, channel, proposal }: ChannelInvocation,
  { name, version }: ChaincodeData,
): Promise<void> {
  const current = decodeDefinition(name, await readDefinitionRecord(simulator, name));
  if (current.version === version) {
    throw new LifecycleError(`version already exists for chaincode with name '${name}'`);
  }
  if (current.instantiationPolicy.length === 0) {
    throw new LifecycleError('instantiation policy missing');
  }
  checkInstantiationPolicy(current.instantiationPolicy, proposal, channel.config);
}

async function checkCollections(
  encoded: Buffer,
  definition: ChaincodeData,
  config: ChannelConfig,
  logger: Logger,
): Promise<void> {
  const collections = unlessMalformed(() => CollectionConfigPackage.decodeRequest(encoded));
  if (!collections) {
    throw new LifecycleError(
      `invalid collection configuration supplied for chaincode ${chaincodeIdOf(definition)}`,
    );
  }
  await refusedAs('collection member policy check failed', () => {
    for (const collection of collections.config) checkCollection(collection, config, logger);
  });
}
