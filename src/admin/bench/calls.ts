// One call of a benchmark, made as the Gateway SDKs make it.
import type { GrpcClient } from '../../runtime/grpc/client.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import { unlessMalformed } from '../../wire/errors.js';
import { CommitStatusRequest, ErrorDetail, GatewayService } from '../../wire/pb/gateway.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { Status as RpcStatus } from '../../wire/pb/rpc.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import type { Signer } from '../../wire/signing.js';

export type BenchMode = 'submit' | 'evaluate';

export interface Caller {
  readonly client: GrpcClient;
  readonly signer: Signer;
  /** For each request to the gateway. A submit makes three. */
  readonly timeoutMs: number;
}

/** A call that the network refused, left unanswered or marked invalid. */
export class CallFailure extends Error {
  override readonly name = 'CallFailure';

  constructor(
    readonly step: BenchMode | 'endorse' | 'commit',
    /** The name of a gRPC status or of a validation code. */
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export async function evaluate(
  { client, timeoutMs }: Caller,
  proposal: OpenedProposal,
): Promise<void> {
  const request = { ...idsOf(proposal), proposedTransaction: proposal.signed };
  await during('evaluate', client.unary(GatewayService.evaluate, request, { timeoutMs }));
}

/** Resolves once the peer has committed the transaction as valid. */
export async function submit(caller: Caller, proposal: OpenedProposal): Promise<void> {
  const { client, signer, timeoutMs } = caller;
  const ids = idsOf(proposal);
  const proposed = { ...ids, proposedTransaction: proposal.signed };
  const endorsing = client.unary(GatewayService.endorse, proposed, { timeoutMs });
  const payload = (await during('endorse', endorsing)).preparedTransaction?.payload;
  if (!payload) throw new CallFailure('endorse', 'UNKNOWN', 'the gateway sent no transaction');

  const prepared = { ...ids, preparedTransaction: { payload, signature: signer.sign(payload) } };
  await during('submit', client.unary(GatewayService.submit, prepared, { timeoutMs }));

  const request = CommitStatusRequest.encode({ ...ids, identity: signer.serialized });
  const signed = { request, signature: signer.sign(request) };
  const committing = client.unary(GatewayService.commitStatus, signed, { timeoutMs });
  const { result, blockNumber } = await during('commit', committing);
  if (result === TxValidationCode.VALID) return;
  const message = `transaction ${ids.transactionId} is invalid in block ${blockNumber}`;
  throw new CallFailure('commit', TxValidationCode[result] ?? String(result), message);
}

function idsOf({ channelHeader }: OpenedProposal): { transactionId: string; channelId: string } {
  return { transactionId: channelHeader.txId, channelId: channelHeader.channelId };
}

async function during<T>(step: CallFailure['step'], answer: Promise<T>): Promise<T> {
  try {
    return await answer;
  } catch (error) {
    if (!(error instanceof StatusError)) throw error;
    throw new CallFailure(step, Status[error.code] ?? String(error.code), explain(error));
  }
}

/** Fabric's own message only points to the details, which hold what each node said. */
function explain({ message, trailers }: StatusError): string {
  const trailer = trailers.get('grpc-status-details-bin');
  if (!Buffer.isBuffer(trailer)) return message;
  const details = unlessMalformed(() =>
    RpcStatus.decode(trailer).details.map(({ value }) => ErrorDetail.decode(value).message),
  );
  return [message, ...new Set(details?.filter((it) => !message.includes(it)))].join('; ');
}
