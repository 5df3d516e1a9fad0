// Who is given private data that has been committed.
import type { PrivateWrites } from '../../ledger/commit/request.js';
import type { Identity } from '../../msp/identity.js';
import { verifiedIdentities } from '../../policy/policy.js';
import { PvtDataPayload } from '../../wire/pb/gossip.js';
import { TxPvtReadWriteSet } from '../../wire/pb/rwset.js';
import type { SignedData } from '../../wire/signing.js';
import type { PeerChannel } from '../channel.js';
import { implicitCollectionOwner } from '../lifecycle/collections.js';

type Channel = Pick<PeerChannel, 'ledger' | 'config' | 'privateData'>;

/** What a block holds for a peer: collections that it belongs to, or did at that block. */
export async function heldForPeer(
  { ledger, privateData: { collections } }: Channel,
  blockNumber: bigint,
  asker: Identity,
): Promise<PrivateWrites[]> {
  const [now, then] = [collections.current(), collections.asOf(blockNumber)];
  const allowed: PrivateWrites[] = [];
  for (const writes of await ledger.getPrivateData(blockNumber)) {
    if ((await now(writes))?.admits(asker) || (await then(writes))?.admits(asker)) {
      allowed.push(writes);
    }
  }
  return allowed;
}

/** The encoded `PvtDataPayload`s that go with a block in state transfer. */
export async function privateDataForPeer(
  channel: Channel,
  blockNumber: bigint,
  asker: Identity,
): Promise<Buffer[]> {
  return [...byTransaction(await heldForPeer(channel, blockNumber, asker))].map(
    ([txSeqInBlock, writes]) =>
      PvtDataPayload.encode({ txSeqInBlock, payload: TxPvtReadWriteSet.encode(writes) }),
  );
}

/**
 * For a client that may read the block, by the collections as they were at that block. One that
 * sets `memberOnlyRead` to false is open to it. Nobody chose that for an implicit collection, so
 * unlike in Fabric it stays closed.
 */
export async function privateDataForClient(
  { ledger, config, privateData }: Channel,
  blockNumber: bigint,
  request: SignedData,
): Promise<Map<bigint, TxPvtReadWriteSet>> {
  const held = await ledger.getPrivateData(blockNumber);
  const [client] = held.length > 0 ? verifiedIdentities([request], config.msps.clients) : [];
  const find = privateData.collections.asOf(blockNumber);
  const allowed: PrivateWrites[] = [];
  for (const writes of held) {
    const collection = await find(writes);
    const isExplicit = implicitCollectionOwner(writes.collection) === undefined;
    const isOpen = isExplicit && collection?.config.memberOnlyRead === false;
    if (isOpen || (client && collection?.admits(client))) allowed.push(writes);
  }
  return byTransaction(allowed);
}

/** `held` must have each transaction's writes to a namespace together, as the ledger gives them. */
function byTransaction(held: readonly PrivateWrites[]): Map<bigint, TxPvtReadWriteSet> {
  const sets = new Map<bigint, TxPvtReadWriteSet>();
  for (const { txIndex, namespace, collection: collectionName, rwset } of held) {
    const set = sets.get(BigInt(txIndex)) ?? TxPvtReadWriteSet.create({});
    sets.set(BigInt(txIndex), set);
    const last = set.nsPvtRwset.at(-1);
    if (last?.namespace === namespace) last.collectionPvtRwset.push({ collectionName, rwset });
    else set.nsPvtRwset.push({ namespace, collectionPvtRwset: [{ collectionName, rwset }] });
  }
  return sets;
}
