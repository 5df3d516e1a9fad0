import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { type PullOptions, pullBlocks } from '../../src/deliver/pull.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import {
  blockHeaderBytes,
  blockHeaderHash,
  buildBlock,
  isConfigBlock,
  type WholeBlock,
} from '../../src/wire/block.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { Envelope, Metadata, SignatureHeader } from '../../src/wire/pb/common.js';
import {
  AtomicBroadcastService,
  SeekInfo,
  SeekInfoSeekContentType,
} from '../../src/wire/pb/orderer.js';
import { bftChannel } from '../support/bft-blocks.js';
import { peerAmong } from '../support/neighbours.js';
import { channelWith, ordererOrg, org1, transaction } from '../support/orderer.js';
import { capturedLogging } from '../support/runtime.js';

const TIMEOUT_MS = 60;
const payload = Envelope.encode(transaction('a'));

interface Script {
  /** What the orderer first asked for blocks sends of them. Any asked later sends them all. */
  source: (chain: WholeBlock[]) => Iterable<WholeBlock> | AsyncIterable<WholeBlock>;
  /** What the others show, when asked for headers. */
  headers?: (chain: WholeBlock[]) => WholeBlock[];
  /** How many orderers in a row behave as `source`. */
  censors?: number;
  length?: number;
  /** The configuration before block 1, if not the BFT channel's. */
  startsAs?: (addresses: string[]) => PullOptions['config'];
  options?: Partial<PullOptions>;
}

/** Four scripted orderers, and a pull from them. */
async function stage(script: Script) {
  const { source, headers = (all) => all, censors = 1, length = 3, startsAs, options } = script;
  const asked = { blocks: [] as string[], headers: [] as string[], open: 0 };
  const chain: WholeBlock[] = [];
  const launch = async () => {
    const server = new GrpcServer({ address: '127.0.0.1:0', setting: '', logger: silentLogger });
    server.duplex(AtomicBroadcastService.deliver, async (requests, responses, { signal }) => {
      asked.open++;
      const ended = new Promise((resolve) => signal.addEventListener('abort', resolve));
      void ended.then(() => asked.open--);
      const seek = SeekInfo.decode(openEnvelope((await requests.next()).value as Envelope).data);
      const start = seek.start?.specified?.number ?? 0n;
      const from = (blocks: WholeBlock[]) => blocks.filter((it) => it.header.number >= start);
      if (seek.contentType === SeekInfoSeekContentType.HEADER_WITH_SIG) {
        asked.headers.push(address);
        for (const block of from(headers(chain))) {
          await responses.send({
            block: isConfigBlock(block) ? block : { ...block, data: undefined },
          });
        }
      } else {
        const blocks = asked.blocks.push(address) <= censors ? source(from(chain)) : from(chain);
        for await (const block of blocks) await responses.send({ block });
      }
      await ended;
    });
    onTestFinished(() => server.stop(0));
    const address = await server.listen();
    return address;
  };
  const ordererEndpoints = await Promise.all([1, 2, 3, 4].map(launch));
  const channel = bftChannel(4, { ordererEndpoints });
  const extend = (data = [payload], by = channel) => {
    const { header } = chain.at(-1) ?? channel.genesis;
    chain.push(by.signed(buildBlock(header.number + 1n, blockHeaderHash(header), data), 1, 2, 3));
  };
  while (chain.length < length) extend();
  const stopping = new AbortController();
  const { logging, lines } = capturedLogging();
  const blocks = pullBlocks({
    config: startsAs?.(ordererEndpoints) ?? channel.config,
    height: 1n,
    previousHash: blockHeaderHash(channel.genesis.header),
    signer: org1.peer,
    tls: undefined,
    connectTimeoutMs: 30_000,
    maxBackoffMs: 1,
    censorshipTimeoutMs: TIMEOUT_MS,
    logger: logging.logger('deliver'),
    signal: stopping.signal,
    ...options,
  });
  onTestFinished(() => stopping.abort());
  const next = async () => (await blocks.next()).value?.header?.number;
  const until = async (last: bigint) => {
    while ((await next()) !== last);
  };
  const log = () => lines.join('');
  return { channel, chain, extend, asked, next, until, log, stopping };
}

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

describe('pulling from a BFT channel', () => {
  it('leaves an orderer that withholds a block, for one that showed its header', async () => {
    const { asked, until, log } = await stage({ source: (chain) => chain.slice(0, 1) });
    await until(3n);
    const [censor, successor] = asked.blocks;
    expect(log()).toMatch(new RegExp(`censorship detected: ${successor} showed .*${censor}`));
  });

  it('reaches the one honest orderer, whoever accuses whom', async () => {
    const { asked, until } = await stage({ source: () => [], censors: 3 });
    await until(3n);
    expect(new Set(asked.blocks.slice(0, 4)).size).toBe(4);
  });

  it('leaves an orderer that sends each block just in time, but falls behind', async () => {
    async function* drip(chain: WholeBlock[]) {
      for (const block of chain) yield await sleep(TIMEOUT_MS / 2, block);
    }
    const { until, log } = await stage({ source: drip, length: 150 });
    await until(150n);
    expect(log()).toMatch(/censorship detected/);
  });

  it('sees that a config block is withheld, though others sign what follows it', async () => {
    const { channel, extend, until, log } = await stage({ source: () => [], length: 0 });
    const ordererEndpoints = channel.config.ordererEndpoints.map(({ address }) => address);
    const successors = bftChannel(4, { ordererEndpoints });
    extend(successors.genesis.data.data);
    extend([payload], successors);
    await until(2n);
    expect(log()).toMatch(/showed the signed header of block 1,/);
    expect(log()).not.toMatch(/Refusing/);
  });

  it('begins to watch when the channel turns to BFT on an open stream', async () => {
    const { channel, chain, extend, asked, until, log } = await stage({
      source: (all) => all.slice(0, 1),
      length: 0,
      startsAs: (ordererEndpoints) => channelWith({ ordererEndpoints }).config,
    });
    const change = buildBlock(
      1n,
      blockHeaderHash(channel.genesis.header),
      channel.genesis.data.data,
    );
    const signatureHeader = SignatureHeader.encode({ creator: ordererOrg.orderer.serialized });
    const signed = Buffer.concat([signatureHeader, blockHeaderBytes(change.header)]);
    const signatures = [{ signatureHeader, signature: ordererOrg.orderer.sign(signed) }];
    change.metadata.metadata[0] = Metadata.encode({ signatures });
    chain.push(change);
    extend();
    await until(1n);
    expect(asked.headers).toEqual([]);
    await until(2n);
    expect(log()).toMatch(/showed the signed header of block 2,/);
  });

  it('grows more patient when every orderer is too slow with the same block', async () => {
    const { until, log } = await stage({ source: () => [], censors: 5 });
    await until(1n);
    expect(log()).toMatch(/has not sent the block in 120ms/);
  });

  it.each([
    ['too few signatures', [1, 2]],
    ['the same signer twice', [1, 2, 2]],
  ])('takes a header with %s for no proof, and such a block for none', async (_, ids) => {
    const spoil = (chain: WholeBlock[]) => chain.map((it) => watched.channel.signed(it, ...ids));
    const watched = await stage({ source: () => [], headers: spoil });
    void watched.next();
    await eventually(() => expect(watched.log().match(/Refusing the header/g)).toHaveLength(3));
    expect(watched.asked.blocks).toHaveLength(1);

    const fed = await stage({
      source: (chain) => chain.map((it) => fed.channel.signed(it, ...ids)),
      options: { censorshipTimeoutMs: undefined },
    });
    expect(await fed.next()).toBe(1n);
    expect(fed.log()).toMatch(/Refusing block 1: it does not satisfy/);
    expect(fed.asked.headers).toEqual([]);
  });

  it('takes no header for proof that the same consenters signed for another channel', async () => {
    const { channel, asked, next, log } = await stage({
      source: () => [],
      headers: () => [channel.signed(buildBlock(1n, Buffer.alloc(32), [payload]), 1, 2, 3)],
    });
    void next();
    await eventually(() => expect(log().match(/does not continue this chain/g)).toHaveLength(3));
    await sleep(2 * TIMEOUT_MS);
    expect(asked.blocks).toHaveLength(1);
  });

  it('does not hold its own slowness against the source, and closes every stream', async () => {
    const options = { censorshipTimeoutMs: 400 };
    const { asked, next, until, stopping } = await stage({
      source: (chain) => chain,
      options,
    });
    await next();
    const sources = asked.blocks.length;
    await eventually(() => expect(asked.open).toBe(4));
    await sleep(600);
    await until(3n);
    expect(asked.blocks).toHaveLength(sources);
    stopping.abort();
    await eventually(() => expect(asked.open).toBe(0));
  });
});

describe('peer.deliveryclient.policy', () => {
  async function peerWith(policy: string) {
    const { channel: bft, asked } = await stage({ source: (chain) => chain.slice(0, 1) });
    const deliveryclient = { policy, blockCensorshipTimeoutKey: `${TIMEOUT_MS}ms` };
    const { channel } = await peerAmong([], { orgLeader: true }, undefined, bft, deliveryclient);
    return { ledger: channel.ledger, asked };
  }

  it('cluster takes a peer past a silent orderer', async () => {
    const { ledger, asked } = await peerWith('cluster');
    await ledger.waitForHeight(4n);
    expect(asked.headers).not.toEqual([]);
  });

  it('simple asks for no headers, and stays with its source', async () => {
    const { ledger, asked } = await peerWith('simple');
    await ledger.waitForHeight(2n);
    await sleep(3 * TIMEOUT_MS);
    expect([ledger.height, asked.blocks.length, asked.headers]).toEqual([2n, 1, []]);
  });
});
