import type { LocalResource } from '../../channel/acl.js';
import { IdentityExpiries } from '../../crypto/expiry.js';
import { pendingDir } from '../../ledger/snapshot/layout.js';
import type { RequestOptions, SnapshotRequests } from '../../ledger/snapshot/requests.js';
import { listFolder } from '../../ledger/storage/folders.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import type { Codec } from '../../wire/codec.js';
import { limitHeader } from '../../wire/envelope.js';
import { unlessMalformed } from '../../wire/errors.js';
import {
  type SignedSnapshotRequest,
  SnapshotQuery,
  SnapshotRequest,
  SnapshotService,
} from '../../wire/pb/snapshot.js';
import type { PeerChannel } from '../channel.js';
import type { PeerNode } from '../node.js';
import type { Guarded } from '../services.js';

/**
 * Adds the Snapshot service to a server, and takes up each channel's pending requests. Commit only
 * from when it resolves until `stop`: a requested block that passes unseen has to be replayed.
 */
export async function serveSnapshots(
  server: GrpcServer,
  { settings, logging }: Pick<PeerNode, 'settings' | 'logging'>,
  guarded: Guarded,
): Promise<{ stop(): Promise<void> }> {
  const { snapshots, state } = settings.ledger;
  const service = new Snapshots(guarded, {
    rootDir: snapshots.rootDir,
    stateDatabase: state.stateDatabase === 'CouchDB' ? 'CouchDB' : 'SimpleKeyValueDB',
    logger: logging.logger('snapshot'),
  });
  guarded.channels.onOpen((channel) => service.resume(channel));
  server.unary(SnapshotService.generate, async (signed) => {
    const request = service.authorize('snapshot/submitrequest', SnapshotRequest, signed);
    await (await service.requestsOf(request)).submit(request.blockNumber);
    return {};
  });
  server.unary(SnapshotService.cancel, async (signed) => {
    const request = service.authorize('snapshot/cancelrequest', SnapshotRequest, signed);
    await (await service.requestsOf(request)).cancel(request.blockNumber);
    return {};
  });
  server.unary(SnapshotService.queryPendings, async (signed) => {
    const query = service.authorize('snapshot/listpending', SnapshotQuery, signed);
    return { blockNumbers: (await service.requestsOf(query)).list() };
  });
  await service.settled();
  return service;
}

/** The code that takes snapshots is loaded only once one is asked for. */
class Snapshots {
  readonly #expiries = new IdentityExpiries();
  /** By channel. Each step waits for the one before, and none rejects. */
  readonly #loaded = new Map<string, Promise<SnapshotRequests | undefined>>();
  #stopped = false;

  constructor(
    private readonly guarded: Guarded,
    private readonly options: RequestOptions,
  ) {}

  authorize<Request extends SnapshotQuery>(
    resource: LocalResource,
    codec: Pick<Codec<Request>, 'decodeRequest'>,
    { request: data, signature }: SignedSnapshotRequest,
  ): Request {
    const request = unlessMalformed(() => codec.decodeRequest(data));
    if (!request) throw new Error('failed to unmarshal snapshot request');
    if (!request.signatureHeader) throw new Error('missing signature header');
    const identity = request.signatureHeader.creator;
    limitHeader(identity, Buffer.from(request.channelId));
    const expiry = this.#expiries.expiresAt(identity);
    if (expiry && expiry.getTime() < Date.now()) throw new Error('client identity expired');
    this.guarded.access.check(resource, '', { identity, data, signature });
    return request;
  }

  /** A channel that opens again has a new ledger, so what served the old one is stopped first. */
  resume(channel: PeerChannel): void {
    const resumed = this.#next(channel.id, async (earlier) => {
      await earlier?.stop();
      const pending = await listFolder(pendingDir(this.options.rootDir, channel.id));
      return pending.length > 0 ? this.#open(channel) : undefined;
    });
    resumed.catch((error: unknown) => {
      this.options.logger.warn('Cannot read the pending snapshot requests', {
        channel: channel.id,
        error,
      });
    });
  }

  requestsOf({ channelId }: SnapshotQuery): Promise<SnapshotRequests> {
    if (channelId === '') throw new Error('missing channel ID');
    const channel = this.guarded.channels.get(channelId);
    if (!channel) throw new Error(`cannot find ledger for channel ${channelId}`);
    return this.#next(channelId, async (loaded) => loaded ?? this.#open(channel));
  }

  async settled(): Promise<void> {
    await Promise.all(this.#loaded.values());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([...this.#loaded.values()].map(async (loaded) => (await loaded)?.stop()));
  }

  #next<T extends SnapshotRequests | undefined>(
    channelId: string,
    step: (loaded: SnapshotRequests | undefined) => Promise<T>,
  ): Promise<T> {
    const result = Promise.resolve(this.#loaded.get(channelId)).then(step);
    this.#loaded.set(
      channelId,
      result.catch(() => undefined),
    );
    return result;
  }

  async #open({ id, ledger }: PeerChannel): Promise<SnapshotRequests> {
    if (this.#stopped) throw new Error('the peer is stopping');
    const { SnapshotRequests } = await import('../../ledger/snapshot/requests.js');
    const logger = this.options.logger.with({ channel: id });
    return SnapshotRequests.open(ledger, { ...this.options, logger });
  }
}
