// A peer's channels on real stores, fed blocks by the test instead of by an orderer.
import { EventEmitter, on } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { proposeUpdate } from '../../src/channel/update.js';
import { pooledVerifier } from '../../src/crypto/verifier.js';
import { JoinedChannels } from '../../src/peer/joined-channels.js';
import { openStores } from '../../src/peer/stores.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, buildBlock, validationCodes } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../src/wire/pb/common.js';
import { ConfigEnvelope } from '../../src/wire/pb/config.js';
import { TxValidationCode } from '../../src/wire/pb/peer.js';
import { computeUpdate, signUpdate } from './channel.js';
import { channelWith, ordererOrg, org1, org2 } from './orderer.js';
import { capturedLogging, folderWith } from './runtime.js';
import { craftTransaction, definitionWrites } from './transactions.js';

export const tx = (fields = {}) =>
  craftTransaction({ client: org1.client, endorsers: [org1.peer, org2.peer], ...fields });

export const define = (name, definition) =>
  tx({ chaincode: '_lifecycle', rwset: definitionWrites(name, definition) });

export function configTransaction(config, edit, spoil = (envelope) => envelope) {
  const update = signUpdate(computeUpdate(config, edit), [org1.admin, org2.admin]);
  const data = ConfigEnvelope.encode(spoil(proposeUpdate(config, update).envelope));
  const header = { type: HeaderType.CONFIG, channelId: config.channelId };
  return Envelope.encode(buildEnvelope(header, data, ordererOrg.orderer));
}

export async function openPeer(folder = folderWith()) {
  const feed = new EventEmitter();
  const { logging, lines } = capturedLogging();
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.run());
  async function* blocks({ config }, signal) {
    try {
      for await (const [block] of on(feed, config.channelId, { signal })) yield block;
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
  const services = {
    mspId: org1.mspId,
    blocks,
    verifier: pooledVerifier(),
    logging,
    metrics: disabledMetrics,
  };
  const stores = await openStores({ folder, history: true }, services, cleanup);
  const channels = new JoinedChannels(stores, services);
  cleanup.defer(() => channels.stop());
  await channels.resume();
  channels.startCommitting();

  async function join(channelId = 'mychannel', options = {}) {
    const { genesis } = channelWith({ channelId, ...options });
    const channel = await channels.join(genesis);
    let tip = genesis.header;
    /** Hands over a block at once, without waiting for the ones before it. */
    const send = (...envelopes) => sendWith([], envelopes);
    function sendWith(attachedPrivateData, envelopes) {
      const block = buildBlock(tip.number + 1n, blockHeaderHash(tip), envelopes);
      tip = block.header;
      feed.emit(channelId, { ...block, attachedPrivateData });
      return tip.number;
    }
    async function codesOf(number) {
      await channel.ledger.waitForHeight(number + 1n);
      const codes = validationCodes(await channel.ledger.getBlock(number));
      return [...codes].map((code) => TxValidationCode[code]);
    }
    await vi.waitUntil(() => feed.listenerCount(channelId) > 0);
    const commit = (...envelopes) => codesOf(send(...envelopes));
    return { channel, send, sendWith, codesOf, commit };
  }
  return { channels, join, lines, folder, stop: () => cleanup.run() };
}

/** A channel on which chaincode `assets` needs both organisations, and `either` needs one. */
export async function channelWithChaincode(assets = {}) {
  const peer = await openPeer();
  const joined = await peer.join();
  await joined.commit(
    define('assets', assets),
    define('either', { policy: "OR('Org1MSP.peer','Org2MSP.peer')" }),
  );
  return { ...peer, ...joined };
}
