// A peer's channels on real stores, fed blocks by a benchmark instead of by an orderer.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { ensureGenesisBlock } from '../../dist/devnet/genesis.js';
import { ensureMaterial } from '../../dist/devnet/material.js';
import { shapeOf } from '../../dist/devnet/shape.js';
import { loadLocalMsp } from '../../dist/msp/local.js';
import { JoinedChannels } from '../../dist/peer/joined-channels.js';
import { loadPeerNode } from '../../dist/peer/node.js';
import { peerSettings } from '../../dist/peer/settings.js';
import { openStores } from '../../dist/peer/stores.js';
import { Cleanup } from '../../dist/runtime/cleanup.js';
import { loggingFromEnv } from '../../dist/runtime/logging/logging.js';
import { blockHeaderHash, buildBlock } from '../../dist/wire/block.js';
import { TxValidationCode } from '../../dist/wire/pb/peer.js';
import { definitionTransaction } from './workload.js';

const ANY_PORT = '127.0.0.1:0';
const HEALTH_INTERVAL_MS = 500;

/** Two organisations, their channels' genesis blocks, and the settings of one peer. */
export async function createNetwork(folder, channelCount) {
  const shape = shapeOf({ organizations: 2 });
  const material = ensureMaterial(join(folder, 'crypto'), shape);
  const [{ peer, user }] = material.organizations;
  const signerOf = ({ msp, mspId }) => loadLocalMsp({ dir: msp, mspId }).signer;
  const plan = { material, ordererAddresses: [await deadEnd()], clusterPorts: [] };
  const channelIds = Array.from({ length: channelCount }, (_, at) => `channel${at + 1}`);
  const genesisOf = (name) =>
    ensureGenesisBlock(join(folder, `${name}.block`), {
      ...plan,
      channel: { ...shape.channels[0], name },
    });
  return {
    folder,
    geneses: new Map(channelIds.map((id) => [id, genesisOf(id)])),
    signers: {
      client: signerOf(user),
      endorsers: material.organizations.map((it) => signerOf(it.peer)),
    },
    settings: {
      peer: {
        localMspId: peer.mspId,
        mspConfigPath: peer.msp,
        fileSystemPath: join(folder, 'peer'),
        address: ANY_PORT,
        listenAddress: ANY_PORT,
        chaincodeListenAddress: ANY_PORT,
      },
      operations: { listenAddress: ANY_PORT },
    },
  };
}

/** Calls `work` with the parts of a peer, its verifier among them, and then stops them. */
export async function withNode({ settings, folder }, work) {
  const cleanup = new Cleanup();
  const logging = loggingFromEnv(process.env, process.stderr, 'warn');
  const node = await loadPeerNode(peerSettings(settings, folder), logging);
  cleanup.defer(() => node.verifier.stop());
  try {
    return await work(node, cleanup);
  } finally {
    await cleanup.run();
  }
}

/**
 * Joins every channel and defines the chaincode. Its `commit` then takes each channel's batches of
 * transactions from `batchesOf`, and resolves once `total` are committed. An invalid one rejects it.
 */
export async function joinChannels({ geneses, signers }, node, cleanup) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  async function* blocks({ config: { channelId }, height, previousHash }) {
    const chain = (envelopes) => {
      const block = buildBlock(height++, previousHash, envelopes);
      previousHash = blockHeaderHash(block.header);
      return block;
    };
    yield chain([definitionTransaction(signers, channelId)]);
    for (const batch of (await released)(channelId)) yield chain(batch);
  }
  const { peer, ledger } = node.settings;
  const storage = { folder: peer.fileSystemPath, history: ledger.history.enableHistoryDatabase };
  const services = { ...node, mspId: peer.localMspId, blocks };
  const channels = new JoinedChannels(await openStores(storage, node, cleanup), services);
  cleanup.defer(() => channels.stop());
  cleanup.defer(() => release(() => []));
  for (const genesis of geneses.values()) {
    await (await channels.join(genesis)).ledger.waitForHeight(2n);
  }
  return {
    commit(total, batchesOf, onProgress = () => undefined) {
      release(batchesOf);
      return untilCommitted(channels, total, onProgress);
    },
  };
}

function untilCommitted(channels, total, onProgress) {
  let [done, watchdog] = [0];
  return new Promise((resolve, reject) => {
    const count = ({ number, transactions }) => {
      const invalid = transactions.find(({ code }) => code !== TxValidationCode.VALID);
      if (invalid) reject(new Error(`a transaction is ${TxValidationCode[invalid.code]}`));
      // Block 1 holds the definition.
      if (number > 1n) onProgress((done += transactions.length));
      if (done === total) resolve();
    };
    for (const channel of channels.list()) channel.onCommit(count);
    const checkHealth = async () => channels.requireHealthy();
    watchdog = setInterval(() => checkHealth().catch(reject), HEALTH_INTERVAL_MS);
  }).finally(() => clearInterval(watchdog));
}

/** An address for the channels' orderer that is ours, so that a restarted peer dials nobody else. */
async function deadEnd() {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
}
