import { readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { mendBlock } from '../../src/admin/ledger/mend.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { decodeBlock } from '../../src/wire/block.js';
import { failDatabaseWrites, flipBit } from '../support/damage.js';
import {
  type LiveNetwork,
  type LivePeer,
  startLiveNetwork,
  until,
} from '../support/live-network.js';

let net: LiveNetwork;

beforeAll(async () => {
  net = await startLiveNetwork({ peers: [2], settings: { metrics: { provider: 'prometheus' } } });
  const collections = [{ name: 'ours', requiredPeerCount: 0, policy: "OR('Org1MSP.member')" }];
  await net.define('vault', { collections }, await net.install('vault', [net.peers[0]]));
});

afterAll(() => net.stop());

const soon = <T>(step: () => Promise<T>) => until(step, 2000);
const channelAt = (peer: LivePeer) => peer.gateway().getNetwork(net.channelId);
const page = async (peer: LivePeer, path: string) =>
  (await fetch(`http://${peer.operations()}/${path}`)).text();
const ask = (peer: LivePeer, name: string, key: string) =>
  channelAt(peer).getContract('qscc').evaluateTransaction(name, net.channelId, key);

async function submit(name: string, ...args: string[]) {
  const options = { arguments: args, transientData: { secret: 'hush' } };
  const submitted = await channelAt(net.peers[0]).getContract('vault').submitAsync(name, options);
  const { blockNumber, transactionId } = await submitted.getStatus();
  return { blockNumber, txId: transactionId };
}

async function first<T>(opening: Promise<AsyncIterable<T> & { close(): void }>) {
  const events = await opening;
  try {
    for await (const event of events) return event;
  } finally {
    events.close();
  }
}

test('a peer with a full disk says so, and catches up by itself once there is room', async () => {
  const peer = net.peers[1];
  const free = failDatabaseWrites(peer.home);
  const { txId } = await submit('put', 'key', 'written meanwhile');
  await soon(async () => expect(await page(peer, 'healthz')).toMatch(/stopped.*No space left/));
  await soon(() => expect(ask(peer, 'GetChainInfo', '')).rejects.toThrow(/has stopped/));
  await soon(async () => expect(await page(peer, 'metrics')).toMatch(/channel_stopped\{.*\} 1/));
  free();
  const later = await submit('put', 'key', 'later');
  for (const id of [txId, later.txId]) await soon(() => ask(peer, 'GetTransactionByID', id));
  expect(await page(peer, 'healthz')).toMatch(/"OK"/);
  expect(await page(peer, 'metrics')).toMatch(/channel_stopped\{.*\} 0/);
});

test('a lost private data store is filled again, whatever else lies among the channels', async () => {
  const peer = net.peers[1];
  const { blockNumber: startBlock, txId } = await submit('stash', 'ours', 'k');
  await soon(() => ask(peer, 'GetTransactionByID', txId));
  await peer.stop();
  await rm(join(peer.home, 'data/ledgersData/pvtdataStore'), { recursive: true });
  const chains = join(peer.home, 'data/ledgersData/chains/chains');
  await writeFile(join(chains, '.DS_Store'), '');
  await symlink('.DS_Store', join(chains, 'unreadable'));
  await peer.start();
  expect(await page(peer, 'healthz')).toMatch(/channel unreadable has stopped.*ENOTDIR/);
  await rm(join(chains, 'unreadable'));
  await soon(async () => {
    const event = await first(channelAt(peer).getBlockAndPrivateDataEvents({ startBlock }));
    expect(Buffer.from(event?.serializeBinary() ?? []).includes('hush')).toBe(true);
  });
});

test('a flipped bit is served by no path, and is mended while the peer runs', async () => {
  const [healthy, peer] = net.peers;
  const { blockNumber: startBlock, txId } = await submit('put', 'key', 'soon to be damaged');
  const later = await submit('put', 'key', 'later');
  await soon(() => ask(peer, 'GetTransactionByID', later.txId));
  const store = join(peer.home, 'data/ledgersData/chains');
  const file = join(store, 'chains', net.channelId, 'blockfile_000000');
  await flipBit(file, (await readFile(file)).indexOf('soon to be damaged'));
  const copy = await ask(healthy, 'GetBlockByTxID', txId);
  // Or the gateway would ask it instead.
  await healthy.stop();
  await peer.start();

  const channel = channelAt(peer);
  await soon(() => ask(peer, 'GetTransactionByID', later.txId));
  const details = (error: { details?: unknown }) => JSON.stringify([String(error), error.details]);
  for (const read of [
    () => ask(peer, 'GetBlockByNumber', `${startBlock}`),
    () => ask(peer, 'GetBlockByTxID', txId),
    () => ask(peer, 'GetTransactionByID', txId),
    () => first(channel.getChaincodeEvents('vault', { startBlock })),
  ]) {
    expect(await read().then(() => 'served', details)).toMatch(`block ${startBlock} is damaged`);
  }
  await expect(first(channel.getBlockEvents({ startBlock }))).rejects.toThrow(/503/);
  expect(await page(peer, 'metrics')).toMatch(/damaged_block_reads_total\{.*\} 5/);

  await mendBlock({ role: 'peer', store, channelId: net.channelId, logger }, decodeBlock(copy));
  expect(await ask(peer, 'GetBlockByTxID', txId)).toEqual(copy);
});

test('a garbled former height stops endorsement on its channel, and not the peer', async () => {
  const peer = net.peers[1];
  await peer.stop();
  const folder = join(peer.home, 'data/ledgersData/chains/chains', net.channelId);
  await writeFile(join(folder, '__preResetHeight'), 'nonsense');
  await peer.start();
  await soon(() => ask(peer, 'GetChainInfo', ''));
  const lifecycle = channelAt(peer).getContract('_lifecycle');
  await expect(lifecycle.evaluateTransaction('QueryChaincodeDefinitions', '')).rejects.toThrow(
    /cannot tell whether channel .* was cut back/,
  );
});
