import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { listChannels, removeChannel } from '../../src/admin/participation.js';
import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { splitAddress } from '../../src/runtime/address.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { certificateDer } from '../../src/runtime/tls.js';
import { lastConfigIndex } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import { Status } from '../../src/wire/pb/common.js';
import {
  batchSizeUpdate,
  channelWith,
  clientTls,
  connect,
  launchChannel,
  launchOrderer,
  org1,
  org2,
  org2Removal,
  seek,
  textsOf,
  tlsSection,
  transaction,
} from '../support/orderer.js';
import { folderWith } from '../support/runtime.js';

describe('stopping and starting', () => {
  it('writes what it acknowledged, and goes on under the latest configuration', async () => {
    const first = await launchChannel();
    await first.broadcast(batchSizeUpdate(first.config, 2), transaction('pending'));
    await first.stop();

    const second = await launchOrderer({}, first.dir);
    await second.broadcast(transaction('a'), transaction('b'));
    const blocks = await second.blocks(2n, 3n);
    expect(blocks.map(textsOf)).toEqual([['pending'], ['a', 'b']]);
    expect(blocks.map(lastConfigIndex)).toEqual([1n, 1n]);
  });

  it('lets go of its ledger and ports when it cannot start', async () => {
    const { operationsAddress } = await launchOrderer();
    const dir = folderWith();
    await expect(
      launchOrderer({ Operations: { ListenAddress: operationsAddress } }, dir),
    ).rejects.toThrow(/Operations.ListenAddress.*address already in use/);
    expect(splitAddress((await launchOrderer({}, dir)).address).port).toBeGreaterThan(0);
  });

  it('serves the other channels when one needs what it lacks', async () => {
    const dir = folderWith();
    const stores = await BlockStoreProvider.open({
      dir: join(dir, 'data'),
      index: 'numbers',
      logger,
      metrics,
    });
    await stores.create(
      'future',
      channelWith({ channelId: 'future', capabilities: ['V2_0', 'V9_9'] }).genesis,
    );
    await stores.create('mychannel', channelWith().genesis);
    await stores.close();

    const {
      broadcast,
      deliver,
      adminAddress: address,
      operationsAddress,
    } = await launchOrderer({}, dir);
    const health = async () => (await fetch(`http://${operationsAddress}/healthz`)).text();
    expect(await broadcast(transaction(''), transaction('', org1.client, 'future'))).toMatchObject([
      { status: Status.SUCCESS },
      { status: Status.SERVICE_UNAVAILABLE, info: expect.stringContaining('V9_9') as string },
    ]);
    expect(await deliver(seek(0n, 0n, { channelId: 'future' }))).toEqual(['SERVICE_UNAVAILABLE']);
    expect((await listChannels({ address }, 'future')).body.toString()).toMatch(
      /"status":"failed".*V9_9/,
    );
    expect(await health()).toMatch(/channel future has stopped.*V9_9/);
    await removeChannel({ address }, 'future');
    expect(await health()).toContain('"OK"');
  });
});

describe('mutual TLS', () => {
  it("trusts the TLS CAs of a channel's members for as long as they are members", async () => {
    const { genesis, config } = channelWith();
    const { address, join } = await launchOrderer({
      General: { TLS: tlsSection(), Throttling: { Rate: 1000 } },
    });
    const asOrg2 = (message = transaction('')) =>
      connect(address, clientTls(org2)).broadcast(message);
    await expect(asOrg2()).rejects.toThrow();
    await join(genesis);
    expect(await asOrg2(org2Removal(config))).toMatchObject([{ status: Status.SUCCESS }]);
    await expect(asOrg2()).rejects.toThrow();
  });

  it('serves a seek only on the connection that it was signed for', async () => {
    const { address } = await launchChannel({}, { General: { TLS: tlsSection() } });
    const tls = clientTls(org1);
    const bound = seek(0n, 0n, { tlsCertHash: sha256(certificateDer(tls.keyPair)) });
    expect(await connect(address, tls).deliver(bound)).toEqual([0, 'SUCCESS']);
    expect(await connect(address, tls).deliver(seek(0n, 0n))).toEqual(['BAD_REQUEST']);
    expect(await connect(address, clientTls(org2)).deliver(bound)).toEqual(['BAD_REQUEST']);
  });
});

it("counts its work under Fabric's metric names, and gives strangers no series of their own", async () => {
  const { broadcast, deliver, operationsAddress } = await launchChannel(
    {},
    { Metrics: { Provider: 'prometheus' } },
  );
  await broadcast(transaction(''), transaction('', org1.client, 'invented'));
  await deliver(seek(0n, 1n), seek(0n, 0n, { channelId: 'invented' }));
  const text = await (await fetch(`http://${operationsAddress}/metrics`)).text();
  for (const line of [
    /^broadcast_processed_count\{channel="mychannel",.*status="SUCCESS".*\} 1$/m,
    /^broadcast_processed_count\{channel="unknown",.*status="BAD_REQUEST".*\} 1$/m,
    /^broadcast_enqueue_duration_count\{.*type="ENDORSER_TRANSACTION".*\} 1$/m,
    /^blockcutter_block_fill_duration_count\{channel="mychannel"\} 1$/m,
    /^deliver_blocks_sent\{channel="mychannel",.*data_type="block".*\} 2$/m,
    /^deliver_requests_completed\{.*success="true".*\} 1$/m,
    /^deliver_streams_closed 1$/m,
    /^participation_status\{channel="mychannel"\} 1$/m,
  ]) {
    expect(text).toMatch(line);
  }
  expect(text).not.toContain('invented');
});
