import type { Simulator } from '../../ledger/simulator.js';
import { untilAborted } from '../../runtime/cancellation.js';
import { ChaincodeMessage, ChaincodeMessageType as Type } from '../../wire/pb/chaincode.js';
import { ChaincodeInput, Response } from '../../wire/pb/peer.js';
import type { ChaincodeSpec } from '../../wire/pb/peer.js';
import type { AccessControl } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { Invocation, SystemChaincode } from '../invocation.js';
import { STATUS_ERROR_THRESHOLD } from '../system/responses.js';
import { explain, explained } from './explain.js';
import type { Supervisor } from './launch/supervisor.js';
import type {
  ChaincodeDefinitions,
  ChaincodeResult,
  CollectionAccess,
  RunnableChaincode,
} from './runtime.js';
import type { ShimConnection } from './shim/connection.js';
import { Transaction } from './shim/transaction.js';
import type { ChannelInvocation, TransactionHost } from './shim/transaction.js';

/** Holds the version that was initialised. No shim can make or range over this composite key. */
const INITIALIZED_KEY = '\x00\u{10ffff}initialized';

/** The parts of the peer that calls of chaincode lean on. */
export interface DispatchPeer {
  readonly definitions: ChaincodeDefinitions;
  /** By name. */
  readonly systemChaincodes: ReadonlyMap<string, SystemChaincode>;
  readonly channels: Pick<Channels, 'get'>;
  readonly access: Pick<AccessControl, 'proveCreator' | 'checkCreator'>;
  /** Opens a simulator as the endorser does, for a call into another channel. */
  readonly newSimulator: (channel: PeerChannel, txId: string) => Simulator;
}

/** Takes a call by name, from the endorser or from chaincode, to the code that answers it. */
export class Dispatcher implements TransactionHost {
  constructor(
    private readonly peer: DispatchPeer,
    private readonly supervisor: Supervisor,
    readonly totalQueryLimit: number,
  ) {}

  async invoke(
    invocation: Invocation,
    name: string,
    input: ChaincodeInput,
    resolved?: RunnableChaincode,
  ): Promise<ChaincodeResult> {
    const { txId } = invocation.proposal.channelHeader;
    const system = this.peer.systemChaincodes.get(name);
    if (system) return proposeToSystem(system, invocation, input);
    let message: ChaincodeMessage;
    try {
      message = await this.callUser(invocation, name, input, { resolved });
    } catch (error) {
      throw explain(`failed to execute transaction ${txId}`, error);
    }
    return resultOf(message, name, txId);
  }

  async initialize(
    invocation: Invocation,
    name: string,
    packageId: string,
    input: ChaincodeInput,
  ): Promise<ChaincodeResult> {
    const { txId } = invocation.proposal.channelHeader;
    requireChannel(invocation, name);
    const connection = await this.supervisor.connect(packageId);
    const sent = send(connection, new Transaction(invocation, name, true, this), input);
    return resultOf(await explained(`failed to execute transaction ${txId}`, sent), name, txId);
  }

  collectionAccess(
    invocation: Invocation,
    name: string,
    collection: string,
  ): CollectionAccess | Promise<CollectionAccess> {
    return this.peer.definitions.collectionAccess(invocation, name, collection);
  }

  indexesDefined(channel: PeerChannel, name: string): Promise<void> {
    return this.peer.definitions.indexesDefined(channel, name);
  }

  /** What a call into another channel reads and writes is no part of the caller's transaction. */
  async callChaincode(
    caller: ChannelInvocation,
    { chaincodeId, input = ChaincodeInput.create() }: ChaincodeSpec,
    signal: AbortSignal,
  ): Promise<Buffer> {
    const { proposal } = caller;
    const target = parseTarget(chaincodeId?.name ?? '');
    const channelId = target.channelId || caller.channel.id;
    const call = (invocation: ChannelInvocation): Promise<Buffer> =>
      explained('execute failed', this.callNested(invocation, target.name, input, signal));
    const channel = this.peer.channels.get(channelId);
    if (!channel) throw new Error(`failed to find ledger for channel: ${channelId}`);
    const proving = this.peer.access.proveCreator(channelId, proposal);
    if (proving) await proving;
    // System chaincodes check access for themselves.
    if (!this.peer.systemChaincodes.has(target.name)) {
      this.peer.access.checkCreator('peer/ChaincodeToChaincode', channelId, proposal);
    }
    if (channelId === caller.channel.id) return call(caller);
    const simulator = this.peer.newSimulator(channel, proposal.channelHeader.txId);
    return call({ proposal, channel, simulator }).finally(() => simulator.close());
  }

  private async callNested(
    invocation: ChannelInvocation,
    name: string,
    input: ChaincodeInput,
    signal: AbortSignal,
  ): Promise<Buffer> {
    const system = this.peer.systemChaincodes.get(name);
    if (!system)
      return ChaincodeMessage.encode(await this.callUser(invocation, name, input, { signal }));
    return ChaincodeMessage.encode({
      type: Type.COMPLETED,
      payload: Response.encode(await callSystem(system, invocation, input)),
      txid: invocation.proposal.channelHeader.txId,
      channelId: invocation.channel.id,
    });
  }

  private async callUser(
    invocation: Invocation,
    name: string,
    input: ChaincodeInput,
    { resolved, signal }: { resolved?: RunnableChaincode | undefined; signal?: AbortSignal },
  ): Promise<ChaincodeMessage> {
    requireChannel(invocation, name);
    const { isInit } = input;
    const admitted = this.admit(invocation, name, isInit, resolved);
    const packageId = await explained('invalid invocation', admitted);
    const connecting = this.supervisor.connect(packageId);
    const connection = await (signal ? untilAborted(connecting, signal) : connecting);
    return send(connection, new Transaction(invocation, name, isInit, this), input, signal);
  }

  /** Finds the package to run, and holds the call to the rule that Init runs once a version. */
  private async admit(
    invocation: ChannelInvocation,
    name: string,
    isInit: boolean,
    resolved: RunnableChaincode | undefined,
  ): Promise<string> {
    const { packageId, version, initRequired } = resolved ?? (await this.resolve(invocation, name));
    if (!initRequired) {
      if (isInit) throw needlessInit(name);
      return packageId;
    }
    const { simulator } = invocation;
    const initialized = (await simulator.getState(name, INITIALIZED_KEY))?.toString() === version;
    if (isInit && initialized) {
      throw new Error(`chaincode '${name}' is already initialized but called as init`);
    }
    if (!isInit && !initialized) {
      throw new Error(
        `chaincode '${name}' has not been initialized for this version, must call as init first`,
      );
    }
    if (isInit) simulator.putState(name, INITIALIZED_KEY, Buffer.from(version));
    return packageId;
  }

  private async resolve(invocation: ChannelInvocation, name: string): Promise<RunnableChaincode> {
    try {
      return await this.peer.definitions.resolve(invocation, name);
    } catch (error) {
      const step = `failed to get chaincode container info for ${name}`;
      throw explain(`[channel ${invocation.channel.id}] ${step}`, error);
    }
  }
}

/** Decorations are left out: they are the peer's to give, never the client's. */
function send(
  connection: ShimConnection,
  tx: Transaction,
  { args, isInit }: ChaincodeInput,
  signal?: AbortSignal,
): Promise<ChaincodeMessage> {
  const input = ChaincodeInput.encode({ args, isInit });
  return explained('error sending', connection.execute(tx, input, signal));
}

async function proposeToSystem(
  system: SystemChaincode,
  invocation: Invocation,
  input: ChaincodeInput,
): Promise<ChaincodeResult> {
  const step = `failed to execute transaction ${invocation.proposal.channelHeader.txId}`;
  const response = await explained(step, callSystem(system, invocation, input));
  const succeeded = response.status < STATUS_ERROR_THRESHOLD;
  return {
    response,
    event: succeeded ? await system.complete?.(invocation, input.args) : undefined,
  };
}

async function callSystem(
  system: SystemChaincode,
  invocation: Invocation,
  { args, isInit }: ChaincodeInput,
): Promise<Response> {
  if (isInit) throw explain('invalid invocation', needlessInit(system.name));
  return system.invoke(invocation, args);
}

function resultOf(message: ChaincodeMessage, name: string, txId: string): ChaincodeResult {
  const { type, payload, chaincodeEvent } = message;
  if (type === Type.ERROR) {
    throw new Error(`transaction returned with failure: ${payload.toString()}`);
  }
  const event = chaincodeEvent && { ...chaincodeEvent, chaincodeId: name, txId };
  try {
    return { response: Response.decode(payload), event };
  } catch (error) {
    throw explain(`failed to unmarshal response for transaction ${txId}`, error);
  }
}

/** Splits `name[:version][/channel]`. The version is ignored. */
function parseTarget(target: string): { name: string; channelId: string } {
  const [, name = '', channelId = ''] = /^([^:/]*)[^/]*(?:\/(.*))?$/s.exec(target) ?? [];
  return { name, channelId };
}

function requireChannel(
  invocation: Invocation,
  name: string,
): asserts invocation is ChannelInvocation {
  if (invocation.channel !== undefined && invocation.simulator !== undefined) return;
  throw new Error(`invalid invocation: chaincode '${name}' can only be called on a channel`);
}

function needlessInit(name: string): Error {
  return new Error(`chaincode '${name}' does not require initialization but called as init`);
}
