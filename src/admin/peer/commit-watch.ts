import { FOREVER, seekEnvelope } from '../../deliver/seek.js';
import type { GrpcClient, ResponseStream } from '../../runtime/grpc/client.js';
import { Status as GrpcStatus, StatusError } from '../../runtime/grpc/status.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { messageOf } from '../../wire/errors.js';
import { Status } from '../../wire/pb/common.js';
import {
  type DeliverResponse,
  DeliverService,
  type FilteredBlock,
  type TxValidationCode,
} from '../../wire/pb/peer.js';
import type { Signer } from '../../wire/signing.js';

export interface WatchRequest {
  readonly channelId: string;
  readonly txId: string;
  readonly signer: Signer;
  readonly tlsCertHash: Buffer | undefined;
  readonly timeoutMs: number;
}

/** What one peer made of a transaction. */
export interface Commit {
  readonly txId: string;
  readonly address: string;
  readonly blockNumber: bigint;
  readonly code: TxValidationCode;
}

/** Follows one peer's filtered blocks for a transaction. It ends with the peer's connection. */
export class CommitWatch {
  private constructor(
    private readonly address: string,
    private readonly blocks: ResponseStream<DeliverResponse>,
    private readonly request: WatchRequest,
  ) {}

  /** Resolves once the peer has sent its newest block, so that no later one can be missed. */
  static async open(peer: GrpcClient, request: WatchRequest): Promise<CommitWatch> {
    const { channelId, signer, tlsCertHash, timeoutMs } = request;
    const stream = peer.duplex(DeliverService.deliverFiltered, { timeoutMs });
    void stream.send(
      seekEnvelope({ channelId, start: 'newest', stop: FOREVER, tlsCertHash }, signer),
    );
    stream.end();
    const watch = new CommitWatch(peer.address, stream, request);
    await watch.nextBlock().catch((cause: unknown) => {
      const problem = `failed to connect to deliver on all peers: ${peer.address}`;
      throw new Error(`${problem}: ${messageOf(cause)}. The transaction was not sent`, { cause });
    });
    return watch;
  }

  async commit(): Promise<Commit> {
    const { txId } = this.request;
    for (;;) {
      const block = await this.nextBlock().catch((cause: unknown) => {
        const fate = `Transaction ${txId} was sent to the orderer, and may still commit`;
        throw new Error(`${this.describeLoss(cause)}. ${fate}`, { cause });
      });
      const found = block.filteredTransactions.find(({ txid }) => txid === txId);
      if (!found) continue;
      return {
        txId,
        address: this.address,
        blockNumber: block.number,
        code: found.txValidationCode,
      };
    }
  }

  private async nextBlock(): Promise<FilteredBlock> {
    const reply = await this.blocks.next();
    if (reply.done) throw new Error('deliver ended before txid received');
    const { filteredBlock, status = Status.UNKNOWN } = reply.value;
    if (filteredBlock) return filteredBlock;
    throw new Error(`deliver completed with status (${Status[status]}) before txid received`);
  }

  private describeLoss(cause: unknown): string {
    if (cause instanceof StatusError && cause.code === GrpcStatus.DEADLINE_EXCEEDED) {
      const waited = formatDuration(this.request.timeoutMs);
      return `timed out waiting for txid on all peers: ${this.address} had not committed it after ${waited}`;
    }
    return `error receiving from deliver filtered at ${this.address}: ${messageOf(cause)}`;
  }
}
