// The push at endorsement.
import { messageOf } from '../../wire/errors.js';
import type { Init } from '../../wire/codec.js';
import type { GossipMessage } from '../../wire/pb/gossip.js';
import type { StaticCollectionConfig } from '../../wire/pb/peer.js';
import { listSome } from '../../policy/policy.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import { newNonce, sample, unsigned } from '../gossip/messages.js';
import { implicitCollectionName } from '../lifecycle/collections.js';
import type { Collection } from './collections.js';
import { type Link, memberPeers, onChannel } from './link.js';
import type { CollectionWrites } from './transient-store.js';

interface Plan {
  readonly message: Init<GossipMessage>;
  readonly config: StaticCollectionConfig;
  /** Every member peer, in the order in which they are chosen. */
  readonly peers: readonly ChannelPeer[];
}

/** Nothing is sent unless every collection has enough peers. */
export async function push(
  link: Link,
  txId: string,
  writes: readonly CollectionWrites[],
): Promise<void> {
  const find = link.channel.privateData.collections.current();
  try {
    const plans: Plan[] = [];
    for (const it of writes) plans.push(plan(link, txId, it, await find(it)));
    await Promise.all(plans.map((it) => carryOut(link, it)));
  } catch (cause) {
    throw new Error(
      `error in simulation: failed to distribute private collection, txID ${txId}, ` +
        `channel ${link.channel.id}: ${messageOf(cause)}`,
      { cause },
    );
  }
}

function plan(
  link: Link,
  txId: string,
  { namespace, collection: name, rwset }: CollectionWrites,
  collection: Collection | undefined,
): Plan {
  if (!collection) throw new Error(`no configuration for collection ${name} found`);
  const config = withPeerCounts(link, collection.config);
  const peers = acrossOrganizations(memberPeers(link, collection));
  if (peers.length < config.requiredPeerCount) {
    throw new Error(
      `could not build private data dissemination plan for chaincode ${namespace} and collection ` +
        `${name}: required to disseminate to at least ${config.requiredPeerCount} peers, but know ` +
        `of only ${peers.length} eligible peers; check that the members' peers are running, and ` +
        'that other organisations have anchor peers and external endpoints',
    );
  }
  const payload = {
    txId,
    namespace,
    collectionName: name,
    privateRwset: rwset,
    privateSimHeight: link.channel.ledger.height,
    // Fabric's peers judge by this whom to pass the writes on to.
    collectionConfigs: { config: [{ staticCollectionConfig: config }] },
  };
  return { message: onChannel(link, { privateData: { payload } }), config, peers };
}

/** Another organisation's implicit collection keeps its counts of 0: its peers pull the data. */
function withPeerCounts(link: Link, config: StaticCollectionConfig): StaticCollectionConfig {
  if (config.name !== implicitCollectionName(link.mspId)) return config;
  const { requiredPeerCount, maxPeerCount } = link.settings.implicitCollectionDisseminationPolicy;
  return { ...config, requiredPeerCount, maximumPeerCount: maxPeerCount };
}

/** At random, but with one peer of each organisation before the second of any. */
function acrossOrganizations(peers: readonly ChannelPeer[]): ChannelPeer[] {
  const shuffled = sample(peers, peers.length);
  const oneOfEach = new Map(shuffled.map((peer) => [peer.mspId, peer]));
  return [...new Set([...oneOfEach.values(), ...shuffled])];
}

/** Any of the recipients' acknowledgements count, and a spare peer stands in for one that fails. */
function carryOut(link: Link, { message, config, peers }: Plan): Promise<void> {
  const { requiredPeerCount: required, maximumPeerCount: most } = config;
  const recipients = peers.slice(0, Math.max(most, required, 0));
  if (required <= 0) {
    if (recipients.length === 0) return Promise.resolve();
    const done = link.channel.privateData.time('send');
    link.mesh.send(unsigned({ ...message, nonce: newNonce() }), recipients);
    done();
    return Promise.resolve();
  }
  const spares = peers.slice(recipients.length);
  const failures: string[] = [];
  let stored = 0;
  return new Promise((resolve, reject) => {
    const sendInTurn = async (first: ChannelPeer): Promise<void> => {
      for (let peer: ChannelPeer | undefined = first; peer; peer = spares.shift()) {
        const failure = await sendTo(link, message, peer);
        if (failure !== undefined) failures.push(failure);
        else if (++stored >= required) resolve();
        if (failure === undefined || stored >= required) return;
      }
    };
    void Promise.all(recipients.map(sendInTurn)).then(() => {
      if (stored >= required) return;
      const outcome = `${stored} of the ${required} required peers stored it`;
      const reasons = listSome(failures, '; ');
      reject(new Error(`Failed disseminating collection ${config.name}: ${outcome}: ${reasons}`));
    });
  });
}

/** Resolves with what went wrong, if anything did. */
async function sendTo(
  { mesh, settings, channel }: Link,
  message: Init<GossipMessage>,
  peer: ChannelPeer,
): Promise<string | undefined> {
  const done = channel.privateData.time('send');
  try {
    await mesh.sendWithAck(message, peer, settings.pushAckTimeout);
    return undefined;
  } catch (error) {
    return `${peer.endpoint}: ${messageOf(error)}`;
  } finally {
    done();
  }
}
