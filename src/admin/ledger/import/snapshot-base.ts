// The beginning of a channel that Fabric joined by snapshot. The blocks alone cannot give its state.
import { join } from 'node:path';

import { keptSnapshotDir, writeBase } from '../../../ledger/blocks/base.js';
import { BlockFiles, BlockWriter, START } from '../../../ledger/blocks/files.js';
import { markHasBases } from '../../../ledger/blocks/folder.js';
import { MAX_FILE_BYTES } from '../../../ledger/blocks/provider.js';
import { blockOf } from '../../../ledger/blocks/record.js';
import { scanRecords } from '../../../ledger/blocks/scan.js';
import {
  type CollectionConfigRecord,
  readCollectionConfigs,
  readState,
  writeCollectionConfigs,
  writeState,
  writeTransactionIds,
} from '../../../ledger/snapshot/files.js';
import {
  readMetadata,
  type SnapshotDescription,
  type SnapshotMetadata,
  verifySnapshot,
  writeMetadata,
} from '../../../ledger/snapshot/metadata.js';
import type { StateRecord } from '../../../ledger/state/database.js';
import type { Database } from '../../../ledger/storage/database.js';
import { FieldReader } from '../../../ledger/storage/encoding.js';
import { makeFolder, moveDurably, syncFolder } from '../../../ledger/storage/folders.js';
import { channelsFolder } from '../../../ledger/storage/layout.js';
import { blockHeaderHash, blockMetadata } from '../../../wire/block.js';
import { BlockMetadataIndex } from '../../../wire/pb/common.js';
import { StateValue } from '../../../wire/pb/fabric_storage.js';
import { entriesUnder, splitAtZero } from './fabric-database.js';
import type { FabricChannel, FabricPeer } from './fabric-peer.js';
import type { Workshop } from './takeover.js';

export type JoinedChannel = FabricChannel & { readonly joinedFrom: SnapshotMetadata };

type Tip = Pick<
  SnapshotDescription,
  'lastBlockNumber' | 'lastBlockHash' | 'previousBlockHash' | 'commitHash'
>;

/** A channel's state at some height, at or above its first block. */
interface StartingState {
  readonly height: bigint;
  readonly records: AsyncIterable<StateRecord>;
  readonly collections: AsyncIterable<CollectionConfigRecord>;
  readonly snapshot?: SnapshotMetadata;
}

const COLLECTIONS_SUFFIX = '~collection';

/**
 * Gives the block store in `store` the channel, with a starting state and the blocks that it covers.
 * That is the earliest of `snapshots` that belongs to the channel, or else Fabric's state database.
 */
export async function layBase(
  channel: JoinedChannel,
  { fabric, snapshots, store }: { fabric: FabricPeer; snapshots: readonly string[]; store: string },
  workshop: Workshop,
): Promise<void> {
  const { id: channelId, joinedFrom } = channel;
  const state = (await fromSnapshot(channel, snapshots)) ?? (await fromDatabase(channel, fabric));
  const dir = join(workshop.scratch, 'channel');
  const kept = keptSnapshotDir(dir, { stateHeight: state.height });
  await makeFolder(kept);
  const tip = await copyBlocksBelow(state.height, channel, dir, workshop);
  const { snapshot } = state;
  if (
    snapshot &&
    !(
      snapshot.lastBlockHash.equals(tip.lastBlockHash) && snapshot.commitHash.equals(tip.commitHash)
    )
  ) {
    throw new Error(`the snapshot of block ${tip.lastBlockNumber} is not of this peer's chain`);
  }
  const collections: CollectionConfigRecord[] = [];
  for await (const it of state.collections) if (it.blockNumber < state.height) collections.push(it);
  const fileHashes = new Map([
    ...(await writeState(kept, reporting(state.records, channelId, workshop))),
    ...(await writeTransactionIds(kept, earlierTxIds(await fabric.required('index'), channelId))),
    ...(await writeCollectionConfigs(kept, collections)),
  ]);
  const stateDatabase = snapshot?.stateDatabase ?? 'SimpleKeyValueDB';
  await writeMetadata(kept, { ...tip, channelId, stateDatabase, fileHashes });
  await syncFolder(kept);
  const { lastBlockNumber, lastBlockHash, previousBlockHash, commitHash } = joinedFrom;
  const heights = { firstBlock: lastBlockNumber + 1n, stateHeight: state.height };
  const hashes = { lastBlockHash, previousBlockHash, commitHash };
  await markHasBases(store);
  await writeBase(dir, { origin: 'snapshot', start: START, ...heights, ...hashes });
  await moveDurably(dir, join(channelsFolder(store), channelId));
}

async function fromSnapshot(
  { id, joinedFrom }: JoinedChannel,
  dirs: readonly string[],
): Promise<StartingState | undefined> {
  const all = await Promise.all(dirs.map(async (dir) => ({ dir, ...(await readMetadata(dir)) })));
  const [earliest] = all
    .filter(({ channelId }) => channelId === id)
    .sort((left, right) => Number(left.lastBlockNumber - right.lastBlockNumber));
  if (earliest === undefined) return undefined;
  const { dir, lastBlockNumber } = earliest;
  if (lastBlockNumber < joinedFrom.lastBlockNumber) {
    throw new Error(
      `the snapshot in ${dir} is older than the one of block ${joinedFrom.lastBlockNumber} that the peer joined from`,
    );
  }
  async function* records(): AsyncGenerator<StateRecord, void> {
    yield* readState(dir, 'public_state');
    yield* readState(dir, 'private_state_hashes');
  }
  const snapshot = await verifySnapshot(dir);
  return {
    height: lastBlockNumber + 1n,
    records: records(),
    collections: readCollectionConfigs(dir),
    snapshot,
  };
}

async function fromDatabase(
  { id, joinedFrom }: JoinedChannel,
  fabric: FabricPeer,
): Promise<StartingState> {
  const height = await fabric.stateHeight(id);
  if (height === undefined) {
    throw new Error(
      `it was joined from a snapshot of block ${joinedFrom.lastBlockNumber}, and its state is not in ` +
        'LevelDB: name that snapshot, or a later one, with --snapshot',
    );
  }
  const records = stateRecords(await fabric.required('state'), id);
  return {
    height,
    records,
    collections: collectionConfigs(await fabric.required('collections'), id),
  };
}

async function copyBlocksBelow(
  height: bigint,
  channel: JoinedChannel,
  dir: string,
  { progress }: Workshop,
): Promise<Tip> {
  let tip: Tip = channel.joinedFrom;
  if (tip.lastBlockNumber + 1n === height) return tip;
  const writer = new BlockWriter(new BlockFiles(dir), START, MAX_FILE_BYTES);
  try {
    for await (const { record } of scanRecords(channel.dir)) {
      const { number, previousHash } = record.header;
      progress(`${channel.id}: copying block ${number}`);
      await writer.append(record.bytes);
      tip = {
        lastBlockNumber: number,
        lastBlockHash: blockHeaderHash(record.header),
        previousBlockHash: previousHash,
        commitHash: blockMetadata(blockOf(record), BlockMetadataIndex.COMMIT_HASH).value,
      };
      if (number + 1n === height) return tip;
    }
  } finally {
    await writer.close();
  }
  throw new Error(
    `the state to begin with is of block ${height - 1n}, but the blocks end at ${tip.lastBlockNumber}`,
  );
}

async function* reporting(
  records: AsyncIterable<StateRecord>,
  channelId: string,
  { progress }: Workshop,
): AsyncGenerator<StateRecord, void> {
  for await (const record of records) {
    progress(`${channelId}: copying the state of ${record.namespace}`);
    yield record;
  }
}

async function* stateRecords(
  state: Database,
  channelId: string,
): AsyncGenerator<StateRecord, void> {
  for await (const [id, stored] of entriesUnder(state, `${channelId}\0d`)) {
    const [namespace, key] = splitAtZero(id);
    if (namespace.includes('$$p')) continue;
    const { version, value, metadata } = StateValue.decode(stored);
    const fields = new FieldReader(version);
    yield {
      namespace,
      key,
      value,
      metadata,
      version: { blockNum: fields.ordered(), txNum: fields.ordered() },
    };
  }
}

/** The index has no value for an ID that it knows from a snapshot. */
async function* earlierTxIds(index: Database, channelId: string): AsyncGenerator<string, void> {
  for await (const [key, value] of entriesUnder(index, `${channelId}\0t`)) {
    if (value.length === 0) yield new FieldReader(key).text();
  }
}

/** A key ends with its block's complement in 64 bits. */
async function* collectionConfigs(
  history: Database,
  channelId: string,
): AsyncGenerator<CollectionConfigRecord, void> {
  for await (const [key, config] of entriesUnder(history, `${channelId}\0slscc\0`)) {
    if (key.length <= 8 + COLLECTIONS_SUFFIX.length) {
      throw new Error(
        `Fabric's configHistory of channel ${channelId} has a damaged key: restore it from a backup`,
      );
    }
    const chaincode = key.subarray(0, -8 - COLLECTIONS_SUFFIX.length).toString();
    const blockNumber = BigInt.asUintN(64, ~key.readBigUInt64BE(key.length - 8));
    yield { chaincode, blockNumber, config };
  }
}
