// What this peer does for others: it stores their pushes and answers their pulls.
import type { Identity } from '../../msp/identity.js';
import type { PrivatePayload, PvtDataDigest, PvtDataElement } from '../../wire/pb/gossip.js';
import { Refusal } from '../gossip/messages.js';
import { staticCollections } from '../lifecycle/collections.js';
import { Collection, type CollectionLookup, placeOf } from './collections.js';
import { heldForPeer } from './disclosure.js';
import type { Link } from './link.js';

const MAX_NAME_CHARS = 1024;
/** An answer stops growing here, well short of the largest message. The rest is asked for again. */
const MAX_ANSWER_BYTES = 32 * 1024 * 1024;
const MAX_ANSWERED_SETS = 50_000;
const MAX_ANSWERED_BLOCKS = 1000;

/** Throws a `Refusal` for data that this peer may not hold. */
export async function storePush(
  { channel, mspId }: Link,
  payload: PrivatePayload | undefined,
  sender: Identity,
): Promise<void> {
  if (!payload?.privateRwset.length) throw new Refusal('the push holds no private writes');
  const { txId, namespace, collectionName: collection, privateRwset: rwset } = payload;
  if (txId.length + namespace.length + collection.length > MAX_NAME_CHARS) {
    throw new Refusal(`the names in a push may not exceed ${MAX_NAME_CHARS} characters`);
  }
  const { ledger, transient, privateData } = channel;
  const known = await privateData.collections.current()({ namespace, collection });
  if (!known?.names(mspId) && !namesUsAhead(payload, ledger.height, mspId)) {
    throw new Refusal(`${mspId} is not a member of collection ${collection} of ${namespace}`);
  }
  // Its block has come and gone, so nothing would remove it again.
  if (await ledger.hasTransaction(txId)) return;
  const { privateSimHeight } = payload;
  const height = privateSimHeight > ledger.height ? privateSimHeight : ledger.height;
  const origin = { height, pushedBy: sender.mspId };
  await transient.save(txId, [{ namespace, collection, rwset }], origin);
}

/**
 * A sender that is ahead may know a definition that this peer has yet to commit. Its word is enough
 * to keep the writes, since only this peer's own ledger decides whether they are used or passed on.
 */
function namesUsAhead(payload: PrivatePayload, height: bigint, mspId: string): boolean {
  const { privateSimHeight, collectionConfigs, collectionName } = payload;
  const config = staticCollections(collectionConfigs).find(({ name }) => name === collectionName);
  return privateSimHeight > height && config !== undefined && new Collection(config).names(mspId);
}

/** What is not here and what `asker` may not have are left out alike. */
export async function answerPull(
  link: Link,
  digests: readonly PvtDataDigest[],
  asker: Identity,
): Promise<PvtDataElement[]> {
  const done = link.channel.privateData.time('retrieve');
  const finder = new Finder(link, asker);
  const elements: PvtDataElement[] = [];
  const newestFirst = digests
    .slice(0, MAX_ANSWERED_SETS)
    .sort((a, b) => Number(b.blockSeq - a.blockSeq));
  let [bytes, sets] = [0, 0];
  for (const digest of newestFirst) {
    const payload = await finder.find(digest);
    if (payload.length === 0) continue;
    bytes += payload.reduce((sum, { length }) => sum + length, 0);
    sets += payload.length;
    if ((bytes > MAX_ANSWER_BYTES || sets > MAX_ANSWERED_SETS) && elements.length > 0) break;
    elements.push({ digest, payload });
  }
  done();
  return elements;
}

/** Finds what one peer asks for in one request, which should come in order of block. */
class Finder {
  private readonly current: CollectionLookup;
  /** Read before any definition is, so that none is older than it. */
  private readonly height: bigint;
  private last: { blockNumber: bigint; byPlace: Map<string, Buffer> } | undefined;
  private blocksRead = 0;

  constructor(
    private readonly link: Link,
    private readonly asker: Identity,
  ) {
    this.height = link.channel.ledger.height;
    this.current = link.channel.privateData.collections.current();
  }

  async find(digest: PvtDataDigest): Promise<Buffer[]> {
    const { ledger, transient } = this.link.channel;
    if (digest.blockSeq >= ledger.height && (await this.current(digest))?.admits(this.asker)) {
      // An endorser that is ahead may have known a definition that shuts the asker out.
      const bounds = { height: this.height, maxBytes: MAX_ANSWER_BYTES };
      const found = await transient.findAll(digest, bounds);
      if (found.length > 0) return found;
    }
    // The block may have committed meanwhile, and taken the writes out of the transient store.
    if (digest.blockSeq >= ledger.height) return [];
    const held = await this.heldIn(digest.blockSeq);
    const rwset = held?.get(placeOf(digest.seqInBlock, digest));
    return rwset ? [rwset] : [];
  }

  private async heldIn(blockNumber: bigint): Promise<Map<string, Buffer> | undefined> {
    if (this.last?.blockNumber === blockNumber) return this.last.byPlace;
    if (++this.blocksRead > MAX_ANSWERED_BLOCKS) return undefined;
    const held = await heldForPeer(this.link.channel, blockNumber, this.asker);
    const byPlace = new Map(held.map((it) => [placeOf(it.txIndex, it), it.rwset]));
    this.last = { blockNumber, byPlace };
    return byPlace;
  }
}
