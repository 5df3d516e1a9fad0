// The pull at commit.
import { setMaxListeners } from 'node:events';
import { Backoff, sleep } from '../../runtime/backoff.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import { sample } from '../gossip/messages.js';
import type { Collection } from './collections.js';
import { type Link, memberPeers } from './link.js';
import type { Requests, Sought } from './requests.js';
import { fill, type Wanted } from './wanted.js';

const RETRY = { initialMs: 50, maxMs: 1000 };
/** How long one peer may take to answer before the next is asked as well. */
const PATIENCE_MS = 500;

interface Search extends Sought {
  readonly wanted: Wanted;
  readonly definition: Collection | undefined;
  /** Whether it is worth holding up the block for another round. */
  promising: boolean;
}

/** Looks for one block's private data until it is found, hopeless, or `pullRetryThreshold` is up. */
export class BlockPull {
  private readonly over = new AbortController();
  private searches: Search[] = [];

  constructor(
    private readonly link: Link,
    private readonly requests: Requests,
  ) {
    setMaxListeners(0, this.over.signal);
  }

  /** Rejects with the signal's reason if it aborts: the block is then pulled again at the next start. */
  async run(blockNumber: bigint, wanted: readonly Wanted[], signal: AbortSignal): Promise<void> {
    const { settings, channel } = this.link;
    this.searches = await this.plan(blockNumber, wanted);
    signal.throwIfAborted();
    if (this.searches.length === 0 || settings.pullRetryThreshold <= 0) return;
    const done = channel.privateData.time('fetch');
    const end = (): void => this.over.abort();
    signal.addEventListener('abort', end);
    void sleep(settings.pullRetryThreshold, this.over.signal).then(end);
    try {
      await this.keepAsking();
    } finally {
      end();
      signal.removeEventListener('abort', end);
      done();
    }
    signal.throwIfAborted();
  }

  /** Any writer can get an invalid transaction into a block, so its data gets a single round. */
  private async plan(blockNumber: bigint, all: readonly Wanted[]): Promise<Search[]> {
    const find = this.link.channel.privateData.collections.current();
    const searches: Search[] = [];
    for (const wanted of all) {
      const { txId, txIndex, namespace, collection, valid } = wanted;
      if (!valid && this.link.settings.skipPullingInvalidTransactionsDuringCommit) continue;
      const sought = { blockNumber, txId, txIndex, namespace, collection };
      searches.push({ ...sought, wanted, definition: await find(wanted), promising: valid });
    }
    return searches;
  }

  private async keepAsking(): Promise<void> {
    const backoff = new Backoff(RETRY);
    for (;;) {
      await this.askInTurn();
      this.searches = this.open().filter((it) => it.promising && !this.isExpiring(it));
      if (this.searches.length === 0) return;
      await backoff.wait(this.over.signal);
      if (this.over.signal.aborted) return;
      for (const { wanted } of this.searches) {
        const pushedLate = await this.link.channel.transient.find(wanted);
        if (pushedLate) fill(wanted, pushedLate);
      }
    }
  }

  /** Asks each member peer once for what is still open, the endorsers first. */
  private async askInTurn(): Promise<void> {
    const { signal } = this.over;
    const answers: Promise<void>[] = [];
    for (const peer of this.candidates()) {
      const items = this.open().filter(({ definition }) => definition?.admits(peer.identity));
      if (items.length === 0 || signal.aborted) continue;
      const answer = this.ask(peer, items);
      answers.push(answer);
      await Promise.race([answer, sleep(PATIENCE_MS, signal)]);
    }
    if (this.open().some(({ promising }) => promising)) await Promise.all(answers);
  }

  private async ask(peer: ChannelPeer, items: readonly Search[]): Promise<void> {
    for (const { item, rwset } of await this.requests.ask(peer, items, this.over.signal)) {
      // A purge changes the bytes that a peer holds, and only reconciliation can check those.
      if (!fill(item.wanted, rwset)) item.promising = false;
    }
    if (this.open().length === 0) this.over.abort();
  }

  private candidates(): ChannelPeer[] {
    const endorsers = this.open().flatMap(({ wanted }) => wanted.endorsers.map(({ id }) => id));
    const endorsed = new Set(endorsers);
    const peers = this.link.peers();
    const rank = ({ identity }: ChannelPeer): number => (endorsed.has(identity.id) ? 0 : 1);
    return sample(peers, peers.length).sort((a, b) => rank(a) - rank(b));
  }

  /** Whether the members are so far ahead that they have deleted the data, or soon will. */
  private isExpiring({ definition, blockNumber }: Search): boolean {
    const blockToLive = definition?.config.blockToLive ?? 0n;
    const threshold = blockNumber + blockToLive - BigInt(this.link.settings.btlPullMargin);
    return (
      blockToLive > 0n && memberPeers(this.link, definition).some((p) => p.height >= threshold)
    );
  }

  private open(): Search[] {
    return this.searches.filter(({ wanted }) => wanted.rwset === undefined);
  }
}
