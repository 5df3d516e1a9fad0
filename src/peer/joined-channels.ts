import { readdir } from 'node:fs/promises';
import { ChannelConfig } from '../channel/config.js';
import type { Ledger } from '../ledger/ledger.js';
import { stoppedGauge } from '../ledger/repair/monitoring.js';
import { Repairs, RETRYING } from '../ledger/repair/repairs.js';
import { Status, StatusError } from '../runtime/grpc/status.js';
import type { Logger } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import type { Block } from '../wire/pb/common.js';
import type { Channels, PeerChannel, SnapshotJoin } from './channel.js';
import { BlockBudget } from './commit/block-budget.js';
import { type ChannelServices, JoinedChannel } from './joined-channel.js';
import { TransientStore } from './private-data/transient-store.js';
import type { PeerStores } from './stores.js';

/**
 * The channels of one peer. One that fails is stopped with its reason, and the others go on, unless
 * a database that they share has failed. After a fault of storage they are opened again.
 */
export class JoinedChannels implements Channels {
  snapshotJoin: SnapshotJoin | undefined;
  private readonly serving = new Map<string, JoinedChannel>();
  private readonly stopReasons = new Map<string, string>();
  /** For each channel that has stopped, the closing of its ledger. */
  private readonly closings = new Map<string, Promise<void>>();
  private readonly repairs: Repairs;
  private readonly listeners: ((channel: PeerChannel) => void)[] = [];
  private readonly budget = new BlockBudget();
  private readonly stopping = new AbortController();
  private readonly logger: Logger;

  constructor(
    private readonly stores: PeerStores,
    private readonly services: ChannelServices,
  ) {
    this.logger = services.logging.logger('peer');
    this.repairs = new Repairs({
      keeper: stores.keeper,
      logger: this.logger,
      stopAll: (cause): Promise<void> => this.stopAll(cause),
      reopen: (id): Promise<void> => this.reopen(id),
    });
  }

  /** Opens every ledger on disk. No block is committed until `startCommitting`. */
  async resume(): Promise<void> {
    for (const id of await this.stores.ledgers.list()) {
      try {
        await this.serveUnlessPaused(id);
      } catch (error) {
        this.markStopped(id, error);
      }
    }
  }

  startCommitting(): void {
    this.stores.ledgers.couch?.outlastOutagesUntil(this.stopping.signal);
    for (const channel of this.serving.values()) this.start(channel);
    this.repairs.start();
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
    this.refuseDuringSnapshotJoin();
    const config = ChannelConfig.fromBlock(genesis);
    config.requirePeerSupport();
    const channel = await this.serve(await this.stores.ledgers.create(config.channelId, genesis));
    this.start(channel);
    return channel;
  }

  async joinBySnapshot(snapshotDir: string): Promise<void> {
    const names = await readdir(snapshotDir).catch((cause: unknown) => {
      const advice = "the path is one on the peer's machine";
      throw new Error(`error opening dir [${snapshotDir}]: ${messageOf(cause)}; ${advice}`, {
        cause,
      });
    });
    if (names.length === 0) throw new Error(`snapshot dir ${snapshotDir} is empty`);
    this.refuseDuringSnapshotJoin();
    this.snapshotJoin = { snapshotDir, inProgress: true };
    this.logger.info('Creating a ledger from a snapshot', { snapshotDir });
    this.serveSnapshot(snapshotDir).then(
      () => (this.snapshotJoin = { snapshotDir, inProgress: false }),
      (error: unknown) => {
        const failure = `Error creating ledger from snapshot ${snapshotDir}: ${messageOf(error)}`;
        this.snapshotJoin = { snapshotDir, inProgress: false, failure };
        this.logger.error(failure);
      },
    );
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
    void this.repairs.stop();
  }

  async stop(): Promise<void> {
    this.stopWaiting();
    await this.repairs.stop();
    await Promise.all([...this.serving.values()].map((channel) => channel.stop()));
    await Promise.all(this.closings.values());
  }

  private refuseDuringSnapshotJoin(): void {
    if (!this.snapshotJoin?.inProgress) return;
    throw new Error(
      `a ledger is being created from a snapshot at ${this.snapshotJoin.snapshotDir}. ` +
        'Call ledger creation again after it is done.',
    );
  }

  /** The configuration is judged first, so that no ledger is made that could not be served. */
  private async serveSnapshot(dir: string): Promise<void> {
    const ledger = await this.stores.ledgers.createFromSnapshot(dir, (channelId, proto) => {
      const config = new ChannelConfig(channelId, proto);
      if (!config.application) throw new Error('its channel has no Application group');
      config.requirePeerSupport();
    });
    if (this.stopping.signal.aborted) return;
    const channel = await this.serve(ledger).catch(async (error: unknown) => {
      // A peer that is stopping keeps the ledger, and serves it at its next start.
      if (!this.stopping.signal.aborted) await this.discard(ledger.channelId, error);
      throw error;
    });
    if (this.stopping.signal.aborted) await channel.stop();
    else this.start(channel);
  }

  /** Undoes a join that failed with `fault` after its ledger was made. */
  private async discard(id: string, fault: unknown): Promise<void> {
    const channel = this.serving.get(id);
    this.serving.delete(id);
    await channel?.stop();
    await this.stores.ledgers.remove(id).catch((cause: unknown) => {
      const left = `its ledger could not be removed (${messageOf(cause)})`;
      throw new Error(`${messageOf(fault)}; ${left}: see "peer node unjoin"`, { cause });
    });
  }

  private async serveUnlessPaused(id: string): Promise<JoinedChannel | undefined> {
    const { ledgers } = this.stores;
    if (!(await ledgers.isPaused(id))) return this.serve(await ledgers.open(id));
    this.logger.info('The channel is paused; "peer node resume" opens it', { channel: id });
    if (this.stopReasons.delete(id)) stoppedGauge(this.services.metrics, id).set(0);
    return undefined;
  }

  private async serve(ledger: Ledger): Promise<JoinedChannel> {
    const transient = new TransientStore(this.stores.transient, ledger.channelId);
    const channel = await JoinedChannel.open(ledger, transient, this.services, this.budget);
    this.serving.set(channel.id, channel);
    this.stopReasons.delete(channel.id);
    stoppedGauge(this.services.metrics, channel.id).set(0);
    for (const listener of this.listeners) listener(channel);
    this.logger.info('Serving a channel', { channel: channel.id, height: ledger.height });
    return channel;
  }

  private start(channel: JoinedChannel): void {
    channel.start((fault) => {
      if (this.serving.get(channel.id) === channel) this.markStopped(channel.id, fault);
    });
  }

  private async reopen(id: string): Promise<void> {
    await this.closings.get(id);
    try {
      const channel = await this.serveUnlessPaused(id);
      if (channel && !this.stopping.signal.aborted) this.start(channel);
    } catch (error) {
      this.markStopped(id, error);
    }
  }

  private async stopAll(cause: Error): Promise<void> {
    for (const id of this.serving.keys()) this.markStopped(id, cause);
    await Promise.all(this.closings.values());
  }

  private markStopped(id: string, fault: unknown): void {
    const channel = this.serving.get(id);
    this.serving.delete(id);
    // Ends the streams that wait for its next block, so that their clients try another peer.
    const closing = Promise.resolve(channel?.stop())
      .then(() => this.stores.ledgers.release(id))
      .catch((error: unknown) => {
        this.logger.error('Could not close a stopped ledger', { channel: id, error });
      });
    this.closings.set(id, closing);
    const reason = messageOf(fault) + (this.repairs.schedule(id, fault) ? RETRYING : '');
    if (reason !== this.stopReasons.get(id)) this.logger.error(stopMessage(id, reason));
    this.stopReasons.set(id, reason);
    stoppedGauge(this.services.metrics, id).set(1);
  }
}

function stopMessage(id: string, reason: string): string {
  return `channel ${id} has stopped on this peer: ${reason}`;
}
