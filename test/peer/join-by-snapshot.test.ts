import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { pruneLedger } from '../../src/admin/ledger/prune.js';
import {
  fetchBlock,
  getChannelInfo,
  joinBySnapshot,
  joinBySnapshotStatus,
  joinChannel,
  listChannels,
} from '../../src/admin/peer/channel.js';
import { askPeer } from '../../src/admin/peer/proposal.js';
import { requestSnapshot } from '../../src/admin/peer/snapshot.js';
import { ChannelConfig } from '../../src/channel/config.js';
import { readLastConfigBlock } from '../../src/ledger/blocks/last-config.js';
import { peerSettings } from '../../src/peer/settings.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { Block } from '../../src/wire/pb/common.js';
import { type LiveNetwork, startLiveNetwork, until } from '../support/live-network.js';

let net: LiveNetwork;
let snapshotDir: string;
let last: bigint;
const PATIENCE = 1000;

beforeAll(async () => {
  net = await startLiveNetwork({ peers: [1], joined: false });
  const [elder] = net.peers;
  await joinChannel(elder.admin, Block.encode(net.genesis));
  const collections = [{ name: 'ours', policy: "OR('Org1MSP.member')", requiredPeerCount: 0 }];
  await net.define('vault', { collections }, await net.install('vault'));
  const secret = { arguments: ['ours', 'k'], transientData: { secret: 'hush' } };
  await until(() => vault(elder).submit('stash', secret), PATIENCE);
  last = (await getChannelInfo(elder.admin, net.channelId)).height - 1n;
  await requestSnapshot(elder.admin, { channelId: net.channelId, blockNumber: 0n });
  snapshotDir = join(elder.home, 'data', 'snapshots', 'completed', net.channelId, String(last));
  await until(() => readdir(snapshotDir), PATIENCE);
}, 120_000);

afterAll(() => net.stop());

const channelOf = (peer) => peer.gateway().getNetwork(net.channelId);
const vault = (peer) => channelOf(peer).getContract('vault');
const fetchFrom = (peer, block) => fetchBlock(peer.admin, { channelId: net.channelId, block });
const settled = (peer) =>
  until(async () => {
    const status = await joinBySnapshotStatus(peer.admin);
    expect(status.inProgress).toBe(false);
    return status.failure;
  }, PATIENCE);

test('a peer joins from the snapshot of one that is then pruned, and both go on', async () => {
  const [elder] = net.peers;
  const { channelId } = net;
  const settings = peerSettings(elder.valuesAt(elder.endpoint.address), elder.home);
  const prune = (snapshot?: bigint) =>
    pruneLedger({ settings, logging: silentLogging, progress: () => {} }, { channelId, snapshot });
  await expect(prune()).rejects.toThrow('running');
  await elder.stop();
  await expect(prune(99n)).rejects.toThrow(`no snapshot of block 99`);
  expect(await prune()).toMatchObject({ firstBlock: last + 1n });
  await elder.start();

  const newcomer = await net.addPeer(elder.org);
  await net.install('vault', [newcomer]);
  await expect(joinBySnapshot(newcomer.admin, join(net.dir, 'none'))).rejects.toThrow(
    'error opening dir',
  );
  await joinBySnapshot(newcomer.admin, net.dir);
  expect(await settled(newcomer)).toContain('_snapshot_signable_metadata.json');
  await joinBySnapshot(newcomer.admin, snapshotDir);
  expect(await settled(newcomer)).toBe('');
  expect(await listChannels(newcomer.admin)).toEqual([channelId]);
  const folder = join(newcomer.home, 'data', 'ledgersData', 'chains', 'chains', channelId);
  expect(ChannelConfig.fromBlock(await readLastConfigBlock(folder)).channelId).toBe(channelId);

  // With no block yet, the newest is the next.
  const newest = fetchFrom(newcomer, 'newest');
  await until(() => vault(newcomer).submitTransaction('put', 'a', '1'), PATIENCE);
  expect((await newest).header.number).toBe(last + 1n);
  await until(async () => {
    const value = await askPeer(
      newcomer.admin,
      { channelId, chaincodeName: 'vault', args: ['peek', 'ours', 'k'] },
      ({ message }) => message,
    );
    expect(value.toString()).toBe('hush');
  }, PATIENCE);

  for (const peer of [elder, newcomer]) {
    await expect(fetchFrom(peer, 1n)).rejects.toThrow(`begins at block ${last + 1n}`);
    const events = await channelOf(peer).getChaincodeEvents('vault', { startBlock: 1n });
    await expect(events[Symbol.asyncIterator]().next()).rejects.toThrow(
      /ABORTED: cannot serve block \[1\]/,
    );
  }
  expect((await fetchFrom(elder, 'config')).data).toEqual(net.genesis.data);
  const cscc = channelOf(newcomer).getContract('cscc');
  await expect(cscc.evaluateTransaction('GetConfigBlock', channelId)).rejects.toThrow(
    'bootstrapped from a snapshot',
  );
}, 120_000);
