import type { Simulator } from '../../../ledger/simulator.js';
import type { ChaincodeSpec } from '../../../wire/pb/peer.js';
import type { PeerChannel } from '../../channel.js';
import type { Invocation } from '../../invocation.js';
import type { CollectionAccess } from '../runtime.js';
import { OpenQueries } from './queries.js';

/** User chaincode runs only on a channel. */
export interface ChannelInvocation extends Invocation {
  readonly channel: PeerChannel;
  readonly simulator: Simulator;
}

/** What the rest of the peer does for running chaincode. */
export interface TransactionHost {
  readonly totalQueryLimit: number;
  collectionAccess(
    invocation: Invocation,
    name: string,
    collection: string,
  ): CollectionAccess | Promise<CollectionAccess>;
  indexesDefined(channel: PeerChannel, name: string): Promise<void>;
  /** Calls another chaincode, and gives its last message, encoded. */
  callChaincode(
    caller: ChannelInvocation,
    spec: ChaincodeSpec,
    signal: AbortSignal,
  ): Promise<Buffer>;
}

/** One call of one chaincode: all that its requests may touch. */
export class Transaction {
  readonly simulator: Simulator;
  readonly queries = new OpenQueries();
  /** The request being served. The protocol allows one at a time. */
  request: Promise<void> | undefined;
  private readonly access = new Map<string, CollectionAccess>();
  private ending: AbortController | undefined;

  constructor(
    readonly invocation: ChannelInvocation,
    /** The chaincode's name: the only namespace that it can read or write. */
    readonly namespace: string,
    readonly isInit: boolean,
    readonly host: TransactionHost,
  ) {
    this.simulator = invocation.simulator;
  }

  /** Aborts if the call ends while a request is being served. Few requests need it. */
  get abandoned(): AbortSignal {
    this.ending ??= new AbortController();
    return this.ending.signal;
  }

  checkPrivateDataAllowed(): void {
    if (this.isInit) throw new Error('private data APIs are not allowed in chaincode Init()');
  }

  checkKeyPoliciesAllowed(): void {
    if (this.invocation.channel.config.application?.capabilities.keyLevelEndorsement) return;
    throw new Error(
      'key level endorsement is not enabled, channel application capability of V1_3 or later is required',
    );
  }

  async checkAccess(kind: keyof CollectionAccess, collection: string): Promise<void> {
    this.checkPrivateDataAllowed();
    const access =
      this.access.get(collection) ??
      (await this.host.collectionAccess(this.invocation, this.namespace, collection));
    this.access.set(collection, access);
    if (access[kind]) return;
    throw new Error(
      `tx creator does not have ${kind} access permission on privatedata in ` +
        `chaincodeName:${this.namespace} collectionName: ${collection}`,
    );
  }

  callChaincode(spec: ChaincodeSpec): Promise<Buffer> {
    return this.host.callChaincode(this.invocation, spec, this.abandoned);
  }

  /** Resolves once nothing of this call can touch the simulator again. */
  async close(): Promise<void> {
    if (this.request !== undefined) {
      this.ending?.abort(new Error('the calling chaincode is no longer waiting'));
      await this.request;
    }
    await this.queries.closeAll();
  }
}
