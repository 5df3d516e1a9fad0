import { type Position, seekEnvelope } from '../../deliver/seek.js';
import type { CalledMethod, GrpcClient } from '../../runtime/grpc/client.js';
import { lastConfigIndex } from '../../wire/block.js';
import { type Block, BlockchainInfo, type Envelope, Status } from '../../wire/pb/common.js';
import { AtomicBroadcastService } from '../../wire/pb/orderer.js';
import { ChannelQueryResponse, DeliverService, JoinBySnapshotStatus } from '../../wire/pb/peer.js';
import {
  type OrdererAccess,
  type PeerAccess,
  tlsCertHashOf,
  withConnection,
} from './connection.js';
import { askPeer, responseOf } from './proposal.js';

const FETCH_ADVICE: ReadonlyMap<Status, string> = new Map([
  [Status.NOT_FOUND, 'it has no such channel or block'],
  [Status.FORBIDDEN, "this identity does not satisfy the channel's Readers policy"],
  [Status.SERVICE_UNAVAILABLE, 'it is cut off from consensus; try again, or ask for a best effort'],
  [
    Status.BAD_REQUEST,
    'check the clocks of both hosts, and the client certificate under mutual TLS',
  ],
]);

export interface BlockRequest {
  readonly channelId: string;
  /** `config` is the latest configuration block. A number beyond the chain is waited for. */
  readonly block: bigint | 'oldest' | 'newest' | 'config';
  /** Asks an orderer for the block even while it is cut off from consensus. */
  readonly bestEffort?: boolean;
  /** For each answer. None by default. */
  readonly timeoutMs?: number;
  /** Hears the number of the latest configuration block, before that block is asked for. */
  readonly onConfigFound?: (number: bigint) => void;
}

/** The node answered with a status in place of the block. */
export class RefusedBlockError extends Error {
  constructor(
    readonly status: Status,
    address: string,
    advice = FETCH_ADVICE.get(status) ?? 'see its log',
  ) {
    super(`can't read the block: &{${Status[status]}} from ${address}: ${advice}`);
  }
}

type DeliverMethod = CalledMethod<Envelope, { block?: Block; status?: Status }>;

/** `genesisBlock` is encoded, as configtxgen writes it. */
export async function joinChannel(access: PeerAccess, genesisBlock: Buffer): Promise<void> {
  await askPeer(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['JoinChain', genesisBlock] },
    ({ status, message }) => `proposal failed (err: bad proposal response ${status}: ${message})`,
  );
}

/** Resolves once the peer has begun. `snapshotDir` is a path on the peer's machine. */
export async function joinBySnapshot(access: PeerAccess, snapshotDir: string): Promise<void> {
  await askPeer(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['JoinChainBySnapshot', snapshotDir] },
    ({ status, message }) => `proposal failed (err: bad proposal response ${status}: ${message})`,
  );
}

/** `failure` is why the last join failed. It is empty if none did, and always from Fabric. */
export async function joinBySnapshotStatus(
  access: PeerAccess,
): Promise<JoinBySnapshotStatus & { failure: string }> {
  const { payload, message: failure } = await responseOf(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['JoinBySnapshotStatus'] },
    ({ status, message }) => `received bad response, status ${status}: ${message}`,
  );
  return { ...JoinBySnapshotStatus.decode(payload), failure };
}

export async function listChannels(access: PeerAccess): Promise<string[]> {
  const result = await askPeer(
    access,
    { channelId: '', chaincodeName: 'cscc', args: ['GetChannels'] },
    ({ status, message }) => `Received bad response, status ${status}: ${message}`,
  );
  return ChannelQueryResponse.decode(result).channels.map(({ channelId }) => channelId);
}

export async function getChannelInfo(
  access: PeerAccess,
  channelId: string,
): Promise<BlockchainInfo> {
  const result = await askPeer(
    access,
    { channelId: '', chaincodeName: 'qscc', args: ['GetChainInfo', channelId] },
    ({ status, message }) => `received bad response, status ${status}: ${message}`,
  );
  return BlockchainInfo.decode(result);
}

/** Reads one block from a peer or an orderer. */
export function fetchBlock(
  access: PeerAccess | OrdererAccess,
  { channelId, block, bestEffort, timeoutMs, onConfigFound }: BlockRequest,
): Promise<Block> {
  const [endpoint, method] =
    'orderer' in access
      ? [access.orderer, AtomicBroadcastService.deliver]
      : [access.peer, DeliverService.deliver];
  const seek = { channelId, bestEffort, tlsCertHash: tlsCertHashOf(endpoint) };
  return withConnection(endpoint, async (client) => {
    const read = (at: Position): Promise<Block> =>
      readBlock(
        client,
        method,
        seekEnvelope({ ...seek, start: at, stop: at }, access.signer),
        timeoutMs,
      ).catch(async (error: unknown) => {
        throw 'orderer' in access ? error : await explainAbsence(error, access, channelId, at);
      });
    if (block !== 'config') return read(block);
    const number = lastConfigIndex(await read('newest'));
    onConfigFound?.(number);
    return read(number);
  });
}

/** Deliver answers with a bare status, so the peer is asked where its ledger begins. */
async function explainAbsence(
  error: unknown,
  access: PeerAccess,
  channelId: string,
  at: Position,
): Promise<unknown> {
  const number = at === 'oldest' ? 0n : at;
  const isAbsent = error instanceof RefusedBlockError && error.status === Status.NOT_FOUND;
  if (!isAbsent || typeof number !== 'bigint') return error;
  const info = await getChannelInfo(access, channelId).catch(() => undefined);
  const last = info?.bootstrappingSnapshotInfo?.lastBlockInSnapshot;
  if (last === undefined || number > last) return error;
  const advice =
    `it was pruned or joined by snapshot, and begins at block ${last + 1n}: ` +
    `ask an orderer for block ${number}`;
  return new RefusedBlockError(Status.NOT_FOUND, access.peer.address, advice);
}

async function readBlock(
  client: GrpcClient,
  method: DeliverMethod,
  seek: Envelope,
  timeoutMs: number | undefined,
): Promise<Block> {
  const stream = client.duplex(method, { timeoutMs });
  void stream.send(seek);
  stream.end();
  let found: Block | undefined;
  let status = Status.UNKNOWN;
  // Reading to the end spares the node a warning about a cancelled stream.
  for await (const reply of stream) {
    found ??= reply.block;
    status = reply.status ?? status;
  }
  if (found) return found;
  throw new RefusedBlockError(status, client.address);
}
