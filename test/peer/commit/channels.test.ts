import { existsSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { completedDir } from '../../../src/ledger/snapshot/layout.js';
import { SnapshotRequests } from '../../../src/ledger/snapshot/requests.js';
import { JoinedChannel } from '../../../src/peer/joined-channel.js';
import { silentLogging } from '../../../src/runtime/logging/logger.js';
import { Capabilities } from '../../../src/wire/pb/config.js';
import { groupAt, setValue } from '../../support/channel.js';
import {
  channelWithChaincode,
  configTransaction,
  define,
  openPeer,
  tx,
} from '../../support/committing-peer.js';
import { channelWith, org2 } from '../../support/orderer.js';
import { folderWith } from '../../support/runtime.js';

const withoutOrg2 = (root) => groupAt(root, 'Application').groups.delete('Org2MSP');

async function stopReason(channels) {
  await vi.waitFor(() => expect(() => channels.requireHealthy()).toThrow(), { timeout: 30_000 });
  try {
    channels.get('mychannel');
  } catch (error) {
    return error.message;
  }
}

test('a configuration block is a barrier for the blocks prepared behind it', async () => {
  const { channel, send, codesOf } = await channelWithChaincode();
  const fromOrg2 = () => tx({ client: org2.client });
  const blocks = [
    send(fromOrg2()),
    send(configTransaction(channel.config, withoutOrg2)),
    send(fromOrg2()),
  ];
  expect(await Promise.all(blocks.map(codesOf))).toEqual([
    ['VALID'],
    ['VALID'],
    ['BAD_CREATOR_SIGNATURE'],
  ]);
});

test('the configuration in force survives a restart', async () => {
  const { channel, commit, stop, folder } = await channelWithChaincode();
  await commit(configTransaction(channel.config, withoutOrg2));
  await commit(tx());
  await stop();
  const { config } = (await openPeer(folder)).channels.get('mychannel');
  expect([config.sequence, [...config.application.organizations.keys()]]).toEqual([
    1n,
    ['Org1MSP'],
  ]);
});

test('a configuration that its update does not produce stops the channel after the blocks before it', async () => {
  const { channel, channels, send } = await channelWithChaincode();
  const keepOrg2 = (envelope) => ({
    ...envelope,
    config: { ...channel.config.proto, sequence: 1n },
  });
  send(tx());
  send(configTransaction(channel.config, withoutOrg2, keepOrg2));
  expect(await stopReason(channels)).toMatch(/block 3 cannot be committed: .*did not produce/);
});

test('a capability that ledgerd lacks stops that channel alone', async () => {
  const { channel, channels, send, join } = await channelWithChaincode();
  const other = await join('other');
  const capabilities = new Map([
    ['V2_5', {}],
    ['V9_9', {}],
  ]);
  const upgrade = (root) =>
    setValue(groupAt(root, 'Application'), 'Capabilities', Capabilities.encode({ capabilities }));
  const waiting = expect(channel.ledger.waitForHeight(3n)).rejects.toThrow();
  send(configTransaction(channel.config, upgrade));
  expect(await stopReason(channels)).toMatch(/capability V9_9 is required but not supported/);
  await waiting;
  expect(
    await other.commit(
      tx({ chaincode: '_lifecycle', spoil: { channelHeader: { channelId: 'other' } } }),
    ),
  ).toEqual(['VALID']);
});

test('a validation plugin stops the channel, since no verdict of ours could be trusted', async () => {
  const { channels, commit, send } = await channelWithChaincode();
  await commit(define('custom', { plugin: 'mine' }));
  send(tx({ chaincode: 'custom' }));
  expect(await stopReason(channels)).toMatch(/validated by the plugin 'mine'/);
});

test('a failed read stops the channel and marks nothing invalid', async () => {
  const { channel, channels, send, stop, folder } = await channelWithChaincode();
  vi.spyOn(channel.ledger.state, 'getState').mockRejectedValue(new Error('input/output error'));
  send(tx());
  expect(await stopReason(channels)).toMatch(/block 2 cannot be committed: input\/output error/);
  await stop();
  expect((await openPeer(folder)).channels.get('mychannel').ledger.height).toBe(2n);
});

test('joining is refused twice over, or for an unknown capability', async () => {
  const { channels } = await channelWithChaincode();
  await expect(channels.join(channelWith().genesis)).rejects.toThrow(/already exists/);
  const next = channelWith({ channelId: 'next', application: { capabilities: ['V9_9'] } });
  await expect(channels.join(next.genesis)).rejects.toThrow(/V9_9 is required/);
  expect(channels.list().map(({ id }) => id)).toEqual(['mychannel']);
});

test('a join by snapshot whose channel cannot be served leaves nothing, and can be repeated', async () => {
  const { channel } = await channelWithChaincode();
  const rootDir = folderWith();
  const requests = await SnapshotRequests.open(channel.ledger, {
    rootDir,
    stateDatabase: 'SimpleKeyValueDB',
    logger: silentLogging.logger('snapshot'),
  });
  await requests.submit(0n);
  const snapshot = completedDir(rootDir, 'mychannel', 1n);
  await vi.waitUntil(() => existsSync(snapshot), { timeout: 30_000 });

  const { channels } = await openPeer();
  async function failureOfJoin() {
    await channels.joinBySnapshot(snapshot);
    await vi.waitUntil(() => !channels.snapshotJoin?.inProgress, { timeout: 30_000 });
    return channels.snapshotJoin?.failure;
  }
  vi.spyOn(JoinedChannel, 'open').mockRejectedValueOnce(new Error('input/output error'));
  expect(await failureOfJoin()).toMatch(/input\/output error/);
  channels.onOpen(
    vi.fn().mockImplementationOnce(() => {
      throw new Error('a listener failed');
    }),
  );
  expect(await failureOfJoin()).toMatch(/a listener failed/);
  expect(channels.list()).toEqual([]);
  expect(await failureOfJoin()).toBeUndefined();
  expect(channels.get('mychannel').ledger.height).toBe(2n);
});
