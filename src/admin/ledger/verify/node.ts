// Verifies the channels of a stopped peer or orderer. It repairs nothing.
import { join } from 'node:path';

import { BlockIndex, type IndexScope } from '../../../ledger/blocks/block-index.js';
import { INDEX_FORMATS, indexSeed, listChannels } from '../../../ledger/blocks/folder.js';
import { type Database, openDatabase } from '../../../ledger/storage/database.js';
import { channelsFolder } from '../../../ledger/storage/layout.js';
import { Partition } from '../../../ledger/storage/partition.js';
import { Cleanup } from '../../../runtime/cleanup.js';
import type { Progress } from '../progress.js';
import { requireBlockStore, unlessRunning } from '../stopped-node.js';
import { type Chain, type ChannelReport, type Follower, verifyChannel } from './channel.js';
import { reading } from './damage.js';
import { openScratch, type Scratch } from './scratch.js';
import { compareTable, INDEX } from './tables.js';

export interface VerifyOptions {
  /** By default, all. */
  readonly channelId?: string | undefined;
  readonly progress: Progress;
  readonly onReport: (report: ChannelReport) => void;
}

/** Opens what a role keeps of one channel. `cleanup` runs when the channel is done. */
export type Follow = (chain: Chain, scratch: Scratch, cleanup: Cleanup) => Promise<Follower>;

/** `store` is `FileLedger.Location`. */
export async function verifyOrderer(store: string, options: VerifyOptions): Promise<void> {
  await requireBlockStore(store, 'FileLedger.Location');
  // It is the lock too, so it is opened even if that creates it.
  const open = (): Promise<Database> => openDatabase(join(store, 'index'), INDEX_FORMATS.numbers);
  const index = await reading('index', () => unlessRunning('orderer', open));
  try {
    await verifyChannels(store, options, (chain, scratch) =>
      followIndex(index, 'numbers', chain, scratch),
    );
  } finally {
    await index.close();
  }
}

export async function verifyChannels(
  store: string,
  options: VerifyOptions,
  follow: Follow,
): Promise<void> {
  const all = await listChannels(channelsFolder(store));
  const { channelId: only, progress, onReport } = options;
  if (only !== undefined && !all.includes(only)) {
    throw new Error(
      `ledger [${only}] does not exist. The channels are: ${all.join(', ') || 'none'}`,
    );
  }
  for (const channelId of only === undefined ? all : [only]) {
    const cleanup = new Cleanup();
    try {
      const scratch = await openScratch(store, channelId, cleanup);
      const place = { channelId, dir: join(channelsFolder(store), channelId) };
      onReport(await verifyChannel(place, (chain) => follow(chain, scratch, cleanup), progress));
    } finally {
      await cleanup.run();
    }
  }
}

export async function followIndex(
  database: Database | undefined,
  scope: IndexScope,
  { channelId, dir, base }: Chain,
  scratch: Scratch,
): Promise<Follower> {
  const expected = await scratch('index');
  const found = database ? new Partition(database, channelId) : expected;
  const height = await reading('index', () => found.height());
  const index = new BlockIndex(expected, scope, await indexSeed(dir));
  if (height > 0n) await index.clear();
  const firstBlock = base?.firstBlock ?? 0n;
  const compare = compareTable.bind(undefined, INDEX, { expected, found, firstBlock });
  return {
    derived: [{ part: 'index', height, lowest: firstBlock, compare }],
    async take({ header }, { record, start }) {
      if (header.number < height) await index.add(record, start);
    },
  };
}
