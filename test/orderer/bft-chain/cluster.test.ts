import { expect, it } from 'vitest';
import { verifyLoneBlock } from '../../../src/deliver/verify.js';
import { buildEnvelope } from '../../../src/wire/envelope.js';
import { type Envelope, HeaderType, Status } from '../../../src/wire/pb/common.js';
import { BftNode, launchBftCluster, mappingUpdate } from '../../support/bft.js';
import { org1, transaction } from '../../support/orderer.js';
import { soon } from '../../support/raft.js';

async function answerOf(node: BftNode, envelope: Envelope) {
  const [{ status, info }] = await node.client.broadcast(envelope);
  return `${Status[status]} ${info}`.trim();
}

/** Gives it to every node that runs, as a gateway does, and waits until each has stored it. */
async function writeAll(nodes: BftNode[], text: string) {
  const [running, envelope] = [nodes.filter((node) => node.running), transaction(text)];
  await Promise.all(running.map((node) => node.client.broadcast(envelope)));
  for (const node of running) await node.holds(text);
}

it('orders under a quorum of signatures, replaces its leader, and lets it catch up', async () => {
  const { nodes, config } = await launchBftCluster();
  const [first, second, third] = nodes;
  await third.write('forwarded');
  expect(verifyLoneBlock(config, await third.client.block(1n)).header.number).toBe(1n);
  const leaderId = await third.metric('leader_id', 'BFT');
  const leader = nodes[leaderId - 1];
  expect(await leader.metric('is_leader', 'BFT')).toBe(1);

  await leader.stop();
  for (const text of ['a', 'b']) await writeAll(nodes, text);
  await leader.start();
  await leader.holds('a', 'b');
  await soon(async () => expect(await leader.metric('view_number', 'smartbft')).toBeGreaterThan(0));
  await writeAll(nodes, 'c');
  expect(await first.texts()).toEqual(['forwarded', 'a', 'b', 'c']);
  expect(await second.texts()).toEqual(await first.texts());
}, 120_000);

it('lets a removed consenter follow, and seats one that joins with a config block', async () => {
  const { nodes, config } = await launchBftCluster();
  const [first, second, third, leaving] = nodes;
  const joining = await BftNode.create();
  const staying = [first.seat(1), second.seat(2), third.seat(3)];
  await writeAll(nodes, 'before');
  await first.reconfigure(mappingUpdate(config, staying));
  await soon(async () => expect((await leaving.info()).consensusRelation).toBe('follower'));
  await first.reconfigure(mappingUpdate(await first.config(), [...staying, joining.seat(5)]));
  await joining.start();
  await joining.orderer.join(await first.client.block('newest'));
  await soon(async () => expect(await joining.info()).toMatchObject({ status: 'active' }));

  // No quorum is left without the newcomer.
  await third.stop();
  await writeAll([first, second, joining], 'after');
  expect(await joining.texts()).toEqual(['before', 'after']);
  await soon(async () => expect((await leaving.info()).height).toBe(5));
}, 120_000);

it('answers Broadcast as gateways expect, and orders what it holds before it stops', async () => {
  const options = { requestBatchMaxInterval: '1h', requestPoolSize: 2n, requestMaxBytes: 20_000n };
  const [node] = (await launchBftCluster(1, options)).nodes;
  const refused = 'SERVICE_UNAVAILABLE failed to submit request:';
  const once = transaction('once');
  expect(await answerOf(node, once)).toBe('SUCCESS');
  expect(await answerOf(node, once)).toBe(`${refused} request already exists`);
  expect(await answerOf(node, transaction('x'.repeat(20_000)))).toMatch(/request max bytes/);
  const header = { type: HeaderType.MESSAGE, channelId: 'mychannel' };
  expect(await answerOf(node, buildEnvelope(header, Buffer.from('x'), org1.client))).toBe(
    'BAD_REQUEST transaction of type MESSAGE is not allowed to be included in blocks',
  );

  // More than the pool holds, so some must wait for room.
  const texts = ['1', '2', '3', '4', '5'];
  const answers = await node.client.broadcast(...texts.map((text) => transaction(text)));
  expect(answers.map(({ status }) => status)).toEqual(texts.map(() => Status.SUCCESS));
  await node.holds(...texts);
  expect(await answerOf(node, once)).toBe(`${refused} request already processed`);

  await node.client.broadcast(transaction('6'), transaction('7'));
  await node.stop();
  await node.start();
  expect(await node.texts()).toEqual(['once', ...texts, '6', '7']);
});
