import type { ChannelResource, LocalResource } from '../../channel/acl.js';
import type { StateReader } from '../../ledger/state/reader.js';
import type { Counter, Family } from '../../runtime/metrics.js';
import { DecodeError } from '../../wire/errors.js';
import { LifecycleEvent } from '../../wire/pb/lscc.js';
import { ChaincodeID, ChaincodeInput, type Response } from '../../wire/pb/peer.js';
import { PackageError } from '../chaincode/archive.js';
import type { ChaincodeResult } from '../chaincode/runtime.js';
import { isSystemChaincode } from '../endorse/simulation.js';
import type { Invocation } from '../invocation.js';
import { LifecycleError } from '../lifecycle/errors.js';
import { LEGACY_NAMESPACE } from '../lifecycle/legacy.js';
import { onChannel } from '../lifecycle/resolver.js';
import { denialOf } from '../system/denial.js';
import { failure, STATUS_ERROR_THRESHOLD, success } from '../system/responses.js';
import { define, specOf, wrongArgumentCount } from './deploy.js';
import type { InstalledChaincode } from './installed.js';
import type { LegacyHost } from './on-demand.js';
import * as queries from './queries.js';
import { readDefinitionRecord } from './records.js';
import { chaincodeIdOf, type DeploymentStore } from './store.js';

type Query = (state: StateReader, name: string, store: DeploymentStore) => Promise<Buffer>;

/** `lscc`: checks the arguments of a function and access to it, and calls it. */
export class LegacyLifecycleChaincode {
  constructor(
    private readonly host: LegacyHost,
    private readonly installed: InstalledChaincode,
    private readonly initFailures: Family<'channel' | 'chaincode', Counter>,
  ) {}

  async invoke(invocation: Invocation, args: readonly Buffer[]): Promise<Response> {
    try {
      return success(await this.call(invocation, args));
    } catch (error) {
      const isRefusal = [LifecycleError, PackageError, DecodeError].some(
        (kind) => error instanceof kind,
      );
      if (isRefusal) return failure((error as Error).message);
      throw error;
    }
  }

  /** Runs `Init` in the transaction that deploys or upgrades a chaincode. */
  async complete(
    invocation: Invocation,
    args: readonly Buffer[],
  ): Promise<ChaincodeResult['event']> {
    const kind = String(args[0]);
    if (kind !== 'deploy' && kind !== 'upgrade') return undefined;
    const { chaincodeSpec, codePackage } = specOf(args);
    const chaincode = chaincodeSpec?.chaincodeId ?? ChaincodeID.create();
    // `install` refuses these names, but a package can also be copied into the store.
    if (isSystemChaincode(chaincode.name)) {
      throw new Error(
        `attempting to deploy a system chaincode ${chaincode.name}/${channelOf(invocation)}`,
      );
    }
    if (codePackage.length > 0) {
      throw new Error('lscc upgrade/deploy should not include a code packages');
    }
    await this.initialize(invocation, chaincode, chaincodeSpec?.input ?? ChaincodeInput.create());
    if (kind === 'deploy') return undefined;
    return {
      chaincodeId: LEGACY_NAMESPACE,
      txId: invocation.proposal.channelHeader.txId,
      eventName: kind,
      payload: LifecycleEvent.encode({ chaincodeName: chaincode.name }),
    };
  }

  private call(invocation: Invocation, args: readonly Buffer[]): Promise<Buffer> {
    const { store } = this.installed;
    const name = args[0]?.toString();
    switch (name) {
      case undefined:
        throw wrongArgumentCount(args);
      case 'install':
        return this.install(invocation, args);
      case 'deploy':
      case 'upgrade':
        return define(name, invocation, args, { store, logger: this.host.logger });
      case 'getid':
      case 'ChaincodeExists':
        return this.query('lscc/ChaincodeExists', queries.definedName, invocation, args);
      case 'getdepspec':
      case 'GetDeploymentSpec':
        return this.query('lscc/GetDeploymentSpec', queries.deploymentSpec, invocation, args);
      case 'getccdata':
      case 'GetChaincodeData':
        return this.query('lscc/GetChaincodeData', readDefinitionRecord, invocation, args);
      case 'getchaincodes':
      case 'GetChaincodes':
        requireCount(args, 1);
        this.authorize('lscc/GetInstantiatedChaincodes', invocation, name, channelOf(invocation));
        return queries.listInstantiated(onChannel(invocation).simulator, store);
      case 'getinstalledchaincodes':
      case 'GetInstalledChaincodes':
        requireCount(args, 1);
        this.authorize('lscc/GetInstalledChaincodes', invocation, name);
        return queries.listInstalled(store);
      case 'getcollectionsconfig':
      case 'GetCollectionsConfig':
        requireCount(args, 2);
        this.authorize('lscc/GetCollectionsConfig', invocation, name);
        return queries.collectionsOf(onChannel(invocation).simulator, String(args[1]));
      default:
        throw new LifecycleError(`invalid function to lscc: ${name}`);
    }
  }

  private async install(invocation: Invocation, args: readonly Buffer[]): Promise<Buffer> {
    const [, bytes] = args;
    if (!bytes) throw wrongArgumentCount(args);
    this.authorize('lscc/Install', invocation, 'install');
    await this.installed.install(bytes);
    return Buffer.from('OK');
  }

  /**
   * The arguments name a channel and a chaincode, but what is read is the proposal's channel. Fabric
   * asks only the ACL of the named one, which would open each channel to the readers of any other.
   */
  private async query(
    resource: ChannelResource,
    read: Query,
    invocation: Invocation,
    args: readonly Buffer[],
  ): Promise<Buffer> {
    requireCount(args, 3);
    const [name = '', channelId = '', chaincode = ''] = args.map(String);
    const proving = this.host.access.proveCreator(channelId, invocation.proposal);
    if (proving) await proving;
    this.authorize(resource, invocation, name, channelId);
    const { channel, simulator } = onChannel(invocation);
    if (channel.id !== channelId) this.authorize(resource, invocation, name, channel.id);
    return read(simulator, chaincode, this.installed.store);
  }

  /** By the proposal's channel, unless another is given. A given one is named in the refusal. */
  private authorize(
    resource: ChannelResource | LocalResource,
    invocation: Invocation,
    functionName: string,
    channelId?: string,
  ): void {
    const judged = channelId ?? channelOf(invocation);
    const denial = denialOf(this.host.access, resource, judged, invocation.proposal);
    if (denial === undefined) return;
    const subject = `[${functionName}]` + (channelId === undefined ? '' : `[${channelId}]`);
    throw new LifecycleError(`access denied for ${subject}: ${denial}`);
  }

  /** As in Fabric, only a shim's ERROR message fails the transaction: no response's status does. */
  private async initialize(
    invocation: Invocation,
    chaincode: ChaincodeID,
    input: ChaincodeInput,
  ): Promise<void> {
    const labels = { channel: channelOf(invocation), chaincode: chaincode.name };
    try {
      const { response } = await this.host
        .runtime()
        .initialize(invocation, chaincode.name, chaincodeIdOf(chaincode), input);
      if (response.status < STATUS_ERROR_THRESHOLD) return;
      const fields = { ...labels, status: response.status, reason: response.message };
      this.host.logger.warn('Init answered with a failure, which does not stop the deploy', fields);
    } catch (error) {
      this.initFailures.with(labels).add();
      throw error;
    }
  }
}

function requireCount(args: readonly Buffer[], count: number): void {
  if (args.length !== count) throw wrongArgumentCount(args);
}

function channelOf({ channel }: Invocation): string {
  return channel?.id ?? '';
}
