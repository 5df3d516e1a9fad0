import { NotHeldError } from '../../ledger/errors.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Sender } from '../../runtime/grpc/streams.js';
import {
  ChaincodeEventsRequest,
  type ChaincodeEventsResponse,
  type SignedChaincodeEventsRequest,
} from '../../wire/pb/gateway.js';
import { type ChaincodeEvent, TxValidationCode } from '../../wire/pb/peer.js';
import type { PeerChannel } from '../channel.js';
import { type BlockEntry, blockEntries, chaincodeEventsOf } from '../events/block-entries.js';
import { admit, type ChannelGate, decodeArgument, invalidArgument, prove } from './requests.js';

const RESOURCE = 'gateway/ChaincodeEvents';

/** Streams one chaincode's events, a block at a time, until the client leaves or loses access. */
export async function streamChaincodeEvents(
  { request: data, signature }: SignedChaincodeEventsRequest,
  responses: Sender<ChaincodeEventsResponse>,
  signal: AbortSignal,
  gate: ChannelGate,
): Promise<void> {
  if (data.length === 0) throw invalidArgument('a chaincode events request is required');
  const request = decodeArgument('invalid chaincode events request', () =>
    ChaincodeEventsRequest.decodeRequest(data),
  );
  const signed = { identity: request.identity, data, signature };
  const proving = prove(gate, request.channelId, signed);
  if (proving) await proving;
  const channel = admit(gate, RESOURCE, request.channelId, signed);
  let admittedUnder = channel.config;
  const select = eventSelector(request);

  for (let blockNumber = await startBlock(request, channel); ; blockNumber++) {
    await channel.ledger.waitForHeight(blockNumber + 1n, signal);
    signal.throwIfAborted();
    if (channel.config !== admittedUnder) {
      await prove(gate, channel.id, signed);
      admittedUnder = admit(gate, RESOURCE, channel.id, signed).config;
    }
    const block = await channel.ledger.getBlock(blockNumber).catch((error: unknown) => {
      throw error instanceof NotHeldError ? new StatusError(Status.ABORTED, error.message) : error;
    });
    const events = blockEntries(block).flatMap(select);
    if (events.length > 0) await responses.send({ events, blockNumber });
  }
}

async function startBlock(
  { afterTransactionId, startPosition }: ChaincodeEventsRequest,
  { ledger }: PeerChannel,
): Promise<bigint> {
  const nextCommit = ledger.height;
  const previous = afterTransactionId && (await ledger.findTransaction(afterTransactionId));
  if (previous) return previous.blockNumber;
  if (startPosition?.oldest || startPosition?.newest) {
    throw invalidArgument('invalid start position type: give a block number, or the next commit');
  }
  return startPosition?.specified?.number ?? nextCommit;
}

/** Sees each transaction in order, and passes over all up to and including the client's last. */
function eventSelector({
  chaincodeId,
  afterTransactionId,
}: ChaincodeEventsRequest): (entry: BlockEntry) => ChaincodeEvent[] {
  let caughtUp = afterTransactionId === '';
  return (entry) => {
    if (!caughtUp) {
      caughtUp = entry.channelHeader.txId === afterTransactionId;
      return [];
    }
    if (entry.code !== TxValidationCode.VALID) return [];
    return chaincodeEventsOf(entry).filter(
      (event) => event.chaincodeId === chaincodeId && event.eventName !== '' && event.txId !== '',
    );
  };
}
