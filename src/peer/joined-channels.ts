import { join } from 'node:path';
import { ChannelConfig } from '../channel/config.js';
import type { Ledger } from '../ledger/ledger.js';
import { type LedgerOptions, LedgerProvider } from '../ledger/provider.js';
import { type Database, openDatabase } from '../ledger/storage/database.js';
import type { Cleanup } from '../runtime/cleanup.js';
import { Status, StatusError } from '../runtime/grpc/status.js';
import type { Logger } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import type { Block } from '../wire/pb/common.js';
import type { Channels, PeerChannel } from './channel.js';
import { BlockBudget } from './commit/block-budget.js';
import { type ChannelServices, JoinedChannel } from './joined-channel.js';
import { readCollection } from './lifecycle/collections.js';
import { TRANSIENT_FORMAT, TransientStore } from './private-data/transient-store.js';

export interface PeerStores {
  readonly ledgers: LedgerProvider;
  readonly transient: Database;
}

export async function openStores(
  { folder, ...options }: { readonly folder: string } & Pick<LedgerOptions, 'history' | 'couchDB'>,
  { logging, metrics }: Pick<ChannelServices, 'logging' | 'metrics'>,
  cleanup: Cleanup,
): Promise<PeerStores> {
  const ledgers = await LedgerProvider.open({
    dir: join(folder, 'ledgersData'),
    ...options,
    blockToLive: async (namespace, collection, state) =>
      (await readCollection(state, namespace, collection))?.blockToLive ?? 0n,
    logger: logging.logger('ledger'),
    metrics,
  });
  cleanup.defer(() => ledgers.close());
  const transient = await openDatabase(join(folder, 'transientstore'), TRANSIENT_FORMAT);
  cleanup.defer(() => transient.close());
  return { ledgers, transient };
}

/** The channels of one peer. One that fails is stopped with its reason, and the others go on. */
export class JoinedChannels implements Channels {
  private readonly serving = new Map<string, JoinedChannel>();
  private readonly stopReasons = new Map<string, string>();
  private readonly listeners: ((channel: PeerChannel) => void)[] = [];
  private readonly budget = new BlockBudget();
  private readonly stopping = new AbortController();
  private readonly logger: Logger;

  constructor(
    private readonly stores: PeerStores,
    private readonly services: ChannelServices,
  ) {
    this.logger = services.logging.logger('peer');
  }

  /** Opens every ledger on disk. No block is committed until `startCommitting`. */
  async resume(): Promise<void> {
    for (const id of await this.stores.ledgers.list()) {
      try {
        await this.serve(await this.stores.ledgers.open(id));
      } catch (error) {
        this.markStopped(id, messageOf(error));
      }
    }
  }

  startCommitting(): void {
    this.stores.ledgers.couch?.outlastOutagesUntil(this.stopping.signal);
    for (const channel of this.serving.values()) this.start(channel);
  }

  get(id: string): PeerChannel | undefined {
    const reason = this.stopReasons.get(id);
    if (reason !== undefined) throw new StatusError(Status.UNAVAILABLE, stopMessage(id, reason));
    return this.serving.get(id);
  }

  list(): PeerChannel[] {
    return [...this.serving.values()];
  }

  async join(genesis: Block): Promise<PeerChannel> {
    const config = ChannelConfig.fromBlock(genesis);
    config.requirePeerSupport();
    const channel = await this.serve(await this.stores.ledgers.create(config.channelId, genesis));
    this.start(channel);
    return channel;
  }

  onOpen(listener: (channel: PeerChannel) => void): void {
    this.listeners.push(listener);
    this.list().forEach((channel) => listener(channel));
  }

  /** Throws, with the reasons, if any channel has stopped. */
  requireHealthy(): void {
    if (this.stopReasons.size === 0) return;
    throw new Error([...this.stopReasons].map((entry) => stopMessage(...entry)).join('; '));
  }

  /** The health checks of the channels and of what stores them. */
  healthChecks(): Record<string, () => void | Promise<void>> {
    const { couch } = this.stores.ledgers;
    return {
      channels: () => this.requireHealthy(),
      ...(couch && { couchdb: () => couch.requireHealthy() }),
    };
  }

  /** Lets what waits for the state database fail, so that the peer can stop. */
  stopWaiting(): void {
    this.stopping.abort();
  }

  async stop(): Promise<void> {
    this.stopWaiting();
    await Promise.all([...this.serving.values()].map((channel) => channel.stop()));
  }

  private async serve(ledger: Ledger): Promise<JoinedChannel> {
    const transient = new TransientStore(this.stores.transient, ledger.channelId);
    const channel = await JoinedChannel.open(ledger, transient, this.services, this.budget);
    this.serving.set(channel.id, channel);
    for (const listener of this.listeners) listener(channel);
    this.logger.info('Serving a channel', { channel: channel.id, height: ledger.height });
    return channel;
  }

  private start(channel: JoinedChannel): void {
    channel.start((reason) => this.markStopped(channel.id, reason));
  }

  private markStopped(id: string, reason: string): void {
    this.serving.delete(id);
    this.stopReasons.set(id, reason);
    this.logger.error(stopMessage(id, reason));
    // Ends the streams that wait for its next block, so that their clients try another peer.
    this.stores.ledgers.release(id).catch((error: unknown) => {
      this.logger.error('Could not close a stopped ledger', { channel: id, error });
    });
  }
}

function stopMessage(id: string, reason: string): string {
  return `channel ${id} has stopped on this peer: ${reason}`;
}
