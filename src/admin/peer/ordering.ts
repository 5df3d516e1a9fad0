import type { ChannelConfig } from '../../channel/config.js';
import { dial, type GrpcClient } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import { type Envelope, Status } from '../../wire/pb/common.js';
import { Config } from '../../wire/pb/config.js';
import { AtomicBroadcastService, type BroadcastResponse } from '../../wire/pb/orderer.js';
import type { Endpoint, PeerAccess } from './connection.js';
import { askPeer } from './proposal.js';

/**
 * Without an address, the orderers are those of the channel's configuration, and so are their TLS
 * roots if `tls.roots` is empty.
 */
export type OrdererChoice = Partial<Endpoint>;

/** Open connections to as many orderers as an envelope should go to. */
export interface Ordering {
  /** For people. */
  readonly addresses: string;
  /** Resolves once enough of them have accepted the envelope, which is before it is in a block. */
  send(envelope: Envelope, timeoutMs?: number): Promise<void>;
  close(): void;
}

/** Resolves once the orderer has accepted the envelope, which is before it is in a block. */
export async function broadcast(
  orderer: GrpcClient,
  envelope: Envelope,
  timeoutMs?: number,
  isAcceptance = ({ status }: BroadcastResponse): boolean => status === Status.SUCCESS,
): Promise<void> {
  const stream = orderer.duplex(AtomicBroadcastService.broadcast, { timeoutMs });
  void stream.send(envelope);
  stream.end();
  const reply = await stream.next();
  if (reply.done) throw new Error(`the orderer at ${orderer.address} hung up without an answer`);
  if (isAcceptance(reply.value)) return;
  const { status, info } = reply.value;
  throw new Error(`got unexpected status: ${Status[status]} -- ${info}`);
}

/**
 * Connects to the chosen orderer or else, asking `access.peer`, to the channel's: the first that is
 * up, or all of a BFT channel's.
 */
export async function dialOrdering(
  choice: OrdererChoice,
  channelId: string,
  access: PeerAccess,
): Promise<Ordering> {
  if (choice.address) return dialOne({ ...choice, address: choice.address });
  const config = await askPeer(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['GetChannelConfig', channelId] },
    ({ status, message }) =>
      `error getting channel (${channelId}) orderer endpoint: bad proposal response ${status}: ${message}`,
  );
  const { ChannelConfig } = await import('../../channel/config.js');
  return dialOrderingOf(choice, new ChannelConfig(channelId, Config.decode(config)), 'quorum');
}

/**
 * `dialOrdering`, for a caller that has the channel's configuration. `enough` is how many of a BFT
 * channel's orderers are waited for, and must be left when those that refuse are taken away.
 */
export async function dialOrderingOf(
  choice: OrdererChoice,
  { channelId, ordererEndpoints, orderer }: ChannelConfig,
  enough: 'one' | 'quorum',
): Promise<Ordering> {
  if (choice.address) return dialOne({ ...choice, address: choice.address });
  const endpoints = ordererEndpoints.map(({ address, tlsRoots }) => {
    const roots = choice.tls?.roots.length ? choice.tls.roots : tlsRoots;
    return { ...choice, address, tls: choice.tls && { ...choice.tls, roots } };
  });
  const { BFT, bftQuorum } = await import('../../channel/orderer.js');
  try {
    if (endpoints.length === 0) {
      throw new Error(`no orderer endpoints retrieved for channel ${channelId}`);
    }
    if (orderer?.consensusType !== BFT) return await dialFirst(endpoints, channelId);
    const { dialAll } = await import('./ordering-quorum.js');
    const consenters = orderer.consenters.length || 1;
    const wanted = enough === 'one' ? 1 : bftQuorum(consenters);
    return await dialAll(endpoints, { wanted, maxRefusals: consenters - wanted }, broadcast);
  } catch (cause) {
    const problem = messageOf(cause);
    const advice = problem.includes('may require TLS')
      ? 'add --tls'
      : 'pass orderer endpoint with -o flag instead';
    throw new Error(`${problem}, ${advice}`, { cause });
  }
}

async function dialFirst(endpoints: readonly Endpoint[], channelId: string): Promise<Ordering> {
  const failures: string[] = [];
  for (const endpoint of endpoints) {
    try {
      return await dialOne(endpoint);
    } catch (error) {
      failures.push(messageOf(error));
    }
  }
  throw new Error(`no orderer of channel ${channelId} can be reached (${failures.join('; ')})`);
}

async function dialOne(endpoint: Endpoint): Promise<Ordering> {
  const client = await dial(endpoint);
  return {
    addresses: client.address,
    send: (envelope, timeoutMs) => broadcast(client, envelope, timeoutMs),
    close: () => client.close(),
  };
}
