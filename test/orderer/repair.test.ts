import { rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../src/cli/ledger/mend.js';
import { Block, BlockMetadataIndex, Status } from '../../src/wire/pb/common.js';
import { failDatabaseWrites, failSyncs } from '../support/damage.js';
import {
  channelWith,
  launchChannel,
  launchOrderer,
  textsOf,
  transaction,
} from '../support/orderer.js';
import { inProject } from '../support/processes.js';
import { launchCluster, soon } from '../support/raft.js';

type Node = { operationsAddress: string };
const health = async (node: Node) =>
  (await fetch(`http://${node.operationsAddress}/healthz`)).text();
const reports = (node: Node, pattern: RegExp) =>
  soon(async () => expect(await health(node)).toMatch(pattern));

async function tearLastBlock(dir: string) {
  const file = join(dir, 'data/chains/mychannel/blockfile_000000');
  await truncate(file, (await stat(file)).size - 10);
}

async function mendIn(dir: string, copy: Block) {
  let output = '';
  const stdout = { write: (text: string) => (output += text) };
  const env = {
    FABRIC_CFG_PATH: inProject('sampleconfig'),
    ORDERER_FILELEDGER_LOCATION: join(dir, 'data'),
  };
  await writeFile(join(dir, '1.block'), Block.encode(copy));
  const context = { env, cwd: dir, stdout, stderr: stdout };
  await run(['orderer', '-c', 'mychannel', '-b', '1.block'], context);
  return output;
}

test('a block that could not be synced is never delivered, and ordering resumes', async () => {
  const orderer = await launchChannel();
  const heal = await failSyncs();
  await orderer.broadcast(transaction('unsynced'));
  await reports(orderer, /mychannel has stopped.*EIO.*tries again/);
  expect(await orderer.broadcast(transaction('refused'))).toMatchObject([
    { status: Status.SERVICE_UNAVAILABLE, info: expect.stringMatching(/EIO/) },
  ]);
  heal();
  await reports(orderer, /"OK"/);
  await orderer.broadcast(transaction('after'));
  expect(textsOf(await orderer.block(1n))).toEqual(['after']);
});

test('a failed index stops every channel, and all come back', async () => {
  const orderer = await launchChannel();
  await orderer.join(channelWith({ channelId: 'other' }).genesis);
  const free = failDatabaseWrites(orderer.dir);
  await orderer.broadcast(transaction('stored'));
  await reports(orderer, /mychannel has stopped.*No space left.*other has stopped/);
  free();
  await reports(orderer, /"OK"/);
  await orderer.broadcast(transaction('after'));
  expect((await orderer.blocks(1n, 2n)).flatMap(textsOf)).toEqual(['stored', 'after']);
});

test('a solo orderer does not cut a lost block again, and takes it back from a copy', async () => {
  const first = await launchChannel();
  await first.join(channelWith({ channelId: 'other' }).genesis);
  await first.broadcast(transaction('delivered'));
  const block = await first.block(1n);
  await first.stop();
  await tearLastBlock(first.dir);
  await (await launchOrderer({}, first.dir)).stop();

  const mend = (copy: Block) => mendIn(first.dir, copy);
  // The index has been rebuilt by now, and no longer shows the loss.
  const second = await launchOrderer({}, first.dir);
  expect(await health(second)).toMatch(/have lost block 1, and ordering anew would fork/);
  expect(
    await second.broadcast(transaction('a', undefined, 'other'), transaction('fork')),
  ).toMatchObject([{ status: Status.SUCCESS }, { status: Status.SERVICE_UNAVAILABLE }]);
  await expect(mend(block)).rejects.toThrow(/the orderer is running/);
  await second.stop();

  const unsigned = {
    ...block,
    metadata: { metadata: block.metadata.metadata.map(() => Buffer.of()) },
  };
  await expect(mend(unsigned)).rejects.toThrow(/block 1 was refused.*BlockValidation/);
  expect(await mend(block)).toMatch('Block 1 was lost, and is back');
  const third = await launchOrderer({}, first.dir);
  await third.broadcast(transaction('next'));
  expect((await third.blocks(1n, 2n)).flatMap(textsOf)).toEqual(['delivered', 'next']);
});

test("an orderer takes a peer's copy of a lost block before it has noticed the loss", async () => {
  const first = await launchChannel();
  await first.broadcast(transaction('delivered'));
  const block = await first.block(1n);
  await first.stop();
  await tearLastBlock(first.dir);

  const metadata = [...block.metadata.metadata];
  metadata[BlockMetadataIndex.COMMIT_HASH] = Buffer.alloc(34, 1);
  const copy = { ...block, metadata: { metadata } };
  expect(await mendIn(first.dir, copy)).toMatch('Block 1 was lost, and is back');
  const second = await launchOrderer({}, first.dir);
  await second.broadcast(transaction('next'));
  expect((await second.blocks(1n, 2n)).flatMap(textsOf)).toEqual(['delivered', 'next']);
});

test('a consenter outlives a failed log, and regains a lost block only from its log', async () => {
  const [node] = (await launchCluster({ size: 1 })).nodes;
  await node.write('one');
  const heal = await failSyncs();
  await node.client.broadcast(transaction('in doubt'));
  await reports(node.orderer, /has stopped.*EIO/);
  heal();
  await node.write('two');
  const { header } = await node.client.block('newest');

  await node.stop();
  await tearLastBlock(node.dir);
  await node.start();
  await node.holds('two');
  expect((await node.client.block('newest')).header).toEqual(header);

  await node.stop();
  await tearLastBlock(node.dir);
  await rm(join(node.dir, 'wal'), { recursive: true });
  await node.start();
  await reports(node.orderer, /ordering anew would fork/);
});
