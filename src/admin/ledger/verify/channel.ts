// One pass over a channel's blocks, beside which each database is checked at its own savepoint.
import { crc32 } from 'node:zlib';

import { ChannelConfig } from '../../../channel/config.js';
import {
  type ChainBase,
  keptSnapshotDir,
  readBase,
  readKeptConfigBlock,
} from '../../../ledger/blocks/base.js';
import { greatestHeight } from '../../../ledger/blocks/cut.js';
import { BlockFiles } from '../../../ledger/blocks/files.js';
import type { ScannedRecord } from '../../../ledger/blocks/scan.js';
import { snapshotConfig, verifyKept } from '../../../ledger/snapshot/import.js';
import type { WholeBlock } from '../../../wire/block.js';
import type { Progress } from '../progress.js';
import { type ChainPoint, verifyChain } from './chain.js';
import { Damage, Findings, type Part, reading } from './damage.js';

export interface Chain {
  readonly channelId: string;
  readonly dir: string;
  readonly base: ChainBase | undefined;
  /** The greatest that it is known to have had. */
  readonly height: bigint;
}

/** A database that derives from the blocks. */
export interface Derived {
  readonly part: Part;
  /** Its savepoint, or zero if it has none. */
  readonly height: bigint;
  /** The least savepoint from which the node would go on, rather than start again. */
  readonly lowest: bigint;
  /** Called when the blocks up to its savepoint have been taken. */
  compare(findings: Findings): Promise<void>;
}

/** What a role keeps besides blocks. */
export interface Follower {
  readonly derived: readonly Derived[];
  take(block: WholeBlock, scanned: ScannedRecord): Promise<void>;
}

export interface ChannelReport {
  readonly channelId: string;
  /** The blocks from `firstBlock` up to `height` are sound. */
  firstBlock: bigint;
  height: bigint;
  /** What is not damage, but limits what was checked. */
  readonly notes: string[];
  damage?: Damage;
}

export async function verifyChannel(
  { channelId, dir }: Pick<Chain, 'channelId' | 'dir'>,
  follow: (chain: Chain) => Promise<Follower>,
  progress: Progress,
): Promise<ChannelReport> {
  const report: ChannelReport = { channelId, firstBlock: 0n, height: 0n, notes: [] };
  try {
    const base = await reading('snapshot', () => readBase(dir));
    report.firstBlock = report.height = base?.firstBlock ?? 0n;
    const chain = { channelId, dir, base, height: await greatestHeight(dir) };
    await walk(chain, follow, report, (step) => progress(`${channelId}: ${step}`));
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    report.damage = error;
  }
  return report;
}

async function walk(
  chain: Chain,
  follow: (chain: Chain) => Promise<Follower>,
  report: ChannelReport,
  progress: Progress,
): Promise<void> {
  progress('preparing');
  const base = await reading('snapshot', () => startingPoint(chain, report.notes));
  const follower = await follow(chain);
  const derived = follower.derived.filter(({ height, lowest }) => height > 0n && height >= lowest);
  const checkChecksum = checksumCheck(chain.dir);
  const compareThoseAt = async (height: bigint): Promise<void> => {
    for (const database of derived.filter((it) => it.height === height)) {
      const findings = new Findings((entries) =>
        progress(`${entries} entries of the ${database.part}`),
      );
      await reading(database.part, () => database.compare(findings));
      findings.throwEarliest();
    }
  };
  await compareThoseAt(report.height);
  const { tornBytes } = await verifyChain(chain.dir, {
    channelId: chain.channelId,
    base,
    async onBlock(block, scanned) {
      progress(`block ${block.header.number} of ${chain.height}`);
      await follower.take(block, scanned);
      await checkChecksum(scanned);
      await compareThoseAt((report.height = block.header.number + 1n));
    },
  });
  conclude(chain, follower.derived, tornBytes, report);
}

/** A crash leaves a torn tail and databases that are behind. It leaves nothing ahead. */
function conclude(
  chain: Chain,
  derived: readonly Derived[],
  tornBytes: number,
  report: ChannelReport,
): void {
  const { height, notes } = report;
  const known = derived.reduce((most, it) => (it.height > most ? it.height : most), chain.height);
  if (known > height) {
    const problem = `it is ${tornBytes > 0 ? 'unreadable' : 'gone'}, and the chain has had ${known} blocks`;
    throw new Damage('blocks', height, problem);
  }
  if (tornBytes > 0) notes.push(`block ${height} is only partly written; the next start drops it`);
  if (height === report.firstBlock) return;
  for (const { part, height: savepoint, lowest } of derived.filter((it) => it.height < height)) {
    notes.push(
      savepoint === 0n || savepoint < lowest
        ? `there is no ${part} to check; the next start builds it`
        : `the ${part} ends at block ${savepoint - 1n}; the next start catches it up`,
    );
  }
}

async function startingPoint(
  { channelId, dir, base }: Chain,
  notes: string[],
): Promise<ChainPoint | undefined> {
  if (!base) return undefined;
  const snapshotDir = keptSnapshotDir(dir, base);
  await verifyKept(snapshotDir);
  const point = { height: base.firstBlock, previousHash: base.lastBlockHash };
  if (base.configBlock) {
    return { ...point, config: ChannelConfig.fromBlock(await readKeptConfigBlock(dir, base)) };
  }
  const { config, blockNumber } = await snapshotConfig(snapshotDir);
  if (config && blockNumber < base.firstBlock) {
    return { ...point, config: new ChannelConfig(channelId, config) };
  }
  notes.push(
    'the signatures up to the first config block are not checked: their configuration is gone',
  );
  return point;
}

/** Only a checksum covers all of a block's metadata. */
function checksumCheck(dir: string): (scanned: ScannedRecord) => Promise<void> {
  const files = new BlockFiles(dir);
  let file: number | undefined;
  let checksums = new Map<bigint, number>();
  return async ({ record, start }) => {
    if (start.file !== file) {
      file = start.file;
      checksums = new Map((await files.checksums.of(file)).map((it) => [it.number, it.checksum]));
    }
    const { number } = record.header;
    const noted = checksums.get(number);
    if (noted === undefined || noted === crc32(record.bytes)) return;
    const place = `offset ${start.offset} of ${files.path(start.file)}`;
    throw new Damage('blocks', number, `its metadata has changed since it was written (${place})`);
  };
}
