// One call of chaincode, made as the Gateway SDKs make it.
import type { CancelSignal } from '../../runtime/cancellation.js';
import type { GrpcClient } from '../../runtime/grpc/client.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import { EMPTY } from '../../wire/bytes.js';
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
  readonly signal?: CancelSignal | undefined;
}

/** A transaction in a block, valid or not. */
export interface Committed {
  readonly code: TxValidationCode;
  readonly blockNumber: bigint;
  /** The encoded `Payload` that was ordered. */
  readonly payload: Buffer;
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

/** Resolves to what the chaincode returned. */
export async function evaluate(
  { client, timeoutMs, signal }: Caller,
  proposal: OpenedProposal,
): Promise<Buffer> {
  const request = { ...idsOf(proposal), proposedTransaction: proposal.signed };
  const evaluating = client.unary(GatewayService.evaluate, request, { timeoutMs, signal });
  return (await during('evaluate', evaluating)).result?.payload ?? EMPTY;
}

/** Resolves once the peer has committed the transaction as valid. */
export async function submit(caller: Caller, proposal: OpenedProposal): Promise<void> {
  const { code, blockNumber } = await transact(caller, proposal);
  if (code === TxValidationCode.VALID) return;
  const message = `transaction ${proposal.channelHeader.txId} is invalid in block ${blockNumber}`;
  throw new CallFailure('commit', TxValidationCode[code] ?? String(code), message);
}

/** Resolves once the peer has committed the transaction, whatever its verdict. */
export async function transact(caller: Caller, proposal: OpenedProposal): Promise<Committed> {
  const { client, signer, timeoutMs, signal } = caller;
  const options = { timeoutMs, signal };
  const ids = idsOf(proposal);
  const proposed = { ...ids, proposedTransaction: proposal.signed };
  const endorsing = client.unary(GatewayService.endorse, proposed, options);
  const payload = (await during('endorse', endorsing)).preparedTransaction?.payload;
  if (!payload) throw new CallFailure('endorse', 'UNKNOWN', 'the gateway sent no transaction');

  const prepared = { ...ids, preparedTransaction: { payload, signature: signer.sign(payload) } };
  await during('submit', client.unary(GatewayService.submit, prepared, options));

  const request = CommitStatusRequest.encode({ ...ids, identity: signer.serialized });
  const signed = { request, signature: signer.sign(request) };
  const committing = client.unary(GatewayService.commitStatus, signed, options);
  const { result, blockNumber } = await during('commit', committing);
  return { code: result, blockNumber, payload };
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
