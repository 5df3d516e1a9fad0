// An orderer's channels under a stand-in protocol, whose consenters are names in its metadata.
import { expect, onTestFinished, vi } from 'vitest';
import { ChannelConfig } from '../../src/channel/config.js';
import { inlineVerifier } from '../../src/crypto/verifier.js';
import { channelDialer } from '../../src/deliver/source.js';
import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { Channels } from '../../src/orderer/channels.js';
import type { ChainSupport, Consensus } from '../../src/orderer/consensus/consensus.js';
import { forgetRemoved } from '../../src/orderer/consensus/select.js';
import { solo } from '../../src/orderer/consensus/solo/solo.js';
import type { ChannelInfo } from '../../src/orderer/participant.js';
import { ParticipationApi } from '../../src/orderer/participation/api.js';
import { openJoinBlock } from '../../src/orderer/participation/join-block.js';
import { createGrpcServer, serveBroadcast, serveDeliver } from '../../src/orderer/services.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { startHttpServer } from '../../src/runtime/http.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { type Block, type Envelope, Status } from '../../src/wire/pb/common.js';
import { channelWith, connect, consensusUpdate, launchOrderer, ordererOrg } from './orderer.js';
import { capturedLogging, folderWith } from './runtime.js';

export const PATIENTLY = { timeout: 30_000, interval: 10 };

/** It is a consenter wherever the metadata says `me`. Give the same `dir` again to restart it. */
export async function launchParticipant(
  overrides: Partial<Consensus> = {},
  dir = folderWith(),
  others: [string, Consensus][] = [],
) {
  const supports: ChainSupport[] = [];
  const protocol: Consensus = {
    checkJoin: () => undefined,
    isConsenter: ({ orderer }) => orderer?.consensusMetadata.toString() === 'me',
    start: (support) => (supports.push(support), solo.start(support)),
    ...overrides,
  };
  const consensusTypes = new Map([['solo', protocol], ...others]);
  const { logging, lines } = capturedLogging();
  const logger = logging.logger('test');
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.run());

  const forget = forgetRemoved(consensusTypes);
  const stores = await BlockStoreProvider.open({ dir, index: 'numbers', logger, metrics, forget });
  cleanup.defer(() => stores.close());
  const dialer = channelDialer({ tls: undefined, connectTimeoutMs: 30_000 });
  const channels = new Channels({
    ...{ stores, consensusTypes, logging, metrics },
    signer: ordererOrg.orderer,
    verifier: inlineVerifier(),
    expiries: undefined,
    pulling: { ...dialer, pullTimeoutMs: 30_000, retryMs: 10 },
    trackingIntervalMs: 10,
    onConfigs: () => undefined,
  });
  cleanup.defer(() => channels.stop());
  await channels.resume();

  const node = { settings: ordererSettings({ General: { ListenPort: 0 } }, dir), logging, metrics };
  const server = createGrpcServer(node);
  serveBroadcast(server, channels, node);
  serveDeliver(server, channels, node);
  cleanup.defer(() => server.stop());
  const address = await server.listen();
  const api = new ParticipationApi(channels, { enabled: true, maxBodyBytes: 1 << 20 });
  const listener = { address: '127.0.0.1:0', setting: 'test', logger };
  const admin = await startHttpServer(listener, (request) => api.handle(request));
  cleanup.defer(() => admin.stop());

  return {
    ...connect(address),
    ...{ address, dir, channels, stores, supports, lines },
    admin: { address: admin.address },
    stop: () => cleanup.run(),
    join: (block: Block) => channels.join(openJoinBlock(block)),
    reaches: (info: Partial<ChannelInfo>) =>
      vi.waitFor(() => expect(channels.info('mychannel')).toMatchObject(info), PATIENTLY),
    logged: (pattern: RegExp) =>
      vi.waitFor(() => expect(lines.join('')).toMatch(pattern), PATIENTLY),
  };
}

/** A solo orderer that makes the blocks, of a channel that also lists `others` as its orderers. */
export async function launchSource(...others: string[]) {
  const orderer = await launchOrderer();
  const channel = channelWith({ ordererEndpoints: [orderer.address, ...others] });
  await orderer.join(channel.genesis);
  let { config } = channel;
  const order = async (...envelopes: Envelope[]) => {
    for (const { status } of await orderer.broadcast(...envelopes)) {
      expect(status).toBe(Status.SUCCESS);
    }
  };
  /** Returns the config block that the update leads to. */
  const reconfigure = async (update: (config: ChannelConfig) => Envelope) => {
    await order(update(config));
    const block = await orderer.block('newest');
    config = ChannelConfig.fromBlock(block);
    return block;
  };
  const name = (consenter: string) =>
    reconfigure((current) => consensusUpdate(current, { metadata: Buffer.from(consenter) }));
  return { ...orderer, genesis: channel.genesis, order, reconfigure, name };
}
