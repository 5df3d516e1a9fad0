import { readFileSync } from 'node:fs';
import { loadLocalMsp } from '../../src/msp/local.js';
import { GrpcClient } from '../../src/runtime/grpc/client.js';
import { certificateDer } from '../../src/runtime/tls.js';
import { wholeBlock } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import type { Envelope } from '../../src/wire/pb/common.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { DeliverService, EndorserService } from '../../src/wire/pb/peer.js';
import { buildProposal } from '../../src/wire/proposal.js';
import { buildTransactionPayload } from '../../src/wire/transaction.js';
import { seekEnvelope } from '../../src/deliver/seek.js';
import { CHANNEL } from '../support/network.js';

export const CHAINCODE = 'survivor';
const CALL_TIMEOUT_MS = 30_000;

/** A client of one node of a `Network`, which may be down at any time. */
export class NodeClient {
  readonly #node;
  readonly #signer;
  readonly #tls;
  #connection: GrpcClient | undefined;

  /** `admin` is the folder of an administrator of Org1MSP. */
  constructor(node, admin: string) {
    const file = (name: string) => readFileSync(`${node.home}/tls/${name}`);
    const keyPair = { certificate: file('server.crt'), key: file('server.key') };
    this.#node = node;
    this.#signer = loadLocalMsp({ dir: `${admin}/msp`, mspId: 'Org1MSP' }).signer;
    this.#tls = { roots: [file('ca.crt')], keyPair };
  }

  get #client(): GrpcClient {
    return (this.#connection ??= new GrpcClient({ address: this.#node.address, tls: this.#tls }));
  }

  /** Fails the calls in progress. The next connects at once, where gRPC would back off. */
  disconnect(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  async endorse(...args: string[]): Promise<Envelope> {
    const { proposal, payload, endorsement } = await this.#propose(args);
    const bytes = buildTransactionPayload(proposal, payload, [endorsement]);
    return { payload: bytes, signature: this.#signer.sign(bytes) };
  }

  async query(...args: string[]): Promise<string[]> {
    return JSON.parse(String((await this.#propose(args)).response.payload));
  }

  /** Once, whatever the answer, so that an ID that occurs twice is the orderers' doing. */
  async broadcast(envelope: Envelope): Promise<void> {
    const options = { timeoutMs: CALL_TIMEOUT_MS };
    const stream = this.#client.duplex(AtomicBroadcastService.broadcast, options);
    await stream.send(envelope);
    stream.end();
    for await (const response of stream) void response;
  }

  /** A peer's come with their private data. */
  async *blocks(start: number, stop: number, signal?: AbortSignal) {
    const isPeer = this.#node.org !== undefined;
    const method = isPeer ? DeliverService.deliverWithPrivateData : AtomicBroadcastService.deliver;
    const stream = this.#client.duplex(method, { signal });
    const tlsCertHash = sha256(certificateDer(this.#tls.keyPair));
    const seek = { channelId: CHANNEL, start: BigInt(start), stop: BigInt(stop), tlsCertHash };
    await stream.send(seekEnvelope(seek, this.#signer));
    stream.end();
    for await (const response of stream) {
      const { block, privateDataMap } = response.blockAndPrivateData ?? response;
      if (block) yield { block: wholeBlock(block), privateDataMap };
    }
  }

  async #propose(args: string[]) {
    const call = { channelId: CHANNEL, chaincodeName: CHAINCODE, args };
    const proposal = buildProposal(call, this.#signer);
    const options = { timeoutMs: CALL_TIMEOUT_MS };
    const answer = await this.#client.unary(
      EndorserService.processProposal,
      proposal.signed,
      options,
    );
    if (answer.response.status !== 200) throw new Error(answer.response.message);
    return { proposal, ...answer };
  }
}
