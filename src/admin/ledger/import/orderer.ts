import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';

import type { ChannelConfig } from '../../../channel/config.js';
import { BFT, KAFKA } from '../../../channel/orderer.js';
import type { BlockStore } from '../../../ledger/blocks/block-store.js';
import { listChannels } from '../../../ledger/blocks/folder.js';
import { BlockStoreProvider } from '../../../ledger/blocks/provider.js';
import { listFolder } from '../../../ledger/storage/folders.js';
import { FORMAT_FILE } from '../../../ledger/storage/format.js';
import { consenterMetadataOf } from '../../../orderer/channel-ledger.js';
import type { ConfigBlock } from '../../../orderer/consensus/consensus.js';
import { consentersOf, RAFT } from '../../../orderer/consensus/raft/config/metadata.js';
import type { Stored } from '../../../orderer/consensus/raft/core/state.js';
import { RaftStorage } from '../../../orderer/consensus/raft/storage.js';
import { fileDisk } from '../../../orderer/consensus/wal/disk.js';
import { openJoinBlock } from '../../../orderer/participation/join-block.js';
import type { OrdererSettings } from '../../../orderer/settings.js';
import { storedConfig } from '../../../orderer/stored-chain.js';
import { silentLogger } from '../../../runtime/logging/logger.js';
import { disabledMetrics } from '../../../runtime/metrics.js';
import { Block } from '../../../wire/pb/common.js';
import { KafkaMetadata } from '../../../wire/pb/kafka.js';
import { verifyChain } from '../verify/chain.js';
import { chainSummary, inChannel } from './channel-report.js';
import { walFiles } from './etcd-files.js';
import { type RaftFolders, readRaftState } from './raft-state.js';
import { isWithin } from './source.js';
import { bootstrapGoal, settleCreations } from './system-channel.js';
import { type ImportHost, type ImportResult, takeOver, type Workshop } from './takeover.js';

export interface OrdererSource {
  /** Fabric's `FileLedger.Location`. */
  readonly from: string;
  /** Its `Consensus.WALDir` and `Consensus.SnapDir`, if they are not where they are looked for. */
  readonly wal?: string | undefined;
  readonly snap?: string | undefined;
}

/** Fills an orderer's data folder from that of a stopped Fabric orderer, which it does not change. */
export async function importOrderer(
  settings: OrdererSettings,
  source: OrdererSource,
  host: ImportHost,
): Promise<ImportResult> {
  const { from } = source;
  if (!existsSync(join(from, 'chains')) || existsSync(join(from, FORMAT_FILE))) {
    throw new Error(`${from} is not a Fabric orderer's folder: name its FileLedger.Location`);
  }
  const raft = await findRaftFolders(settings, source);
  const own = ['chains', 'pendingops'].map((name) => join(from, name));
  const build = async (workshop: Workshop): Promise<() => Promise<void>> => {
    const logs = await importChannels({ from, raft, settings }, workshop);
    return async () => {
      for (const [id, log] of logs) await writeLog(join(settings.Consensus.WALDir, id), log);
    };
  };
  return takeOver(
    {
      role: 'orderer',
      from,
      sources: [...own, join(from, 'index'), raft.wal, raft.snapshots],
      lock: join(from, 'index', 'LOCK'),
      to: settings.FileLedger.Location,
      setting: 'FileLedger.Location',
      accessories: [FORMAT_FILE, 'index'],
      ledgers: 'chains',
      build,
    },
    host,
  );
}

/** Looks where these settings would put the log if the ledger were in `from`, then at the default. */
async function findRaftFolders(
  settings: OrdererSettings,
  source: OrdererSource,
): Promise<RaftFolders> {
  const { Location } = settings.FileLedger;
  const { WALDir } = settings.Consensus;
  for (const given of [source.wal, source.snap]) {
    if (given !== undefined && !existsSync(given)) throw new Error(`${given} does not exist`);
  }
  const isInLedger = await isWithin(WALDir, Location);
  const likely = isInLedger ? join(source.from, relative(Location, WALDir)) : WALDir;
  const usual = join(source.from, 'etcdraft', 'wal');
  const wal = source.wal ?? ((await holdsLogs(likely)) ? likely : usual);
  const beside = ['snapshot', 'snap'].map((name) => join(dirname(wal), name));
  const snapshots = source.snap ?? beside.find(existsSync) ?? join(dirname(wal), 'snapshot');
  for (const folder of [source.from, wal, snapshots]) {
    if (!(await isWithin(WALDir, folder))) continue;
    throw new Error(
      `Consensus.WALDir is ${WALDir}, so the import would write into ${folder}: ` +
        "move Fabric's log aside and name it with --wal, or change Consensus.WALDir",
    );
  }
  return { wal, snapshots };
}

async function holdsLogs(dir: string): Promise<boolean> {
  for (const channelId of existsSync(dir) ? await listChannels(dir) : []) {
    if ((await walFiles(join(dir, channelId))).length > 0) return true;
  }
  return false;
}

async function importChannels(
  { from, raft, settings }: { from: string; raft: RaftFolders; settings: OrdererSettings },
  workshop: Workshop,
): Promise<Map<string, Stored>> {
  const { draft: dir, logging, report } = workshop;
  const options = { dir, logger: logging.logger('ledger'), metrics: disabledMetrics };
  const stores = await BlockStoreProvider.open({ ...options, index: 'numbers' });
  workshop.cleanup.defer(() => stores.close());
  await workshop.discardStale(async () => {
    for (const id of await stores.list()) await stores.remove(id);
  });
  const logs = new Map<string, Stored>();
  const goal = bootstrapGoal(settings);
  const systemChannels: BlockStore[] = [];
  const [joining, leaving] = [await pending(from, 'join'), await pending(from, 'remove')];
  for (const id of new Set([...(await listChannels(join(from, 'chains'))), ...joining.keys()])) {
    if (leaving.has(id)) {
      report(`${id}: left out, since Fabric was removing it`);
      continue;
    }
    await inChannel(id, async () => {
      const joinBlock =
        (await readJoinBlock(joining.get(id))) ??
        (goal?.config.channelId === id ? goal : undefined);
      const blocks = await copyChain({ id, from, joinBlock }, stores, workshop);
      if (blocks === undefined) return;
      const { config } = await storedConfig(blocks);
      if (config.isSystemChannel) systemChannels.push(blocks);
      const type = config.orderer?.consensusType;
      if (type === KAFKA) await reportOffset(blocks, workshop);
      if (type !== RAFT) return;
      const folders = { wal: join(raft.wal, id), snapshots: join(raft.snapshots, id) };
      const log = await readLog(blocks, config, folders, workshop);
      if (log) logs.set(id, log);
    });
  }
  for (const system of systemChannels) await settleCreations(system, stores, workshop);
  return logs;
}

/** The file of each channel that `osnadmin` began to join or to remove. */
async function pending(from: string, verb: 'join' | 'remove'): Promise<Map<string, string>> {
  const [dir, suffix] = [join(from, 'pendingops', verb), `.${verb}`];
  const names = (await listFolder(dir)).filter((name) => name.endsWith(suffix));
  return new Map(names.map((name) => [name.slice(0, -suffix.length), join(dir, name)]));
}

async function readJoinBlock(path: string | undefined): Promise<ConfigBlock | undefined> {
  return path === undefined ? undefined : openJoinBlock(Block.decode(await readFile(path)));
}

/** Returns the blocks of a channel that has been joined. */
async function copyChain(
  { id, from, joinBlock }: { id: string; from: string; joinBlock: ConfigBlock | undefined },
  stores: BlockStoreProvider,
  { progress, report }: Workshop,
): Promise<BlockStore | undefined> {
  const target = joinBlock?.block.header.number;
  const create = (): Promise<BlockStore> =>
    joinBlock && target ? stores.createToJoin(id, joinBlock.block) : stores.create(id);
  const blocks = await ((await stores.list()).includes(id) ? stores.open(id) : create());
  const chain = await verifyChain(join(from, 'chains', id), {
    channelId: id,
    async onBlock(block) {
      progress(`${id}: block ${block.header.number}`);
      if (block.header.number >= blocks.height) await blocks.append(block);
    },
  });
  if (joinBlock && target === 0n && blocks.height === 0n) await blocks.append(joinBlock.block);
  const isOnboarding = target !== undefined && target >= blocks.height;
  const config = isOnboarding ? joinBlock?.config : (chain.config ?? joinBlock?.config);
  if (config === undefined) {
    await stores.remove(id);
    return void report(`${id}: left out, since it has no blocks`);
  }
  requireImportable(config);
  report(chainSummary(id, blocks.info, chain));
  if (isOnboarding) return void report(`${id}: goes on onboarding, up to block ${target}`);
  await stores.dropJoinBlock(id);
  return blocks;
}

function requireImportable(config: ChannelConfig): void {
  const { consensusType } = config.requireOrdererSupport();
  if ([RAFT, KAFKA, 'solo'].includes(consensusType)) return;
  if (consensusType === BFT) {
    throw new Error(
      "it orders with BFT, and Fabric's BFT log cannot be imported: start ledgerd on an empty " +
        'folder and join the channel with its latest config block, one orderer at a time',
    );
  }
  throw new Error(`ledgerd does not order with consensus type ${JSON.stringify(consensusType)}`);
}

/** Nothing is copied for Kafka: the last block says where the partition is read from. */
async function reportOffset(blocks: BlockStore, { report }: Workshop): Promise<void> {
  if (blocks.height === 1n) return;
  const metadata = consenterMetadataOf(await blocks.getBlock(blocks.height - 1n));
  if (metadata.length === 0) return;
  const { lastOffsetPersisted } = KafkaMetadata.decode(metadata);
  report(`${blocks.channelId}: goes on after offset ${lastOffsetPersisted} of its Kafka partition`);
}

async function readLog(
  blocks: BlockStore,
  config: ChannelConfig,
  folders: RaftFolders,
  { report }: Workshop,
): Promise<Stored | undefined> {
  const id = blocks.channelId;
  const isAlone = consentersOf(config.requireOrdererSupport()).length === 1;
  const log = await readRaftState(folders, await blocks.getBlock(blocks.height - 1n), isAlone);
  if (log === undefined) {
    return void report(
      `Warning: ${id} has no Raft log in ${folders.wal}. A follower has none, nor has a channel ` +
        'that has only just migrated to Raft. A consenter without it recovers from the others ' +
        'before it votes: if its log is elsewhere, delete the new folder and import with --wal',
    );
  }
  const { term, vote, commit, recovering } = log.hardState;
  const last = (log.entries.at(-1) ?? log.snapshot).index;
  const voted = vote === 0n ? 'no vote' : `vote for node ${vote}`;
  report(`${id}: Raft term ${term}, ${voted}, entries up to ${last}, committed up to ${commit}`);
  if (recovering)
    report(`${id}: the Raft log may have lost entries, so the node recovers before it votes`);
  return log;
}

/** A log that is there may hold later promises than Fabric's, so it is never replaced. */
async function writeLog(walDir: string, log: Stored): Promise<void> {
  const { storage, found } = await RaftStorage.open(fileDisk, { walDir }, silentLogger);
  try {
    if (found.stored === undefined) return await storage.replace(log);
    if (isDeepStrictEqual(found.stored, log)) return;
    throw new Error(
      `${walDir} holds another Raft log of ledgerd's. If ledgerd has run on it, Fabric's is out ` +
        'of date: join the channel anew. If an import left it, delete it',
    );
  } finally {
    await storage.close();
  }
}
