import type { MissingGroup, OldRef } from '../../ledger/private/entries.js';
import { Backoff } from '../../runtime/backoff.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import { sample } from '../gossip/messages.js';
import { collectionId } from './collections.js';
import { type Link, memberPeers } from './link.js';
import type { Requests } from './requests.js';

const MAX_BATCH_ENTRIES = 1000;

/** What has been tried in vain for one collection. */
interface Attempts {
  /** Who was asked. */
  readonly peers: Set<string>;
  /** The blocks below this have been asked for. */
  below: bigint;
  /** When they are asked for again, even if no other peer has appeared. */
  retryAtMs: number;
  readonly backoff: Backoff;
}

/**
 * Fetches the private data that blocks were committed without. That includes data written before
 * this peer's organisation became a member, since the ledger records that as missing too.
 */
export class Reconciler {
  private readonly attempts = new Map<string, Attempts>();

  constructor(
    private readonly link: Link,
    private readonly requests: Requests,
    private readonly signal: AbortSignal,
  ) {}

  /** One round. Await it before the next. */
  async reconcile(): Promise<void> {
    const { channel, mspId } = this.link;
    const done = channel.privateData.time('reconciliation');
    const find = channel.privateData.collections.current();
    for (const group of await channel.ledger.listMissingCollections()) {
      const collection = await find(group);
      if (!group.eligible && !collection?.names(mspId)) continue;
      const peers = memberPeers(this.link, collection);
      if (peers.length > 0) await this.reconcileGroup(group, peers);
    }
    done();
  }

  private async reconcileGroup(group: MissingGroup, peers: ChannelPeer[]): Promise<void> {
    const { channel, settings, logger } = this.link;
    const id = `${group.eligible} ${collectionId(group)}`;
    const attempts = this.attempts.get(id) ?? this.noAttempts();
    const isRetry =
      Date.now() >= attempts.retryAtMs || peers.some((p) => !attempts.peers.has(p.id));
    const { height } = channel.ledger;
    const missing = channel.ledger.listMissing(group, isRetry ? 0n : attempts.below);
    const count = { fetched: 0, missing: 0 };
    for await (const batch of inBatches(missing, settings.reconcileBatchSize)) {
      if (this.signal.aborted) return;
      const left = await this.fetch(batch, peers);
      count.fetched += batch.length - left;
      count.missing += left;
    }
    for (const peer of peers) attempts.peers.add(peer.id);
    attempts.below = height;
    if (isRetry) attempts.retryAtMs = Date.now() + attempts.backoff.next();
    if (isRetry && count.missing === 0) this.attempts.delete(id);
    else this.attempts.set(id, attempts);
    if (count.fetched + count.missing === 0) return;
    const { namespace: chaincode, collection } = group;
    logger.info('Reconciled private data', { chaincode, collection, ...count });
  }

  /** Resolves with how many are still missing. A peer is asked again for as long as it helps. */
  private async fetch(batch: readonly OldRef[], peers: readonly ChannelPeer[]): Promise<number> {
    const open = new Set(batch);
    for (const peer of sample(peers, peers.length)) {
      for (let before = Infinity; open.size > 0 && open.size < before;) {
        before = open.size;
        const offers = await this.requests.ask(peer, [...open], this.signal);
        if (offers.length === 0) break;
        const taken = await this.link.channel.ledger.commitOldPrivateData(
          offers.map(({ item, rwset }) => ({ ...item, rwset })),
        );
        for (const [at, { item }] of offers.entries()) if (taken[at]) open.delete(item);
      }
    }
    return open.size;
  }

  private noAttempts(): Attempts {
    const { reconcileSleepInterval, deprioritizedDataReconcilerInterval } = this.link.settings;
    const pauses = {
      initialMs: reconcileSleepInterval,
      maxMs: deprioritizedDataReconcilerInterval,
    };
    return { peers: new Set(), below: 0n, retryAtMs: 0, backoff: new Backoff(pauses) };
  }
}

async function* inBatches(refs: AsyncIterable<OldRef>, maxBlocks: number): AsyncIterable<OldRef[]> {
  let batch: OldRef[] = [];
  const blocks = new Set<bigint>();
  for await (const ref of refs) {
    const isBlockTooMany = blocks.size >= maxBlocks && !blocks.has(ref.blockNumber);
    if (batch.length >= MAX_BATCH_ENTRIES || (batch.length > 0 && isBlockTooMany)) {
      yield batch;
      batch = [];
      blocks.clear();
    }
    batch.push(ref);
    blocks.add(ref.blockNumber);
  }
  if (batch.length > 0) yield batch;
}
