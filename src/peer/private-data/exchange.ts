// Joins each channel's private data to the other peers.
import { setMaxListeners } from 'node:events';
import { ClosedError } from '../../ledger/errors.js';
import { type Identity, MspError } from '../../msp/identity.js';
import { sleep } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { MembersOf } from '../gossip/channel/members.js';
import type { Mesh, Received } from '../gossip/mesh.js';
import { Refusal } from '../gossip/messages.js';
import type { PeerNode } from '../node.js';
import { type Link, onChannel } from './link.js';
import { BlockPull } from './pull.js';
import { push } from './push.js';
import { Reconciler } from './reconciler.js';
import { Requests } from './requests.js';
import { answerPull, storePush } from './serve.js';

const READERS = '/Channel/Application/Readers';
/** Pushes are stored side by side, to share syncs. Past this many, a sender's connection waits. */
const MAX_CONCURRENT_PUSHES = 64;

interface ExchangeOptions {
  readonly mesh: Pick<Mesh, 'on' | 'send' | 'sendWithAck'>;
  readonly membersOf: MembersOf;
  readonly channels: Pick<Channels, 'onOpen'>;
}

/** Make it before the channels commit or endorse, and stop it before their stores close. */
export class PrivateDataExchange {
  private readonly channels = new Map<string, { link: Link; requests: Requests }>();
  private readonly stopping = new AbortController();
  private readonly subscriptions: (() => void)[];
  private readonly tasks = new Set<Promise<void>>();
  private readonly logger: Logger;
  private pushesInHand = 0;

  constructor(
    private readonly node: Pick<PeerNode, 'settings' | 'logging'>,
    private readonly options: ExchangeOptions,
  ) {
    const { mesh, channels } = options;
    this.logger = node.logging.logger('gossip.privdata');
    setMaxListeners(0, this.stopping.signal);
    this.subscriptions = [
      mesh.on('privateData', (received) => this.takePush(received)),
      mesh.on('privateReq', (received) => this.answer(received)),
      mesh.on('privateRes', (received) => this.channelOf(received).requests.take(received)),
    ];
    channels.onOpen((channel) => this.open(channel));
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    for (const unsubscribe of this.subscriptions.splice(0)) unsubscribe();
    await Promise.all(this.tasks);
  }

  private open(channel: PeerChannel): void {
    if (this.stopping.signal.aborted) return;
    const { mesh, membersOf } = this.options;
    const { peer, ledger } = this.node.settings;
    const settings = { ...peer.gossip.pvtData, ...ledger.pvtdataStore };
    const logger = this.logger.with({ channel: channel.id });
    const peers: Link['peers'] = () => membersOf(channel.id)?.others() ?? [];
    const link = { channel, mesh, mspId: peer.localMspId, settings, peers, logger };
    const requests = new Requests(link);
    this.channels.set(channel.id, { link, requests });
    channel.privateData.connect({
      push: (txId, writes) => push(link, txId, writes),
      pull: (...block) => new BlockPull(link, requests).run(...block),
    });
    channel.onCommit(({ number }) => this.dropOrphans(link, number));
    void this.track(this.maintain(link, new Reconciler(link, requests, this.stopping.signal)));
  }

  private dropOrphans({ channel: { transient }, settings }: Link, blockNumber: bigint): void {
    if (this.stopping.signal.aborted) return;
    const retention = BigInt(settings.transientstoreMaxBlockRetention);
    if (retention === 0n || blockNumber <= retention || blockNumber % retention !== 0n) return;
    void this.track(transient.forgetBelow(blockNumber - retention));
  }

  private async maintain({ channel, settings }: Link, reconciler: Reconciler): Promise<void> {
    const { signal } = this.stopping;
    for (;;) {
      await sleep(settings.reconcileSleepInterval, signal);
      // A channel that is opened again after a fault has a loop of its own.
      if (signal.aborted || this.channels.get(channel.id)?.link.channel !== channel) return;
      await this.track(channel.transient.forgetPurged(Date.now()));
      if (settings.reconciliationEnabled) await this.track(reconciler.reconcile());
    }
  }

  private takePush(received: Received<'privateData'>): Promise<void> | undefined {
    this.pushesInHand++;
    const stored = this.track(this.store(received)).finally(() => this.pushesInHand--);
    return this.pushesInHand > MAX_CONCURRENT_PUSHES ? stored : undefined;
  }

  private async store(received: Received<'privateData'>): Promise<void> {
    try {
      const { link } = this.channelOf(received);
      await storePush(link, received.content.payload, readerOf(link.channel, received));
      received.ack();
    } catch (error) {
      const isRefusal = error instanceof Refusal;
      received.ack(isRefusal ? error.message : 'the peer could not store the private data');
      if (!isRefusal) throw error;
      this.logger.debug(`Refused a push: ${error.message}`, { from: received.from.mspId });
    }
  }

  private answer(received: Received<'privateReq'>): Promise<void> {
    const { link } = this.channelOf(received);
    const { message, content } = received;
    const found = answerPull(link, content.digests, readerOf(link.channel, received));
    return this.track(
      found.then((elements) => {
        received.reply(onChannel(link, { nonce: message.nonce, privateRes: { elements } }));
      }),
    );
  }

  private channelOf({ message }: Pick<Received, 'message'>): { link: Link; requests: Requests } {
    const served = this.channels.get(message.channel.toString());
    if (!served) throw new Refusal('this peer has not joined the channel of the private data');
    return served;
  }

  /** Keeps `stop` waiting for the task, and logs its failure. The result never rejects. */
  private track(task: Promise<void>): Promise<void> {
    const tracked = task
      .catch((error: unknown) => {
        if (error instanceof ClosedError) return;
        this.logger.error('Could not store or read private data', { error });
      })
      .finally(() => this.tasks.delete(tracked));
    this.tasks.add(tracked);
    return tracked;
  }
}

/** The handshake has proved who the sender is. This channel's configuration says what that is worth. */
function readerOf({ config, id }: PeerChannel, { from }: Pick<Received, 'from'>): Identity {
  try {
    const identity = config.msps.deserialize(from.serializedIdentity);
    if (!identity.anonymous) {
      identity.validate();
      if (config.policy(READERS)?.evaluate([identity]).satisfied) return identity;
    }
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
  }
  throw new Refusal(`a peer of ${from.mspId} may not read channel ${id}`);
}
