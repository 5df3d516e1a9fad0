import type { CollectionRef } from '../../ledger/commit/request.js';
import type { PvtDataDigest, PvtDataElement } from '../../wire/pb/gossip.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import type { Received } from '../gossip/mesh.js';
import { newNonce, unsigned } from '../gossip/messages.js';
import { placeOf } from './collections.js';
import { type Link, onChannel } from './link.js';

const ANSWER_TIMEOUT_MS = 5000;
/** Before a block commits, a peer may hold other writes for each endorser that disagreed. */
const MAX_OFFERS_PER_SET = 16;

/** One transaction's writes to one collection. Reconciliation asks without the ID. */
export interface Sought extends CollectionRef {
  readonly blockNumber: bigint;
  readonly txId?: string;
}

/** What a peer offers as some writes. Nothing about it has been checked. */
export interface Offer<Item> {
  readonly item: Item;
  readonly rwset: Buffer;
}

/** Asks other peers for private data, and pairs their answers with the requests. */
export class Requests {
  private readonly waiting = new Map<string, (elements: PvtDataElement[]) => void>();

  constructor(private readonly link: Link) {}

  /** A peer that does not answer in time offers nothing. Never rejects. */
  async ask<Item extends Sought>(
    peer: ChannelPeer,
    items: readonly Item[],
    signal: AbortSignal,
  ): Promise<Offer<Item>[]> {
    const asked = new Map(items.map((item) => [idOf(digestOf(item)), item]));
    const elements = await this.exchange(peer, items.map(digestOf), signal);
    return elements.flatMap(({ digest, payload }) => {
      const item = digest && asked.get(idOf(digest));
      if (!item || payload.length === 0) return [];
      asked.delete(idOf(digest));
      // A ledger holds one, and each offer to reconciliation is checked while commits wait.
      const most = item.txId === undefined ? 1 : MAX_OFFERS_PER_SET;
      return payload.slice(0, most).map((rwset) => ({ item, rwset }));
    });
  }

  take({ from, message, content }: Received<'privateRes'>): void {
    this.waiting.get(`${from.id} ${message.nonce}`)?.(content.elements);
  }

  private exchange(
    peer: ChannelPeer,
    digests: PvtDataDigest[],
    signal: AbortSignal,
  ): Promise<PvtDataElement[]> {
    if (signal.aborted) return Promise.resolve([]);
    const nonce = newNonce();
    const id = `${peer.id} ${nonce}`;
    const done = this.link.channel.privateData.time('pull');
    return new Promise((resolve) => {
      const settle = (elements: PvtDataElement[]): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
        this.waiting.delete(id);
        if (elements.length > 0) done();
        resolve(elements);
      };
      const giveUp = (): void => settle([]);
      const timer = setTimeout(giveUp, ANSWER_TIMEOUT_MS);
      signal.addEventListener('abort', giveUp);
      this.waiting.set(id, settle);
      const request = onChannel(this.link, { nonce, privateReq: { digests } });
      this.link.mesh.send(unsigned(request), [peer]);
    });
  }
}

function digestOf(sought: Sought): PvtDataDigest {
  const { txId = '', namespace, collection, blockNumber, txIndex } = sought;
  return { txId, namespace, collection, blockSeq: blockNumber, seqInBlock: BigInt(txIndex) };
}

function idOf(digest: PvtDataDigest): string {
  return `${digest.blockSeq} ${placeOf(digest.seqInBlock, digest)}`;
}
