import type { CallContext } from '../../runtime/grpc/call.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { type Envelope, Status as OrdererStatus } from '../../wire/pb/common.js';
import type { ErrorDetail, SubmitRequest } from '../../wire/pb/gateway.js';
import type { Channels } from '../channel.js';
import { gatewayError } from './errors.js';
import type { Orderer, Orderers } from './orderers.js';
import { invalidArgument, notJoined } from './requests.js';

export interface SubmitOptions {
  readonly channels: Pick<Channels, 'get'>;
  readonly orderers: Orderers;
  /** How long each orderer has to answer. */
  readonly timeoutMs: number;
  readonly logger: Logger;
}

/** Offers the transaction to the channel's orderers in turn, until one accepts or refuses it. */
export async function submit(
  { channelId, transactionId: txId, preparedTransaction: transaction }: SubmitRequest,
  call: Pick<CallContext, 'signal'>,
  { channels, orderers, timeoutMs, logger }: SubmitOptions,
): Promise<void> {
  if (!transaction) throw invalidArgument('a prepared transaction is required');
  if (transaction.signature.length === 0)
    throw invalidArgument('prepared transaction must be signed');
  const channel = channels.get(channelId);
  if (!channel) throw notJoined(Status.FAILED_PRECONDITION, channelId);
  const doubt = ({ address }: Orderer): number => Number(orderers.punctuality.isDoubted(address));
  const candidates = fromRandomStart(orderers.of(channel)).sort((a, b) => doubt(a) - doubt(b));
  if (candidates.length === 0)
    throw new StatusError(Status.UNAVAILABLE, 'no orderer nodes available');

  const details: ErrorDetail[] = [];
  for (const orderer of candidates) {
    const message = await offer(orderer, transaction, timeoutMs);
    if (message === undefined) return;
    orderers.punctuality.doubt(orderer.address);
    logger.warn(`An orderer did not take a transaction: ${message}`, {
      orderer: orderer.address,
      txId,
    });
    details.push({ address: orderer.address, mspId: orderer.mspId, message });
    call.signal.throwIfAborted();
  }
  throw gatewayError(
    Status.UNAVAILABLE,
    'no orderers could successfully process transaction',
    details,
  );
}

/** Returns why another orderer is worth trying. Throws if the fault is the transaction's own. */
async function offer(
  { link }: Orderer,
  transaction: Envelope,
  timeoutMs: number,
): Promise<string | undefined> {
  const reply = await link.broadcast(transaction, timeoutMs).catch(messageOf);
  if (typeof reply === 'string') return reply;
  const { status, info } = reply;
  if (status === OrdererStatus.SUCCESS) return undefined;
  const message = `received unsuccessful response from orderer: status=${OrdererStatus[status]}, info=${info}`;
  if (status >= OrdererStatus.BAD_REQUEST && status < OrdererStatus.INTERNAL_SERVER_ERROR) {
    throw new StatusError(Status.ABORTED, message);
  }
  return message;
}

/** Spreads the load over the orderers. */
function fromRandomStart(orderers: readonly Orderer[]): Orderer[] {
  const start = Math.floor(Math.random() * orderers.length);
  return [...orderers.slice(start), ...orderers.slice(0, start)];
}
