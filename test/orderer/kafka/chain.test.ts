import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { ChannelConfig } from '../../../src/channel/config.js';
import { genesisBlock } from '../../../src/admin/configtx/genesis.js';
import { channelCreationTransaction } from '../../../src/admin/system-channel/transactions.js';
import { consenterMetadataOf } from '../../../src/orderer/channel-ledger.js';
import type { Cluster } from '../../../src/orderer/cluster/cluster.js';
import type { Consensus } from '../../../src/orderer/consensus/consensus.js';
import { KafkaConsensus } from '../../../src/orderer/consensus/kafka/kafka.js';
import { connectMessage, regularMessage } from '../../../src/orderer/consensus/kafka/messages.js';
import { RaftConsensus } from '../../../src/orderer/consensus/raft/raft.js';
import { solo } from '../../../src/orderer/consensus/solo/solo.js';
import { ordererSettings } from '../../../src/orderer/settings.js';
import { isConfigBlock, type WholeBlock } from '../../../src/wire/block.js';
import { openEnvelope } from '../../../src/wire/envelope.js';
import { Envelope, Status } from '../../../src/wire/pb/common.js';
import { ConfigUpdate, ConfigUpdateEnvelope } from '../../../src/wire/pb/config.js';
import { ConfigMetadata } from '../../../src/wire/pb/etcdraft.js';
import { KafkaMessageRegularClass as Class, KafkaMetadata } from '../../../src/wire/pb/kafka.js';
import { type ChannelOptions, signUpdate } from '../../support/channel.js';
import {
  batchSizeUpdate,
  channelWith,
  consensusUpdate,
  org1,
  org2,
  org2Removal,
  seek,
  textsOf,
  transaction,
} from '../../support/orderer.js';
import { launchParticipant } from '../../support/participant.js';
import { freePort } from '../../support/processes.js';
import { FAST, RaftNode, raftUpdate, soon } from '../../support/raft.js';
import { folderWith } from '../../support/runtime.js';
import { MemoryTopic } from './memory-topic.js';

type Orderer = Awaited<ReturnType<typeof launch>>;

const outlineOf = (block: WholeBlock) =>
  isConfigBlock(block)
    ? 'config'
    : textsOf(block)
        .map((text) => text.trim())
        .join(' ');

/** It checks Raft's configuration, and has solo stand in for the protocol. */
async function launch(topic: MemoryTopic, dir = folderWith(), system = new MemoryTopic()) {
  const kafka = new KafkaConsensus(() =>
    Promise.resolve((channelId) => (channelId === 'system' ? system : topic).open()),
  );
  const checker = new RaftConsensus(
    { requireTls() {} } as Cluster,
    ordererSettings({}, dir).Consensus,
  );
  const raft: Consensus = {
    ...solo,
    checkJoin() {},
    checkUpdate: (from, to) => checker.checkUpdate(from, to),
  };
  const node = await launchParticipant({}, dir, [
    ['kafka', kafka],
    ['etcdraft', raft],
  ]);
  const running = () => node.channels.require('mychannel');
  const send = async (...envelopes: Envelope[]) => {
    for (const response of await node.broadcast(...envelopes))
      expect(response).toEqual({ status: Status.SUCCESS, info: '' });
  };
  const chain = () => node.blocks(1n, 'newest', { bestEffort: true });
  return {
    ...node,
    running,
    send,
    chain,
    write: (...texts: string[]) => send(...texts.map((text) => transaction(text))),
    refusal: async (envelope: Envelope) => (await node.broadcast(envelope))[0]?.info,
    holds: async (...outline: string[]) => {
      await node.reaches({ height: BigInt(outline.length + 1) });
      expect((await chain()).map(outlineOf)).toEqual(outline);
    },
    fails: (reason: RegExp) =>
      node.reaches({ status: 'failed', reason: expect.stringMatching(reason) }),
    async change(update: (config: ChannelConfig) => Envelope) {
      const height = running().ledger.blocks.height + 1n;
      await send(update(running().ledger.config));
      await node.reaches({ height });
    },
  };
}

/** Nobody dials its broker. */
async function kafkaChannel(ordererEndpoints: string[], orderer: ChannelOptions['orderer'] = {}) {
  const consensus = { type: 'kafka', brokers: [`127.0.0.1:${await freePort()}`] } as const;
  return channelWith({ ordererEndpoints, orderer: { consensus, ...orderer } });
}

/** The channel's endpoints are the first orderer and `others`. */
async function network(
  size: 1 | 2,
  orderer: ChannelOptions['orderer'] = {},
  others: string[] = [],
) {
  const topic = new MemoryTopic();
  const a = await launch(topic);
  const b = size === 2 ? await launch(topic) : a;
  const orderers = [...new Set([a, b])];
  const channel = await kafkaChannel([a.address, ...others], orderer);
  await Promise.all(orderers.map((it) => it.join(channel.genesis)));
  for (const it of orderers) await it.logged(/Reading the Kafka partition from offset 0/);
  const restart = async (it: Orderer) => (await it.stop(), launch(topic, it.dir));
  return { ...channel, topic, a, b, restart };
}

const onKafka = (state: number) => (config: ChannelConfig) =>
  consensusUpdate(config, { type: 'kafka', state });
const toRaft = (nodes: RaftNode[]) => (config: ChannelConfig) => {
  const metadata = ConfigMetadata.encode({
    consenters: nodes.map((it) => it.consenter),
    options: FAST,
  });
  return consensusUpdate(config, { type: 'etcdraft', metadata, state: 1 });
};

test('orderers cut the same blocks, by count and by the clock, and resume where they stopped', async () => {
  const { a, b, topic, restart } = await network(2, {
    batchSize: { maxMessageCount: 2 },
    batchTimeoutMs: 20,
  });
  topic.set({ visible: 2 });
  await a.write('1', '2');
  await b.write('3');
  let refusals = 0;
  topic.refuses = ({ timeToCut }) => timeToCut?.blockNumber === 2n && ++refusals <= 2;
  topic.set({ visible: Infinity });
  await b.holds('1 2', '3');
  await b.stop();
  await a.write('4');
  const again = await restart(b);
  for (const it of [a, again]) await it.holds('1 2', '3', '4');
  const marks = async (it: Orderer) =>
    (await it.chain()).map((block) => [block.header, consenterMetadataOf(block)]);
  expect(await marks(again)).toEqual(await marks(a));
  expect(KafkaMetadata.decode(consenterMetadataOf(await a.block(1n))).lastOffsetPersisted).toBe(3n);
});

test('what an update overtakes is checked again, and clients wait for a resubmitted update', async () => {
  const { a, b, topic, config } = await network(2);
  topic.set({ visible: 2 });
  await a.send(org2Removal(config));
  await b.send(
    transaction('removed', org2.client),
    transaction('kept'),
    batchSizeUpdate(config, 1),
  );
  topic.set({ visible: 6 });
  await soon(() => expect(topic.records).toHaveLength(10));
  await a.logged(/Discarding the Kafka message at offset 3: .*permission denied/);
  const held = a.running().chain.order(transaction('held'), 1n);
  await new Promise(setImmediate);
  expect(topic.records).toHaveLength(10);
  topic.set({ visible: Infinity });
  await held;
  for (const it of [a, b]) await it.holds('config', 'kept', 'config', 'held');
});

test('without resubmission, an update that another has overtaken does not stop the channel', async () => {
  const { a, topic, config, restart } = await network(1, {
    capabilities: [],
    batchSize: { maxMessageCount: 2 },
  });
  topic.set({ visible: 1 });
  await a.send(org2Removal(config), transaction('between'), batchSizeUpdate(config, 1));
  topic.set({ visible: Infinity });
  await a.logged(/Discarding the Kafka message at offset 3: another update/);
  await a.holds('config', 'between');
  const again = await restart(a);
  await again.write('1', '2');
  await again.holds('config', 'between', '1 2');
});

test('an orderer that starts acknowledges nothing until it has read what it missed', async () => {
  const { a, b, topic, restart } = await network(2);
  await a.write('1');
  await b.holds('1');
  await b.stop();
  await a.write('2');
  await a.holds('1', '2');
  await a.change(onKafka(1));
  topic.set({ visible: 4 });
  const again = await restart(b);
  await again.logged(/Reading the Kafka partition/);
  const early = again.running().chain.order(transaction('doomed'), 0n);
  await new Promise(setImmediate);
  topic.set({ visible: Infinity });
  await expect(early).rejects.toThrow('maintenance mode');
});

test('no transaction is ordered in an unknown state, since the type may change in it', async () => {
  const { a } = await network(1);
  await a.change(onKafka(2));
  expect(await a.refusal(transaction('during'))).toMatch(/maintenance mode/);
});

test('a message that the brokers refuse to take again does not stall the channel', async () => {
  const { a, topic, config } = await network(1);
  topic.set({ visible: 1 });
  await a.send(batchSizeUpdate(config, 1), transaction('too large'));
  topic.refuses = ({ regular }) => Boolean(regular?.originalOffset);
  topic.set({ visible: Infinity });
  await a.logged(/Dropped a message/);
  await a.write('next');
  await a.holds('config', 'next');
});

test('an orderer that restarts after an overflow orders the same copies as one that did not', async () => {
  const { a, b, topic, restart } = await network(2, {
    batchSize: { maxMessageCount: 9, preferredMaxBytes: 8000 },
  });
  const copy = regularMessage(Class.NORMAL, transaction('copy'.padEnd(4000)), 0n, 1n);
  await a.write('first'.padEnd(4000));
  await topic.open().produce(copy);
  await b.holds('first');
  const again = await restart(b);
  await topic.open().produce(copy);
  await a.write('last'.padEnd(9000));
  for (const it of [a, again]) await it.holds('first', 'copy', 'copy', 'last');
});

test('an outage refuses clients and fails the health check, until it is over', async () => {
  const { a, topic } = await network(1);
  topic.refuses = () => true;
  expect(await a.refusal(transaction('lost'))).toBe('cannot enqueue: no broker took it');
  topic.refuses = () => false;
  topic.set({ isDown: true });
  await a.logged(/Cannot read the Kafka partition/);
  expect(await a.refusal(transaction('lost'))).toMatch(/no broker answers/);
  expect(await a.deliver(seek(0n, 0n))).toEqual(['SERVICE_UNAVAILABLE']);
  await expect(a.running().chain.checkHealth?.()).rejects.toThrow('no broker answers');
  topic.set({ isDown: false });
  await a.write('after');
  await a.holds('after');
  await a.running().chain.checkHealth?.();
});

test('a topic that was recreated stops the channel, however long it has grown', async () => {
  const { a, topic, restart } = await network(1);
  await a.write('1', '2');
  await a.holds('1', '2');
  const { records } = topic;
  topic.set({ records: [] });
  await a.fails(/could fork it: the topic was replaced/);
  const short = await restart(a);
  await short.fails(/block 2 was cut at offset 2, but the partition ends before 0/);
  expect(topic.records).toEqual([]);
  topic.set({ records: Array.from({ length: 9 }, connectMessage) });
  const long = await restart(short);
  await long.fails(/offsets 2 to 2 do not hold the transactions of block 2/);
  topic.set({ records, oldest: 3 });
  const restored = await restart(long);
  await restored.write('3');
  await restored.holds('1', '2', '3');
});

test('blocks whose records have expired come from another orderer, or the channel stops', async () => {
  const { a, b, topic, genesis, restart } = await network(2);
  await b.stop();
  await a.change((config) => batchSizeUpdate(config, 1));
  await a.write('1');
  await a.holds('config', '1');
  topic.set({ oldest: 4 });
  const [early, late] = [await launch(topic), await launch(topic)];
  await early.join(genesis);
  await late.join(await a.block(1n));
  await a.write('2');
  for (const it of [early, late]) await it.holds('config', '1', '2');
  await a.stop();
  await (await restart(b)).fails(/records before offset 4 have expired, block 1 may be among them/);
});

test.each([0, 1])(
  'a newcomer does not begin an old channel anew on another topic, with %i records',
  async (length) => {
    const { a, genesis } = await network(1);
    await a.write('1');
    await a.holds('1');
    const other = new MemoryTopic();
    other.set({ records: Array.from({ length }, connectMessage) });
    const newcomer = await launch(other);
    await newcomer.join(genesis);
    await newcomer.fails(/block 1 was cut at offset 1, but the partition ends before/);
  },
);

test('two orderers that admit the same creation make one channel of it', async () => {
  const [topic, system] = [new MemoryTopic(), new MemoryTopic()];
  const [a, b] = [await launch(topic, undefined, system), await launch(topic, undefined, system)];
  const { profile } = await kafkaChannel([a.address]);
  const { application, ...rest } = profile;
  const genesis = genesisBlock('system', {
    ...rest,
    consortiums: { Traders: application?.organizations ?? [] },
  });
  const request = channelCreationTransaction('mychannel', { ...profile, consortium: 'Traders' });
  const { configUpdate } = ConfigUpdateEnvelope.decode(openEnvelope(Envelope.decode(request)).data);
  for (const it of [a, b]) await it.join(genesis);
  await soon(() => expect(system.records).toHaveLength(2));
  system.set({ visible: 2 });
  const sent = [a, b].map((it) =>
    it.send(signUpdate(ConfigUpdate.decode(configUpdate), [org1.admin])),
  );
  await soon(() => expect(system.records).toHaveLength(4));
  system.set({ visible: Infinity });
  await Promise.all(sent);
  await b.write('1');
  for (const it of [a, b]) {
    await it.holds('1');
    await soon(() =>
      expect(it.channels.info('system')).toMatchObject({ status: 'active', height: 3n }),
    );
  }
  expect((await a.block(1n)).header).toEqual((await b.block(1n)).header);
});

test('a migration can be called off before the restart', async () => {
  const { a, restart } = await network(1);
  const nodes = [await RaftNode.create()];
  await a.write('before');
  await a.holds('before');
  expect(await a.refusal(toRaft(nodes)(a.running().ledger.config))).toMatch(
    /ConsensusType.State is changing/,
  );
  await a.change(onKafka(1));
  expect(await a.refusal(transaction('during'))).toMatch(/maintenance mode/);
  expect(await a.refusal(toRaft([])(a.running().ledger.config))).toMatch(/empty consenter set/);
  await a.change(toRaft(nodes));
  await a.change(onKafka(1));
  const again = await restart(a);
  await again.change(onKafka(0));
  await again.write('after');
  await again.holds('before', 'config', 'config', 'config', 'config', 'after');
});

test('an orderer that missed a migration learns of it, though Kafka is gone', async () => {
  const { a, b, topic, restart } = await network(2);
  await b.stop();
  await a.change(onKafka(1));
  await a.change(toRaft([await RaftNode.create()]));
  const gone = new MemoryTopic();
  gone.set({ isDown: true });
  await (await launch(gone, b.dir)).reaches({ consensusRelation: 'consenter', height: 3n });
  topic.set({ isDown: true });
  await (await restart(a)).reaches({ consensusRelation: 'consenter' });
});

test('an orderer that was not restarted joins the others once they leave maintenance mode', async () => {
  const restarted = await launch(new MemoryTopic());
  const { a } = await network(1, {}, [restarted.address]);
  await a.change(onKafka(1));
  await a.change(toRaft([await RaftNode.create()]));
  await restarted.join(await a.block(2n));
  await restarted.logged(/Serving the channel/);
  await restarted.change((config) => raftUpdate(config, {}, 0));
  await a.reaches({ consensusRelation: 'consenter', status: 'active', height: 4n });
});

test('Raft takes over the ledger, though its options were corrected on Kafka', async () => {
  const node = await RaftNode.create();
  const a = await launch(new MemoryTopic(), join(node.dir, 'data'));
  await a.join((await kafkaChannel([`127.0.0.1:${node.port}`])).genesis);
  await a.write('kafka');
  await a.holds('kafka');
  await a.change(onKafka(1));
  await a.change(toRaft([node]));
  expect(await a.refusal(raftUpdate(a.running().ledger.config, {}, 0))).toMatch(
    /restart every orderer before leaving/,
  );
  await a.change((config) => raftUpdate(config, { options: { ...FAST, electionTick: 25 } }, 1));
  await a.stop();
  await node.start();
  await node.reconfigure(raftUpdate(await node.config(), {}, 0));
  await node.write('raft');
  expect(await node.texts()).toEqual(['kafka', 'raft']);
});
