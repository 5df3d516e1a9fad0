import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { ChannelConfig } from '../../../channel/config.js';
import type { Ledger } from '../../../ledger/ledger.js';
import { ChannelMarks } from '../../../ledger/marks.js';
import { pendingDir } from '../../../ledger/snapshot/layout.js';
import { readMetadata } from '../../../ledger/snapshot/metadata.js';
import { makeFolder, syncFolder } from '../../../ledger/storage/folders.js';
import { TransientStore } from '../../../peer/private-data/transient-store.js';
import type { PeerSettings } from '../../../peer/settings.js';
import { openStores, type PeerStores, storageOf } from '../../../peer/stores.js';
import { disabledMetrics } from '../../../runtime/metrics.js';
import { LedgerEntryStatus } from '../../../wire/pb/fabric_storage.js';
import { chainSummary, inChannel } from './channel-report.js';
import { CHANNEL_LIST, type FabricChannel, FabricPeer, LEDGERS, TRANSIENT } from './fabric-peer.js';
import type { FabricPrivateStore } from './fabric-private-store.js';
import { importPackages, OLD_PACKAGES, PACKAGES } from './packages.js';
import { commitBlocks, type CommittedChain } from './peer-blocks.js';
import { importTransient, offerTheRest } from './private-data.js';
import { layBase } from './snapshot-base.js';
import { isWithin } from './source.js';
import { compareState } from './state-check.js';
import { type ImportHost, type ImportResult, takeOver, type Workshop } from './takeover.js';

export interface PeerSource {
  /** Fabric's `peer.fileSystemPath`. */
  readonly from: string;
  /** Folders of snapshots, for channels that were joined by one. */
  readonly snapshots?: readonly string[] | undefined;
  /** Whether to go on without private data or state of Fabric's that the blocks contradict. */
  readonly skipDamaged?: boolean | undefined;
}

interface Job {
  readonly settings: PeerSettings;
  readonly source: PeerSource;
  readonly fabric: FabricPeer;
  readonly stores: PeerStores;
  readonly workshop: Workshop;
}

const MAX_REPORTED_DAMAGE = 20;

/** Fills a peer's data folder from that of a stopped Fabric peer, which it does not change. */
export async function importPeer(
  settings: PeerSettings,
  source: PeerSource,
  host: ImportHost,
): Promise<ImportResult> {
  const { from } = source;
  if (!existsSync(join(from, CHANNEL_LIST))) {
    throw new Error(`${from} is not a Fabric peer's folder: name its peer.fileSystemPath`);
  }
  const snapshots = await Promise.all((source.snapshots ?? []).map(readMetadata));
  return takeOver(
    {
      role: 'peer',
      from,
      sources: [LEDGERS, TRANSIENT, PACKAGES, OLD_PACKAGES].map((name) => join(from, name)),
      otherInputs: snapshots.map(({ snapshotHash }) => snapshotHash),
      lock: join(from, CHANNEL_LIST, 'LOCK'),
      to: settings.peer.fileSystemPath,
      setting: 'peer.fileSystemPath',
      accessories: [TRANSIENT],
      ledgers: LEDGERS,
      build: (workshop) => build(settings, source, workshop),
    },
    host,
  );
}

async function build(
  settings: PeerSettings,
  source: PeerSource,
  workshop: Workshop,
): Promise<() => Promise<void>> {
  const fabric = new FabricPeer(source.from, workshop);
  const channels = await fabric.channels();
  await reportUnusedSnapshots(source, channels, workshop);
  const storage = { ...storageOf(settings), folder: workshop.draft };
  const services = { logging: workshop.logging, metrics: disabledMetrics };
  const stores = await openStores(storage, services, workshop.cleanup);
  await workshop.discardStale(async () => {
    for (const id of await stores.ledgers.list()) await stores.ledgers.remove(id);
    await stores.transient.clear();
  });
  const job = { settings, source, fabric, stores, workshop };
  const requests = new Map<string, bigint[]>();
  for (const channel of channels) {
    if (channel.status > LedgerEntryStatus.PAUSED) {
      workshop.report(
        `${channel.id}: left out, since Fabric had not finished joining or leaving it`,
      );
      continue;
    }
    await inChannel(channel.id, () => importChannel(channel, job));
    requests.set(channel.id, await fabric.snapshotRequests(channel.id));
  }
  await importPackages(source.from, settings.peer.fileSystemPath, workshop);
  return async () => {
    for (const [id, blocks] of requests) await requestSnapshots(id, blocks, job);
  };
}

async function reportUnusedSnapshots(
  { snapshots = [] }: PeerSource,
  channels: readonly FabricChannel[],
  { report }: Workshop,
): Promise<void> {
  for (const dir of snapshots) {
    const { channelId } = await readMetadata(dir);
    if (channels.some(({ id, joinedFrom }) => id === channelId && joinedFrom)) continue;
    report(`Warning: ${dir} is not used, since this peer did not join ${channelId} by snapshot`);
  }
}

async function importChannel(channel: FabricChannel, job: Job): Promise<void> {
  const { fabric, stores, workshop } = job;
  const { id } = channel;
  const privateStore = await fabric.privateStore(id);
  const chain = await commitBlocks({
    channel,
    privateStore,
    ledger: await openDraft(channel, job),
    create: (genesis) => stores.ledgers.create(id, genesis),
    progress: workshop.progress,
  });
  const { ledger } = chain;
  new ChannelConfig(id, await ledger.getConfig()).requirePeerSupport();
  await requireLevel(channel, privateStore, ledger.height);
  workshop.report(chainSummary(id, ledger.info, chain));
  workshop.report(`${id}: ${commitHashSummary(chain)}`);
  await completePrivateData(ledger, privateStore, job);
  const transient = new TransientStore(stores.transient, id);
  const waiting = await importTransient(await fabric.optional('transient'), ledger, transient);
  if (waiting > 0) workshop.report(`${id}: private write sets that await their block: ${waiting}`);
  await stores.ledgers.release(id);
  if (channel.status !== LedgerEntryStatus.PAUSED) return;
  await ChannelMarks.of(join(workshop.draft, LEDGERS), id).setPaused(true);
  workshop.report(`${id}: paused, until "peer node resume"`);
}

/** Undefined if the copy is yet to be made from its genesis block. */
async function openDraft(channel: FabricChannel, job: Job): Promise<Ledger | undefined> {
  const { fabric, source, stores, workshop } = job;
  const { id, joinedFrom } = channel;
  if (!(await stores.ledgers.list()).includes(id)) {
    if (joinedFrom === undefined) return undefined;
    const store = join(workshop.draft, LEDGERS, 'chains');
    await layBase(
      { ...channel, joinedFrom },
      { fabric, snapshots: source.snapshots ?? [], store },
      workshop,
    );
  }
  return stores.ledgers.open(id);
}

/** Private data of blocks that are not there could not be checked, and would be lost. */
async function requireLevel(
  channel: FabricChannel,
  store: FabricPrivateStore,
  height: bigint,
): Promise<void> {
  if (store.height < height) {
    throw new Error(
      `its pvtdataStore ends at height ${store.height}, and its blocks at ${height}: restore it`,
    );
  }
  // After a crash it may be one block ahead, whose data is still in the transient store.
  const last = (await store.lastBlockWithWrites()) ?? 0n;
  const former = await new ChannelMarks(channel.dir).formerHeight();
  if (last <= height && former <= height) return;
  throw new Error(
    `it was rolled back or reset, or has lost blocks: it is at height ${height} of ${store.height}. ` +
      "Let Fabric's peer catch up first",
  );
}

function commitHashSummary({ ledger, commitHash }: CommittedChain): string {
  if (commitHash.length === 0) return 'no commit hash to check';
  const { firstBlock = 0n, stateHeight = 1n } = ledger.base ?? {};
  const hash = `commit hash ${commitHash.toString('hex')}`;
  const checked =
    stateHeight < ledger.height
      ? `computed anew from block ${stateHeight}`
      : "taken with Fabric's state";
  return `${hash}, ${checked}${firstBlock > 0n ? `; its blocks begin at ${firstBlock}` : ''}`;
}

async function completePrivateData(
  ledger: Ledger,
  store: FabricPrivateStore,
  job: Job,
): Promise<void> {
  const { fabric, source, stores, workshop } = job;
  const { channelId: id } = ledger;
  let damaged = 0;
  const onDamaged = (what: string): void => {
    if (!source.skipDamaged) {
      throw new Error(`${what}. Restore Fabric's folder, or go on without it with --skip-damaged`);
    }
    if (++damaged <= MAX_REPORTED_DAMAGE) workshop.report(`Warning: ${id}: ${what}`);
  };
  await offerTheRest(store, ledger, onDamaged);
  // CouchDB respells JSON values.
  if (!stores.ledgers.couch && (await fabric.stateHeight(id)) === ledger.height) {
    const counts = await compareState(await fabric.required('state'), ledger, {
      ...workshop,
      onDamaged,
    });
    workshop.report(
      `${id}: compared ${counts.public} public and ${counts.private} private values with Fabric's state`,
    );
  }
  if (damaged > MAX_REPORTED_DAMAGE)
    workshop.report(`Warning: ${id}: ${damaged} in all were skipped`);
}

async function requestSnapshots(id: string, blocks: readonly bigint[], job: Job): Promise<void> {
  if (blocks.length === 0) return;
  const dir = pendingDir(job.settings.ledger.snapshots.rootDir, id);
  if (await isWithin(dir, job.source.from)) {
    return job.workshop.report(
      `Warning: ${id}: ledger.snapshots.rootDir is in Fabric's folder. Change it, and ask again for snapshots at: ${blocks.join(', ')}`,
    );
  }
  await makeFolder(dir);
  for (const block of blocks) await writeFile(join(dir, String(block)), '', { flush: true });
  await syncFolder(dir);
  job.workshop.report(`${id}: snapshots pending at: ${blocks.join(', ')}`);
}
