import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import {
  fetchBlock,
  joinChannel,
  removeChannel,
  updateChannel,
} from '../../src/admin/participation.js';
import { ChannelConfig } from '../../src/channel/config.js';
import { FOREVER } from '../../src/deliver/seek.js';
import { solo } from '../../src/orderer/consensus/solo/solo.js';
import { requireNoFailedChannel } from '../../src/orderer/participation/monitoring.js';
import { splitAddress } from '../../src/runtime/address.js';
import { Block, Envelope, Status } from '../../src/wire/pb/common.js';
import { OrdererAddresses } from '../../src/wire/pb/config.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../support/channel.js';
import {
  batchSizeUpdate,
  channelWith,
  launchOrderer,
  nextOf,
  ordererOrg,
  seek,
  transaction,
} from '../support/orderer.js';
import { launchParticipant, launchSource, PATIENTLY } from '../support/participant.js';

const FOLLOWING = { consensusRelation: 'follower', status: 'active' } as const;
const ORDERING = { consensusRelation: 'consenter', status: 'active' } as const;

type Node = Awaited<ReturnType<typeof launchParticipant>>;

function supportOf({ supports }: Node) {
  const support = supports.at(-1);
  if (!support) throw new Error('no chain has started');
  return support;
}

function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { opened, open };
}

/** A consenter at height 3, whose source may then move on without it. */
async function consenterOf(source: Awaited<ReturnType<typeof launchSource>>, node: Node) {
  await source.order(transaction('1'));
  await node.join(await source.name('me'));
  await node.reaches({ ...ORDERING, height: 3n });
  return supportOf(node);
}

describe('onboarding', () => {
  it('copies the chain up to the join block, byte for byte, and then orders', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    await source.order(transaction('1'), transaction('2'));
    expect(await node.join(await source.name('me'))).toEqual({
      consensusRelation: 'consenter',
      status: 'onboarding',
      height: 0n,
    });
    await node.reaches({ ...ORDERING, height: 4n });
    expect(await node.blocks(0n, 3n)).toEqual(await source.blocks(0n, 3n));
    expect(await node.stores.joinBlock('mychannel')).toBeUndefined();
  });

  it('resumes after a restart', async () => {
    const [source, first] = [await launchSource(), await launchParticipant()];
    const joinBlock = await source.name('another');
    await source.stop();
    await first.join(joinBlock);
    await first.logged(/Cannot pull block 0.*connection refused/);
    await first.stop();

    const second = await launchParticipant({}, first.dir);
    await second.reaches({ consensusRelation: 'follower', status: 'onboarding', height: 0n });
    await launchOrderer({ General: { ListenPort: splitAddress(source.address).port } }, source.dir);
    await second.reaches({ ...FOLLOWING, height: 2n });
  });

  it("asks the join block's orderers, not those of older blocks", async () => {
    const [orderer, node] = [await launchOrderer(), await launchParticipant()];
    const { genesis, config } = channelWith({ ordererEndpoints: ['gone'] });
    const endpoints = OrdererAddresses.encode({ addresses: [orderer.address] });
    const move = computeUpdate(config, (root) =>
      setValue(groupAt(root, 'Orderer', 'OrdererMSP'), 'Endpoints', endpoints),
    );
    await orderer.join(genesis);
    await orderer.broadcast(transaction('1'), signUpdate(move, [ordererOrg.admin]));
    await node.join(await orderer.block(2n));
    await node.reaches({ ...FOLLOWING, height: 3n });
  });

  it('stops short of a block that is not the join block, and says so', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const block = await source.name('me');
    await node.join({ ...block, header: { ...block.header, previousHash: Buffer.alloc(32) } });
    await node.reaches({ status: 'failed', height: 1n });
    expect(() => requireNoFailedChannel(node.channels)).toThrow(/block 1 .* is not the config/);
    expect(node.supports).toEqual([]);
  });

  it('fails the one channel whose join block is damaged', async () => {
    const first = await launchParticipant();
    const { genesis } = channelWith({ ordererEndpoints: ['gone'] });
    await first.join(genesis);
    await first.join(channelWith({ channelId: 'other', ordererEndpoints: ['gone'] }).genesis);
    await first.stop();
    writeFileSync(join(first.dir, 'chains/mychannel/join.block'), 'torn');
    const { channels } = await launchParticipant({}, first.dir);
    expect(channels.info('mychannel')?.reason).toMatch(/join.block is damaged/);
    await vi.waitFor(() => expect(channels.info('other')).toMatchObject(FOLLOWING), PATIENTLY);
  });

  it('refuses a join block that names nobody to pull from', async () => {
    const node = await launchParticipant();
    const { genesis } = channelWith({ ordererEndpoints: [] });
    await expect(node.join(genesis)).rejects.toThrow(/names no orderer endpoints/);
    expect(node.channels.ids()).toEqual([]);
  });
});

describe('a follower', () => {
  it('serves nobody, as in Fabric', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const joined = await joinChannel(node.admin, Block.encode(source.genesis));
    expect(joined.body.toString()).toMatch(/"follower","status":"onboarding","height":0/);
    await source.order(transaction('1'));
    await node.reaches({ ...FOLLOWING, height: 2n });
    expect(await node.broadcast(transaction(''))).toEqual([
      { status: Status.BAD_REQUEST, info: 'channel does not exist' },
    ]);
    expect(await node.deliver(seek(0n, 0n))).toEqual(['NOT_FOUND']);
    const update = batchSizeUpdate(ChannelConfig.fromBlock(source.genesis), 2);
    expect((await updateChannel(node.admin, Envelope.encode(update))).status).toBe(403);
    expect((await fetchBlock(node.admin, 'mychannel', '0')).status).toBe(404);
    expect((await joinChannel(node.admin, Block.encode(source.genesis))).status).toBe(405);
  });

  it('goes on after a restart, and orders once a config block adds it', async () => {
    const [source, first] = [await launchSource(), await launchParticipant()];
    await first.join(source.genesis);
    await first.reaches(FOLLOWING);
    await first.stop();
    await source.order(transaction('1'));
    const second = await launchParticipant({}, first.dir);
    await second.reaches({ ...FOLLOWING, height: 2n });
    await source.name('me');
    await second.reaches({ ...ORDERING, height: 3n });
  });

  it('does not act on a membership that has already ended', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const joinBlock = await source.name('me');
    await source.name('another');
    await node.join(joinBlock);
    await node.reaches({ ...FOLLOWING, height: 3n });
    expect(node.supports).toEqual([]);
  });

  it('fails with the reason if its chain cannot start', async () => {
    const source = await launchSource();
    const node = await launchParticipant({ start: () => Promise.reject(new Error('no disk')) });
    await node.join(await source.name('me'));
    await node.reaches({ status: 'failed', reason: 'no disk' });
    expect(await node.deliver(seek(0n, 0n))).toEqual(['SERVICE_UNAVAILABLE']);
  });
});

describe('a consenter', () => {
  it('catches up to a block and no further, keeping the signatures', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const { replication, ledger } = await consenterOf(source, node);
    await source.reconfigure((config) => batchSizeUpdate(config, 1, 5000_000));
    await source.order(transaction('4'), transaction('5'));
    const { header } = await source.block(4n);
    await replication.catchUp(header, new AbortController().signal);
    expect([ledger.blocks.height, ledger.config.sequence]).toEqual([5n, 2n]);
    expect(await node.blocks(3n, 4n)).toEqual(await source.blocks(3n, 4n));
  });

  it('refuses a target of another chain, and gives up a missing one when told', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const { replication, ledger } = await consenterOf(source, node);
    await source.order(transaction('3'));
    const { header } = await source.block(3n);
    const stopping = new AbortController();
    for (const number of [2n, 3n]) {
      const foreign = { ...header, number, dataHash: Buffer.alloc(32) };
      await expect(replication.catchUp(foreign, stopping.signal)).rejects.toThrow(/not the one/);
    }
    expect(ledger.blocks.height).toBe(3n);
    const waiting = replication.catchUp({ ...header, number: 9n }, stopping.signal);
    await node.logged(/Cannot pull block 4/);
    stopping.abort(new Error('enough'));
    await expect(waiting).rejects.toThrow('enough');
  });

  it('probes the others, and knows its own address', async () => {
    const [node, empty] = [await launchParticipant(), await launchOrderer()];
    const source = await launchSource(node.address, empty.address, 'nonsense');
    const { replication } = await consenterOf(source, node);
    const latest = await source.name('another');
    await source.order(transaction('4'));
    await source.block(4n);
    const probe = () => replication.probe(new AbortController().signal);
    expect((await probe())?.block).toEqual(latest);
    await source.stop();
    expect(await probe()).toBeUndefined();
  });

  it('sends clients elsewhere once it has begun to stop', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    await consenterOf(source, node);
    await node.channels.stop();
    expect(await node.broadcast(transaction(''))).toEqual([
      { status: Status.SERVICE_UNAVAILABLE, info: 'the orderer is stopping' },
    ]);
  });

  it('follows once evicted, ends its streams, and can be added again', async () => {
    const [source, node] = [await launchSource(), await launchParticipant()];
    const support = await consenterOf(source, node);
    const stream = node.openDeliver(seek(2n, FOREVER, { bestEffort: true }));
    expect(await nextOf(stream)).toBe(2);
    await source.order(transaction('3'));
    await source.name('another');
    support.evicted(await support.replication.probe(new AbortController().signal));
    await node.reaches({ ...FOLLOWING, height: 5n });
    expect(await nextOf(stream)).toBe('SERVICE_UNAVAILABLE');

    await source.name('me');
    await node.reaches({ ...ORDERING, height: 6n });
    support.evicted();
    await node.stop();
    expect(node.supports).toHaveLength(2);
  });
});

describe('removal', () => {
  it('halts a chain that was starting, and holds up no other channel', async () => {
    const [source, starting, started] = [await launchSource(), gate(), gate()];
    const node: Node = await launchParticipant({
      start: async (support) => {
        starting.open();
        await started.opened;
        const chain = await solo.start(support);
        support.evicted();
        return chain;
      },
    });
    const joinBlock = await source.name('me');
    await node.join(joinBlock);
    await starting.opened;
    const removed = node.channels.remove('mychannel');
    expect((await removeChannel(node.admin, 'mychannel')).status).toBe(409);
    expect((await joinChannel(node.admin, Block.encode(joinBlock))).status).toBe(409);
    await node.join(channelWith({ channelId: 'other', ordererEndpoints: ['gone'] }).genesis);
    started.open();
    await removed;
    await node.stop();
    expect(node.channels.ids()).toEqual(['other']);
    expect(existsSync(join(node.dir, 'chains/mychannel'))).toBe(false);
  });

  it("deletes the protocol's files, at the next attempt or start if need be", async () => {
    const forget = vi.fn(() => Promise.resolve());
    const first = await launchParticipant({ forget });
    const { genesis } = channelWith({ ordererEndpoints: ['gone'] });
    const failRemoval = async () => {
      await first.join(genesis);
      forget.mockRejectedValueOnce(new Error('busy'));
      await expect(first.channels.remove('mychannel')).rejects.toThrow('busy');
      await first.reaches({ status: 'failed', reason: 'channel removal failure: busy' });
    };
    await failRemoval();
    await first.channels.remove('mychannel');
    await failRemoval();
    await first.stop();

    forget.mockRejectedValueOnce(new Error('still busy'));
    const second = await launchParticipant({ forget }, first.dir);
    await second.logged(/Cannot finish removing.*still busy/);
    await second.stop();
    forget.mockClear();
    expect((await launchParticipant({ forget }, first.dir)).channels.ids()).toEqual([]);
    expect(forget.mock.calls).toEqual([['mychannel']]);
  });
});
