import type { ChannelConfig } from '../../channel/config.js';
import { dial, type GrpcClient } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import { type Envelope, Status } from '../../wire/pb/common.js';
import { Config } from '../../wire/pb/config.js';
import { AtomicBroadcastService } from '../../wire/pb/orderer.js';
import type { Endpoint, PeerAccess } from './connection.js';
import { askPeer } from './proposal.js';

/**
 * Without an address, the orderers are those of the channel's configuration, and so are their TLS
 * roots if `tls.roots` is empty.
 */
export type OrdererChoice = Partial<Endpoint>;

/** Resolves once the orderer has accepted the envelope, which is before it is in a block. */
export async function broadcast(
  orderer: GrpcClient,
  envelope: Envelope,
  timeoutMs?: number,
): Promise<void> {
  const stream = orderer.duplex(AtomicBroadcastService.broadcast, { timeoutMs });
  void stream.send(envelope);
  stream.end();
  const reply = await stream.next();
  if (reply.done) throw new Error(`the orderer at ${orderer.address} hung up without an answer`);
  const { status, info } = reply.value;
  if (status !== Status.SUCCESS)
    throw new Error(`got unexpected status: ${Status[status]} -- ${info}`);
}

/** Connects to the chosen orderer or else, asking `access.peer`, the channel's first that is up. */
export async function dialOrderer(
  choice: OrdererChoice,
  channelId: string,
  access: PeerAccess,
): Promise<GrpcClient> {
  if (choice.address) return dial({ ...choice, address: choice.address });
  const config = await askPeer(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['GetChannelConfig', channelId] },
    ({ status, message }) =>
      `error getting channel (${channelId}) orderer endpoint: bad proposal response ${status}: ${message}`,
  );
  const { ChannelConfig } = await import('../../channel/config.js');
  return dialAnyOrderer(choice, new ChannelConfig(channelId, Config.decode(config)));
}

/** `dialOrderer`, for a caller that has the channel's configuration. */
export async function dialAnyOrderer(
  choice: OrdererChoice,
  { channelId, ordererEndpoints }: ChannelConfig,
): Promise<GrpcClient> {
  if (choice.address) return dial({ ...choice, address: choice.address });
  const failures: string[] = [];
  for (const { address, tlsRoots } of ordererEndpoints) {
    const tls = choice.tls && {
      ...choice.tls,
      roots: choice.tls.roots.length > 0 ? choice.tls.roots : tlsRoots,
    };
    try {
      return await dial({ ...choice, address, tls });
    } catch (error) {
      failures.push(messageOf(error));
    }
  }
  const problem = failures.length
    ? `no orderer of channel ${channelId} can be reached (${failures.join('; ')})`
    : `no orderer endpoints retrieved for channel ${channelId}`;
  throw new Error(`${problem}, pass orderer endpoint with -o flag instead`);
}
