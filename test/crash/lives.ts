// The lives of a peer's ledger and of an orderer's, as acts that can be tried again after a crash.
import { basename } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import type { CommitRequest } from '../../src/ledger/commit/request.js';
import { LedgerProvider } from '../../src/ledger/provider.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, type WholeBlock } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import {
  CHANNEL,
  type Chaincode,
  COLLECTIONS,
  configEnvelope,
  endorse,
  genesisBlock,
  newLedger,
  nextBlock,
} from '../support/ledger.js';

type Provider = LedgerProvider | BlockStoreProvider;

export interface Act {
  readonly name: string;
  /** Does nothing if it has been done. */
  readonly run: (provider) => Promise<unknown>;
  /** Stores that a crash may leave done while the rest is not. */
  readonly ahead?: readonly string[];
}

export interface Life {
  readonly open: (dir: string) => Promise<Provider>;
  readonly acts: readonly Act[];
}

/** The blocks that a node serves, and every entry of each of its databases. */
export type Contents = Record<string, string[]>;

const QUIET = { logger: silentLogger, metrics: disabledMetrics };
const exists = async (provider: Provider) => (await provider.list()).includes(CHANNEL);

const CREATE: Act = {
  name: 'create the channel',
  run: async (provider) => (await exists(provider)) || provider.create(CHANNEL, genesisBlock()),
};
const REMOVE: Act = {
  name: 'remove the channel',
  run: async (provider) => (await exists(provider)) && provider.remove(CHANNEL),
};

/** Starts a node, and recovers its channel. */
export async function start(life: Life, dir: string) {
  const databases = new Map<string, ClassicLevel<Buffer, Buffer>>();
  const { open } = ClassicLevel.prototype;
  ClassicLevel.prototype.open = function (...args) {
    databases.set(basename(this.location), this);
    return open.apply(this, args);
  };
  const provider = await life.open(dir).finally(() => delete ClassicLevel.prototype.open);
  try {
    if (await exists(provider)) await provider.open(CHANNEL);
  } catch (error) {
    await provider.close();
    throw error;
  }
  const contents = async (): Promise<Contents> => {
    const found = { blocks: await blocksOf(provider) };
    for (const [name, database] of databases) {
      const entries = await database.iterator().all();
      found[name] = entries.map((entry) => entry.map((it) => it.toString('latin1')).join(' = '));
    }
    return found;
  };
  return { provider, contents };
}

async function blocksOf(provider: Provider): Promise<string[]> {
  if (!(await exists(provider))) return [];
  const chain = await provider.open(CHANNEL);
  const joinBlock = 'joinBlock' in provider && (await provider.joinBlock(CHANNEL));
  const blocks = joinBlock ? [`joining at ${joinBlock.header?.number}`] : [];
  for (let number = 0n; number < chain.height; number++) {
    const { header, data, metadata } = await chain.getBlock(number);
    blocks.push(
      sha256(blockHeaderHash(header), ...data.data, ...metadata.metadata).toString('hex'),
    );
  }
  return blocks;
}

const put =
  (key: string, value: string, collection = 'kept'): Chaincode =>
  async (simulator) => {
    await simulator.getState('cc', key);
    simulator.putState('cc', key, Buffer.from(value));
    await simulator.putPrivateData('cc', collection, key, Buffer.from(value));
  };
const purge =
  (key: string): Chaincode =>
  (simulator) =>
    simulator.purgePrivateData('cc', 'kept', key);

/** Between them the acts write to every store, in every way that a commit does. */
export async function peerLife(): Promise<Life> {
  const { ledger, provider } = await newLedger();
  const commit = async (name: string, chaincodes: Chaincode[], withhold = false) => {
    const { block, privateData } = await endorse(ledger, ...chaincodes);
    const missingPrivateData = privateData.map((writes) => ({ ...writes, eligible: true }));
    const request: CommitRequest = withhold
      ? { block, missingPrivateData }
      : { block, privateData };
    await ledger.commit(request);
    const run = async (provider: LedgerProvider) => {
      const ledger = await provider.open(CHANNEL);
      if (ledger.height === block.header.number) await ledger.commit(request);
    };
    const writes = privateData.map((it) => ({ ...it, blockNumber: block.header.number }));
    return { name, run, ahead: ['pvtdataStore', 'reasonsLeveldb'], writes };
  };
  const commits = [
    await commit('commit private data and a conflict', [
      put('a', '1'),
      put('a', '2'),
      put('b', '3', 'brief'),
    ]),
    await commit('commit without the private data', [put('c', '4')], true),
    await commit('commit a purge', [put('d', '5'), purge('a'), purge('d')]),
    await commit('commit an expiry', [put('e', '6')]),
  ];
  await provider.close();
  const reconcile: Act = {
    name: 'store private data that came late',
    run: async (provider) => (await provider.open(CHANNEL)).commitOldPrivateData(commits[1].writes),
    ahead: ['stateLeveldb'],
  };
  const blockToLive = async (_: string, collection: string) => COLLECTIONS.get(collection) ?? 0n;
  return {
    open: (dir) => LedgerProvider.open({ dir, history: true, blockToLive, ...QUIET }),
    acts: [CREATE, ...commits.slice(0, 2), reconcile, ...commits.slice(2), REMOVE],
  };
}

/** Its files are so small that every second block begins a new one. */
export async function ordererLife(): Promise<Life> {
  const blocks: WholeBlock[] = [genesisBlock()];
  for (let height = 1n; height <= 3n; height++) {
    const currentBlockHash = blockHeaderHash(blocks.at(-1).header);
    blocks.push(nextBlock({ height, currentBlockHash }, [configEnvelope(`block ${height}`)]));
  }
  const append = (block: WholeBlock): Act => ({
    name: `append block ${block.header.number}`,
    async run(provider: BlockStoreProvider) {
      const store = await provider.open(CHANNEL);
      if (store.height === block.header.number) await store.append(block);
    },
  });
  const onboard: Act = {
    name: 'join the channel at block 3',
    run: async (provider) => (await exists(provider)) || provider.createToJoin(CHANNEL, blocks[3]),
  };
  return {
    open: (dir) => BlockStoreProvider.open({ dir, index: 'numbers', maxFileBytes: 300, ...QUIET }),
    acts: [CREATE, ...blocks.slice(1).map(append), REMOVE, onboard, append(blocks[0])],
  };
}
