import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { loadLocalMsp } from '../../src/msp/local.js';
import { sleep } from '../../src/runtime/backoff.js';
import { GrpcClient } from '../../src/runtime/grpc/client.js';
import { certificateDer } from '../../src/runtime/tls.js';
import { blockHeaderHash, type WholeBlock, wholeBlock } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import { Status } from '../../src/wire/pb/common.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { Random } from '../simulation/random.js';
import { Network } from '../support/network.js';
import { seek, textsOf, transaction } from '../support/orderer.js';
import { eventually } from '../support/processes.js';

const SEED = Number(process.env.RAFT_SEED ?? 1);
const ROUNDS = Number(process.env.RAFT_ROUNDS ?? 4);
const RETRY_MS = 50;

/** A client that talks to one orderer, on a new connection for each call. */
function clientOf({ home, address }) {
  const file = (name) => readFileSync(`${home}/tls/${name}`);
  const keyPair = { certificate: file('server.crt'), key: file('server.key') };
  const { signer } = loadLocalMsp({ dir: `${home}/msp`, mspId: 'OrdererMSP' });
  const dial = () => new GrpcClient({ address, tls: { roots: [file('ca.crt')], keyPair } });
  return {
    async *blocks(start: bigint, stop: bigint, signal: AbortSignal) {
      const client = dial();
      try {
        const stream = client.duplex(AtomicBroadcastService.deliver, { signal });
        const tlsCertHash = sha256(certificateDer(keyPair));
        await stream.send(seek(start, stop, { tlsCertHash }, signer));
        stream.end();
        for await (const { block } of stream) if (block) yield wholeBlock(block);
      } finally {
        client.close();
      }
    },
    /** Sends until it is refused. */
    async load(nextText: () => string, signal: AbortSignal) {
      const client = dial();
      try {
        const stream = client.duplex(AtomicBroadcastService.broadcast, { signal });
        await stream.send(transaction(nextText(), signer));
        for await (const { status } of stream) {
          if (status !== Status.SUCCESS) return;
          await sleep(10);
          await stream.send(transaction(nextText(), signer));
        }
      } finally {
        client.close();
      }
    },
  };
}

async function keepTrying(signal: AbortSignal, attempt: () => Promise<void>) {
  while (!signal.aborted) {
    await attempt().catch(() => undefined);
    await sleep(RETRY_MS, signal);
  }
}

const outline = (block: WholeBlock) => ({
  hash: blockHeaderHash(block.header).toString('hex'),
  texts: textsOf(block),
});

test(`no committed transaction is lost as orderers are killed under load (seed ${SEED})`, async () => {
  const network = await Network.start({ orgs: [0], orderers: 3 });
  const clients = network.orderers.map(clientOf);
  const running = new AbortController();
  const { signal } = running;
  onTestFinished(() => running.abort());

  // A transaction counts as committed once any orderer has delivered its block.
  const reported: ReturnType<typeof outline>[][] = clients.map(() => []);
  let sent = 0;
  const tasks = clients.flatMap((client, at) => [
    keepTrying(signal, () => client.load(() => `tx${sent++}`, signal)),
    keepTrying(signal, async () => {
      const blocks = client.blocks(BigInt(reported[at].length + 1), 1n << 62n, signal);
      for await (const block of blocks) reported[at].push(outline(block));
    }),
  ]);
  const height = () => Math.max(...reported.map(({ length }) => length));
  const allAdvance = async (blocks: number) => {
    const target = height() + blocks;
    await eventually(() => reported.every(({ length }) => length >= target));
  };

  const random = new Random(SEED);
  await allAdvance(5);
  for (let round = 0; round < ROUNDS; round++) {
    // One, two and all three in turn, so that the leader and the quorum are sure to be lost.
    const first = random.between(0, 2);
    const victims = [0, 1, 2]
      .slice(0, 1 + (round % 3))
      .map((at) => network.orderers[(first + at) % 3]);
    for (const victim of victims) {
      await sleep(random.between(0, 100));
      await victim.process.kill('SIGKILL');
    }
    const target = height() + 20;
    if (victims.length === 1) await eventually(() => height() >= target);
    await Promise.all(victims.map((victim) => network.startNode(victim)));
    await allAdvance(5);
  }
  running.abort();
  await Promise.all(tasks);

  for (const client of clients) {
    const chain: ReturnType<typeof outline>[] = [];
    await keepReading(client, chain, height());
    for (const blocks of reported) expect(chain.slice(0, blocks.length)).toEqual(blocks);
    const texts = chain.flatMap(({ texts }) => texts);
    expect(new Set(texts).size).toBe(texts.length);
    expect(texts.length).toBeGreaterThan(5 * ROUNDS);
  }
});

/** Reads what the orderer has stored now, from block 1. An election may interrupt it. */
function keepReading(client: ReturnType<typeof clientOf>, chain: unknown[], last: number) {
  return eventually(async () => {
    const blocks = client.blocks(
      BigInt(chain.length + 1),
      BigInt(last),
      AbortSignal.timeout(50_000),
    );
    for await (const block of blocks) chain.push(outline(block));
    return chain.length === last;
  });
}
