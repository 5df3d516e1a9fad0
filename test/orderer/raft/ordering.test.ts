import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WriteAheadLog } from '../../../src/orderer/consensus/wal/log.js';
import { Status } from '../../../src/wire/pb/common.js';
import { ConfigMetadata } from '../../../src/wire/pb/etcdraft.js';
import {
  batchSizeUpdate,
  channelWith,
  consensusUpdate,
  launchOrderer,
  nextOf,
  ordererOrg,
  org2,
  org2Removal,
  seek,
  transaction,
} from '../../support/orderer.js';
import {
  consenterWith,
  FAST,
  launchCluster,
  raftChannel,
  raftMetadataOf,
  RaftNode,
  raftUpdate,
  rolesOf,
  soon,
} from '../../support/raft.js';

const numbered = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, at) => `${prefix}${at}`);

test('any consenter takes transactions, and all store the same blocks', async () => {
  const { nodes, leader, follower } = await launchCluster({ options: { maxInflightBlocks: 2 } });
  const texts = numbered('tx', 30);
  const responses = await follower.client.broadcast(...texts.map((text) => transaction(text)));
  expect(responses.map(({ status }) => status)).toEqual(texts.map(() => Status.SUCCESS));
  for (const node of nodes) await soon(async () => expect(await node.texts()).toEqual(texts));
  const metadata = raftMetadataOf(await follower.client.block(1n));
  expect(metadata).toMatchObject({ consenterIds: [1n, 2n, 3n], nextConsenterId: 4n });
  expect(raftMetadataOf(await leader.client.block(1n))).toEqual(metadata);
  expect(await follower.metric('normal_proposals_received')).toBe(30);
  expect(await follower.metric('cluster_size')).toBe(3);
  await soon(async () => expect(await leader.metric('committed_block_number')).toBe(30));
  expect(await leader.metric('data_persist_duration_count')).toBeGreaterThan(0);
});

test('the first election succeeds on disks that take many heartbeats to sync', async () => {
  const slow = vi.spyOn(WriteAheadLog.prototype, 'append');
  slow.mockImplementation(() => setTimeout(500));
  onTestFinished(() => slow.mockRestore());
  const { leader } = await launchCluster({ options: { electionTick: 100_000 } });
  expect(await leader.metric('leader_changes')).toBe(1);
});

test('a leader that stops commits what it has acknowledged, and hands over', async () => {
  // Nobody would time out within the test, and no block would be cut.
  const { leader, follower, other } = await launchCluster({
    options: { electionTick: 100_000 },
    orderer: { batchSize: { maxMessageCount: 100 } },
  });
  await leader.submit(transaction('pending'));
  await leader.stop();
  await follower.holds('pending');
  expect((await follower.metric('is_leader')) + (await other.metric('is_leader'))).toBe(1);
});

test('without a quorum, Broadcast and Deliver say why, and recover with it', async () => {
  const { leader, follower, other } = await launchCluster();
  const stream = leader.client.openDeliver(seek(0n, 9n))[Symbol.asyncIterator]();
  expect(await nextOf(stream)).toBe(0);
  await Promise.all([follower.stop(), other.stop()]);
  expect(await nextOf(stream)).toBe('SERVICE_UNAVAILABLE');
  const [response] = await leader.client.broadcast(transaction('refused'));
  expect(response?.status).toBe(Status.SERVICE_UNAVAILABLE);
  expect(response?.info).toMatch(/^no Raft leader: 1 of 3 consenters reachable, and 2 are needed/);
  expect(await leader.metric('proposal_failures')).toBe(1);
  await follower.start();
  await leader.write('taken');
  expect(await leader.texts()).toEqual(['taken']);
});

test('a consenter that was away catches up from a snapshot, across a config block', async () => {
  const { leader, follower, config } = await launchCluster({
    options: { snapshotIntervalSize: 1 },
  });
  await follower.stop();
  await leader.reconfigure(batchSizeUpdate(config, 2));
  await leader.write(...numbered('missed', 20));
  await follower.start();
  await follower.write('one', 'two');
  expect(await follower.texts()).toEqual([...numbered('missed', 20), 'one', 'two']);
  expect(follower.log).toContain('Catching up from block 0');
  expect(await leader.metric('snapshot_block_number')).toBeGreaterThan(9);
});

test('blocks that the log holds and the ledger lacks are written at the next start', async () => {
  const { leader: node } = await launchCluster({ size: 1 });
  await node.write('first');
  await node.stop();
  const [data, copy] = [join(node.dir, 'data'), join(node.dir, 'copy')];
  cpSync(data, copy, { recursive: true });
  await node.start();
  await node.write('second');
  await node.stop();
  rmSync(data, { recursive: true });
  cpSync(copy, data, { recursive: true });
  await node.start();
  await node.write('third');
  expect(await node.texts()).toEqual(['first', 'second', 'third']);
});

test("another chain's log stops the channel before a block is written", async () => {
  const [{ leader: node }, { leader: stranger }] = [
    await launchCluster({ size: 1 }),
    await launchCluster({ size: 1 }),
  ];
  await stranger.write('foreign');
  await Promise.all([node.stop(), stranger.stop()]);
  rmSync(join(node.dir, 'wal'), { recursive: true });
  cpSync(join(stranger.dir, 'wal'), join(node.dir, 'wal'), { recursive: true });
  await node.start();
  const reason = expect.stringContaining('holds block 1, which does not follow block 0');
  await soon(async () => expect(await node.info()).toMatchObject({ height: 1, reason }));
});

test('transactions queued behind a config block are checked again', async () => {
  const { leader, follower, other, config } = await launchCluster({
    options: { electionTick: 100_000 },
  });
  await Promise.all([follower.stop(), other.stop()]);
  // Without a quorum the update stays in flight, and what comes after it waits.
  const update = leader.client.broadcast(org2Removal(config));
  await soon(async () => expect(await leader.metric('config_proposals_received')).toBe(1));
  const queued = leader.client.broadcast(transaction('queued', org2.client));
  await soon(async () => expect(await leader.metric('normal_proposals_received')).toBe(1));
  await follower.start();
  expect(await update).toMatchObject([{ status: Status.SUCCESS }]);
  expect(await queued).toMatchObject([{ status: Status.FORBIDDEN }]);
  await follower.write('last');
  expect(await follower.texts()).toEqual(['last']);
});

test('what a follower forwarded under the old configuration is checked again', async () => {
  const { nodes, leader, follower, other, config } = await launchCluster({
    size: 4,
    options: { electionTick: 100_000 },
  });
  await Promise.all(nodes.filter((it) => it !== leader && it !== follower).map((it) => it.stop()));
  const removal = leader.submit(org2Removal(config));
  await soon(async () => expect(await leader.metric('config_proposals_received')).toBe(1));
  await follower.submit(transaction('shut out', org2.client));
  await follower.submit(transaction('kept'));
  const resizing = follower.submit(batchSizeUpdate(config, 1, 5_000_000));
  await soon(async () => expect(await follower.metric('config_proposals_received')).toBe(1));
  await other.start();
  await Promise.all([removal, resizing]);
  await soon(async () => expect((await follower.config()).sequence).toBe(2n));
  expect((await follower.config()).application?.organizations.has('Org2MSP')).toBe(false);
  expect(await follower.texts()).toEqual(['kept']);
  expect(leader.log).toMatch(/Dropped a forwarded transaction.*permission denied/);
});

test('maintenance mode refuses transactions, and any way back to solo', async () => {
  const { leader, follower, config } = await launchCluster();
  await follower.reconfigure(raftUpdate(config, {}, 1));
  const during = await follower.config();
  const [refused] = await follower.client.broadcast(transaction('refused'));
  expect(refused?.info).toContain('maintenance mode');
  const [toSolo] = await follower.client.broadcast(consensusUpdate(during, { state: 1 }));
  expect(toSolo?.info).toContain('from etcdraft to solo, transition not supported');
  await follower.submit(raftUpdate(during, {}, 0));
  await leader.write('taken');
  expect(await leader.texts()).toEqual(['taken']);
});

test('a solo channel moves to Raft, if the metadata is sound', async () => {
  const node = await RaftNode.create();
  const { genesis, config } = channelWith();
  await node.start();
  await node.orderer.join(genesis);
  await node.write('solo');
  await node.submit(consensusUpdate(config, { state: 1 }));
  const toRaft = async (consenters = [node.consenter]) => {
    const metadata = ConfigMetadata.encode({ consenters, options: FAST });
    return consensusUpdate(await node.config(), { type: 'etcdraft', metadata, state: 1 });
  };
  const [refused] = await node.client.broadcast(await toRaft([]));
  expect(refused?.info).toContain('empty consenter set');
  await node.submit(await toRaft());
  await node.stop();
  await node.start();
  await node.reconfigure(raftUpdate(await node.config(), {}, 0));
  await node.write('raft');
  expect(await node.texts()).toEqual(['solo', 'raft']);
  expect(await node.metric('is_leader')).toBe(1);
});

test('a consenter that lost its log recovers, or says what it waits for', async () => {
  const { nodes, leader, follower, other } = await launchCluster();
  await follower.write('before');
  await Promise.all([follower.stop(), other.stop()]);
  rmSync(join(follower.dir, 'wal'), { recursive: true });
  await follower.start();
  const health = () => fetch(`http://${follower.orderer.operationsAddress}/healthz`);
  const reason = expect.stringContaining('has lost its Raft log');
  await soon(async () => expect(await follower.info()).toMatchObject({ status: 'failed', reason }));
  expect(await (await health()).text()).toEqual(reason);
  expect(follower.log).toEqual(reason);

  await other.start();
  await soon(async () => expect(await follower.info()).toMatchObject({ status: 'active' }));
  expect((await health()).status).toBe(200);
  await leader.stop();
  await rolesOf(nodes);
  await follower.write('after');
  expect(await follower.texts()).toEqual(['before', 'after']);
});

test('a consenter that lost its whole disk joins again from the genesis block', async () => {
  const { leader, follower, genesis } = await launchCluster();
  await follower.write('before');
  await follower.stop();
  for (const name of ['wal', 'data']) rmSync(join(follower.dir, name), { recursive: true });
  await follower.start();
  await follower.orderer.join(genesis);
  await follower.holds('before');
  await leader.write('after');
  await follower.holds('after');
});

test('a consenter that lost only its ledger does not found the channel again', async () => {
  const nodes = [
    await RaftNode.create(),
    await RaftNode.create(),
    await RaftNode.create(),
  ] as const;
  const [witness, amnesiac, latecomer] = nodes;
  const { genesis } = raftChannel(nodes.map(({ consenter }) => consenter));
  const startAndJoin = async (...joining: RaftNode[]) => {
    for (const node of joining) await node.start();
    await Promise.all(joining.map((node) => node.orderer.join(genesis)));
  };
  await startAndJoin(witness, amnesiac);
  await rolesOf([witness, amnesiac]);
  await amnesiac.write('committed');
  await Promise.all([witness.stop(), amnesiac.stop()]);
  rmSync(join(amnesiac.dir, 'data'), { recursive: true });
  await startAndJoin(amnesiac, latecomer);
  // As two founders they would be a quorum. Shown a history, the latecomer waits for the witness.
  await soon(() => expect(latecomer.log).toContain('no answer from node 1'));
  await witness.start();
  await latecomer.write('later');
  expect(await latecomer.texts()).toEqual(['committed', 'later']);
});

test('a channel that was removed begins anew from its genesis block', async () => {
  const { leader: node, genesis } = await launchCluster({ size: 1 });
  await node.write('removed');
  const url = `http://${node.orderer.adminAddress}/participation/v1/channels/mychannel`;
  expect((await fetch(url, { method: 'DELETE' })).status).toBe(204);
  await node.orderer.join(genesis);
  await node.write('anew');
  expect(await node.texts()).toEqual(['anew']);
});

test('a join is refused without TLS, or with options that Raft cannot run by', async () => {
  const orderer = await launchOrderer();
  const consenters = [consenterWith(ordererOrg.tls())];
  await expect(orderer.join(raftChannel(consenters).genesis)).rejects.toThrow('TLS is required');
  const { genesis } = raftChannel([...consenters, ...consenters]);
  await expect(orderer.join(genesis)).rejects.toThrow('duplicate consenter');
  expect(orderer.channelIds()).toEqual([]);
});
