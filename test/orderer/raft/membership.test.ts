import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { issueCredential } from '../../../src/crypto/issuer.js';
import { lastConfigIndex } from '../../../src/wire/block.js';
import type { Consenter } from '../../../src/wire/pb/etcdraft.js';
import { ordererOrg } from '../../support/orderer.js';
import {
  launchCluster,
  raftMetadataOf,
  RaftNode,
  raftUpdate,
  rolesOf,
  soon,
} from '../../support/raft.js';

const without = (node: RaftNode) => (consenters: readonly Consenter[]) =>
  consenters.filter(({ port }) => port !== node.port);

const becomes = (node: RaftNode, consensusRelation: string) =>
  soon(async () =>
    expect(await node.info()).toMatchObject({ consensusRelation, status: 'active' }),
  );

async function add(via: RaftNode) {
  const node = await RaftNode.create();
  await node.start();
  await via.changeConsenters((consenters) => [...consenters, node.consenter]);
  const { block } = via.client;
  await node.orderer.join(await block(lastConfigIndex(await block('newest'))));
  await becomes(node, 'consenter');
  return node;
}

test('one consenter grows to three, and the newcomers carry on without it', async () => {
  const { leader: first } = await launchCluster({ size: 1 });
  await first.write('alone');
  const second = await add(first);
  await second.write('two');
  await rolesOf([first, second]);
  const third = await add(second);
  await rolesOf([first, second, third]);
  await first.stop();
  await third.write('three');
  expect(await third.texts()).toEqual(['alone', 'two', 'three']);
  expect(raftMetadataOf(await third.client.block('newest')).consenterIds).toEqual([1n, 2n, 3n]);
});

test('a leader that is removed hands over first, follows, and returns under a new ID', async () => {
  const { nodes, leader, follower } = await launchCluster();
  await follower.changeConsenters(without(leader));
  await becomes(leader, 'follower');
  expect(leader.log).toContain('Handing leadership over');
  await follower.write('as two');
  await rolesOf(nodes.filter((node) => node !== leader));
  await follower.changeConsenters((consenters) => [...consenters, leader.consenter]);
  await becomes(leader, 'consenter');
  await leader.write('as three');
  expect(raftMetadataOf(await leader.client.block('newest')).consenterIds.at(-1)).toBe(4n);
});

test('two consenters shrink to one', async () => {
  const { leader, follower } = await launchCluster({ size: 2 });
  await leader.write('together');
  await leader.changeConsenters(without(follower));
  await becomes(follower, 'follower');
  const [before, change] = (await leader.client.blocks(1n, 2n)).map(raftMetadataOf);
  expect(change).toEqual({ ...before, consenterIds: [expect.any(BigInt)] });
  await follower.stop();
  await leader.write('alone');
  expect(await leader.metric('cluster_size')).toBe(1);
});

test('a rotated consenter returns with its new key under the same ID', async () => {
  const { leader, follower } = await launchCluster();
  leader.tls = ordererOrg.tls();
  await leader.changeConsenters((consenters) =>
    consenters.map((it) => (it.port === leader.port ? leader.consenter : it)),
  );
  await becomes(leader, 'follower');
  await follower.write('meanwhile');
  await leader.stop();
  await leader.start();
  await becomes(leader, 'consenter');
  await leader.write('rotated');
  expect(raftMetadataOf(await leader.client.block('newest')).consenterIds).toEqual([1n, 2n, 3n]);
});

test('a new key in its files waits for the channel, and then needs no restart', async () => {
  const { leader, follower } = await launchCluster();
  follower.tls = ordererOrg.tls();
  writeFileSync(join(follower.dir, 'key'), follower.tls.keyPem);
  writeFileSync(join(follower.dir, 'cert'), follower.tls.certPem);
  await soon(() => expect(follower.log).toContain('known by the present one in mychannel'));
  await follower.write('held');
  await leader.changeConsenters((consenters) =>
    consenters.map((it) => (it.port === follower.port ? follower.consenter : it)),
  );
  await soon(() => expect(follower.log).toMatch(/Loaded a renewed TLS[^]*Serving the channel/));
  await follower.write('rotated');
  expect(raftMetadataOf(await follower.client.block('newest')).consenterIds).toEqual([1n, 2n, 3n]);
});

test("a channel's only consenter is rotated, and orders again with its new key", async () => {
  const { leader: node } = await launchCluster({ size: 1 });
  await node.write('before');
  node.tls = ordererOrg.tls();
  await node.changeConsenters(() => [node.consenter]);
  await becomes(node, 'follower');
  await node.stop();
  await node.start();
  await node.write('after');
  expect(await node.texts()).toEqual(['before', 'after']);
  expect(raftMetadataOf(await node.client.block('newest')).consenterIds).toEqual([1n]);
});

test('a certificate renewed with the same key needs no config update', async () => {
  const { follower } = await launchCluster();
  await follower.stop();
  const { privateKey } = follower.tls;
  const template = { subject: { commonName: 'renewed' }, hosts: ['127.0.0.1'], privateKey };
  follower.tls = issueCredential({ purpose: 'tls', ...template }, ordererOrg.tlsCa);
  await follower.start();
  await follower.write('renewed');
  expect(await follower.info()).toMatchObject({ consensusRelation: 'consenter' });
});

test('a change that loses the quorum is refused; one removed while away finds out', async () => {
  const { nodes, leader, follower, other, config } = await launchCluster();
  await other.stop();
  await rolesOf(nodes);
  const consenters = [leader.consenter, other.consenter];
  const [response] = await follower.client.broadcast(raftUpdate(config, { consenters }));
  expect(response?.info).toContain(
    '2 out of 3 nodes are alive, configuration will result in quorum',
  );

  await follower.changeConsenters(without(other));
  await follower.write('without');
  await other.start();
  await becomes(other, 'follower');
  await soon(async () => expect(await other.info()).toMatchObject({ height: 3 }));
});
