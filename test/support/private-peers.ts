// A peer of Org1 that exchanges private data on real stores, with neighbours that the test plays.
import { randomBytes } from 'node:crypto';
import { onTestFinished, vi } from 'vitest';
import { kindOf } from '../../src/peer/gossip/messages.js';
import { PrivateDataExchange } from '../../src/peer/private-data/exchange.js';
import { peerSettings } from '../../src/peer/settings.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { sha256 } from '../../src/wire/bytes.js';
import { computeTxId } from '../../src/wire/envelope.js';
import { GossipMessage } from '../../src/wire/pb/gossip.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { channelWithChaincode, tx } from './committing-peer.js';
import { CHANNEL, neighbour } from './neighbours.js';
import { org1 } from './orderer.js';
import { applicationPolicy, definitionWrites } from './transactions.js';

export function collection(name: string, mspIds: string[], more = {}) {
  const members = mspIds.map((id) => `'${id}.member'`).join();
  const memberOrgsPolicy = applicationPolicy(`OR(${members})`);
  return { name, memberOrgsPolicy, memberOnlyRead: true, ...more };
}

/** A transaction that writes `value` to a collection of `assets`, and its private part. */
export function secret(name: string, value = 'hush', { isPurge = false, ...more } = {}) {
  const nonce = randomBytes(24);
  const rwset = KVRWSet.encode({ writes: [{ key: 'k', value: Buffer.from(value) }] });
  const hashedWrites = [{ keyHash: sha256('k'), valueHash: sha256(value), isPurge }];
  const collections = { [name]: { hashedWrites, privateHash: sha256(rwset) } };
  const txId = computeTxId({ nonce, creator: org1.client.serialized });
  const envelope = tx({ nonce, rwset: { collections }, ...more });
  return { txId, namespace: 'assets', collection: name, rwset, hash: sha256(rwset), envelope };
}

export async function privatePeer(collections: object[], pvtData = {}) {
  const peer = await channelWithChaincode({ collections });
  const { channel } = peer;
  const handlers = new Map();
  const peers: ReturnType<typeof meet>[] = [];

  /** Resolves with the peer's reply or acknowledgement, if the kind of message has one. */
  function hear(from, content) {
    const message = GossipMessage.create({ channel: CHANNEL, ...content });
    const kind = kindOf(message);
    return new Promise((answer) => {
      void handlers.get(kind)({
        from,
        message,
        content: message[kind],
        reply: answer,
        ack: answer,
      });
    });
  }

  /** `offers` is what it answers every digest with, and `refusal` what it says to a push. */
  function meet(org, name: string) {
    const played = {
      ...neighbour(org, name),
      height: 1n,
      offers: [] as Buffer[],
      refusal: undefined as string | undefined,
      pushed: [],
      asked: [],
    };
    peers.push(played);
    return played;
  }

  function deliver({ nonce, privateData, privateReq }, to) {
    if (privateData) to.pushed.push(privateData.payload);
    if (!privateReq) return;
    to.asked.push(...privateReq.digests);
    const elements = privateReq.digests.map((digest) => ({ digest, payload: to.offers }));
    void hear(to, { nonce, privateRes: { elements } });
  }

  const mesh = {
    on: (kind, handler) => (handlers.set(kind, handler), () => handlers.delete(kind)),
    send: ({ payload }, to) => to.forEach((it) => deliver(GossipMessage.decode(payload), it)),
    async sendWithAck(message, to) {
      if (to.refusal) throw new Error(to.refusal);
      deliver(message, to);
    },
  };
  const gossip = { pvtData: { reconcileSleepInterval: 10, ...pvtData } };
  const settings = peerSettings({ peer: { localMspId: org1.mspId, gossip } }, peer.folder);
  const exchange = new PrivateDataExchange(
    { settings, logging: silentLogging },
    { mesh, channels: peer.channels, membersOf: () => ({ others: () => peers }) },
  );
  onTestFinished(() => exchange.stop());

  let definedAt = 1n;
  /** Reads the key that it replaces, as `_lifecycle` does. */
  async function redefine(next: object[]) {
    const reads = [
      { key: 'namespaces/fields/assets/Collections', version: { blockNum: definedAt } },
    ];
    const rwset = { reads, ...definitionWrites('assets', { collections: next }) };
    definedAt = channel.ledger.height;
    await peer.commit(tx({ chaincode: '_lifecycle', rwset }));
  }

  const endorse = ({ txId, namespace, collection: collectionName, rwset }) =>
    channel.privateData.distribute(txId, {
      dataModel: 0,
      nsPvtRwset: [{ namespace, collectionPvtRwset: [{ collectionName, rwset }] }],
    });
  const held = async (block: bigint) =>
    (await channel.ledger.getPrivateData(block)).map(({ rwset }) => rwset);
  const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 5 });
  return { ...peer, hear, meet, redefine, endorse, held, eventually };
}
