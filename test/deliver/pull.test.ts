import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { type PullOptions, pullBlocks } from '../../src/deliver/pull.js';
import { splitAddress } from '../../src/runtime/address.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { blockHeaderHash, buildBlock } from '../../src/wire/block.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { OrdererAddresses } from '../../src/wire/pb/config.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import {
  computeUpdate,
  groupAt,
  setValue,
  signUpdate,
  type TestChannel,
} from '../support/channel.js';
import {
  channelWith,
  clientTls,
  connect,
  launchOrderer,
  ordererOrg,
  org1,
  stranger,
  tlsSection,
  transaction,
} from '../support/orderer.js';
import { capturedLogging } from '../support/runtime.js';

function pull({ config, genesis }: TestChannel, options: Partial<PullOptions> = {}) {
  const stopping = new AbortController();
  const { logging, lines } = capturedLogging();
  const blocks = pullBlocks({
    config,
    height: 1n,
    previousHash: blockHeaderHash(genesis.header),
    signer: org1.peer,
    tls: undefined,
    connectTimeoutMs: 30_000,
    maxBackoffMs: 10,
    logger: logging.logger('deliver'),
    signal: stopping.signal,
    ...options,
  });
  onTestFinished(async () => {
    stopping.abort();
    await blocks.return();
  });
  const next = async () => (await blocks.next()).value?.header?.number;
  const logged = (pattern: RegExp) =>
    vi.waitFor(() => expect(lines.join('')).toMatch(pattern), { timeout: 30_000 });
  return { next, logged, stopping };
}

/** Answers every request with a block that no orderer signed. */
async function launchForger(channel: () => TestChannel) {
  const server = new GrpcServer({ address: '127.0.0.1:0', setting: 'test', logger: silentLogger });
  server.duplex(AtomicBroadcastService.deliver, async (requests, responses) => {
    await requests.next();
    const parent = blockHeaderHash(channel().genesis.header);
    await responses.send({
      block: buildBlock(1n, parent, [Envelope.encode(transaction('forged'))]),
    });
  });
  onTestFinished(() => server.stop());
  return server.listen();
}

describe('pullBlocks', () => {
  it('passes over bad sources, saying what is wrong with each, until one serves', async () => {
    const [good, stopped] = [await launchOrderer(), await launchOrderer()];
    const forger = await launchForger(() => channel);
    await stopped.stop();
    const channel: TestChannel = channelWith({
      ordererEndpoints: [good.address, stopped.address, forger, 'nonsense'],
    });
    const { next, logged } = pull(channel);
    const first = next();
    await logged(/connection refused/);
    await logged(/invalid address/);
    await logged(/NOT_FOUND; most likely it has not joined/);
    await logged(/Refusing block 1: it does not satisfy/);
    await good.join(channel.genesis);
    await good.broadcast(transaction('genuine'));
    expect(await first).toBe(1n);
  });

  it('goes on where it was after the orderer restarts', async () => {
    const before = await launchOrderer();
    const channel = channelWith({ ordererEndpoints: [before.address] });
    await before.join(channel.genesis);
    await before.broadcast(transaction('1'));
    const { next } = pull(channel);
    expect(await next()).toBe(1n);
    await before.stop();
    const after = await launchOrderer(
      { General: { ListenPort: splitAddress(before.address).port } },
      before.dir,
    );
    await after.broadcast(transaction('2'));
    expect(await next()).toBe(2n);
  });

  it('moves to the orderer that a config block names', async () => {
    const [old, successor] = [await launchOrderer(), await launchOrderer()];
    const channel = channelWith({ ordererEndpoints: [old.address] });
    const endpoints = OrdererAddresses.encode({ addresses: [successor.address] });
    const move = computeUpdate(channel.config, (root) =>
      setValue(groupAt(root, 'Orderer', 'OrdererMSP'), 'Endpoints', endpoints),
    );
    await old.join(channel.genesis);
    await old.broadcast(signUpdate(move, [ordererOrg.admin]), transaction('2'));
    const { next, logged, stopping } = pull(channel);
    expect(await next()).toBe(1n);
    const second = next();
    await logged(new RegExp(`Cannot pull block 2.*${successor.address}`));
    stopping.abort();
    expect(await second).toBeUndefined();
  });

  it('pulls over mutual TLS from an overriding address', async () => {
    const { address, join } = await launchOrderer({ General: { TLS: tlsSection() } });
    const channel = channelWith({ ordererEndpoints: ['unusable'] });
    await join(channel.genesis);
    const tls = clientTls(org1);
    await connect(address, tls).broadcast(transaction(''));
    const overriding = (...tlsRoots: Buffer[]) => new Map([['unusable', { address, tlsRoots }]]);
    expect(await pull(channel, { tls, addressOverrides: overriding() }).next()).toBe(1n);

    const distrustful = pull(channel, {
      tls,
      addressOverrides: overriding(stranger.tlsCa.certPem),
    });
    void distrustful.next();
    await distrustful.logged(/unknown authority/);
  });

  it('ends quietly when stopped while it waits for a block', async () => {
    const orderer = await launchOrderer();
    const channel = channelWith({ ordererEndpoints: [orderer.address] });
    await orderer.join(channel.genesis);
    const { next, logged, stopping } = pull(channel);
    const first = next();
    await logged(/Pulling blocks from 1/);
    stopping.abort();
    expect(await first).toBeUndefined();
  });
});
