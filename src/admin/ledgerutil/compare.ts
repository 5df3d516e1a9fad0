import { readState, type StateFile } from '../../ledger/snapshot/files.js';
import { readMetadata, type SnapshotMetadata } from '../../ledger/snapshot/metadata.js';
import type { StateRecord } from '../../ledger/state/database.js';
import { compareVersions, sameVersion } from '../../ledger/state/keys.js';
import { compareUtf8 } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import type { Progress } from '../ledger/progress.js';
import { type Pair, pairUp } from '../ledger/pairs.js';
import { Earliest } from './earliest.js';
import { goText, type Json, ListFile, ResultFolder } from './output.js';

export interface CompareOptions {
  readonly snapshots: readonly [string, string];
  readonly outputDir: string;
  /** How many of the earliest differences get a file of their own. */
  readonly firstDiffs: number;
  readonly progress: Progress;
}

interface Difference {
  /** The earlier of the two. */
  readonly version: Version;
  readonly json: Json;
}

const REPORTS = new Map<StateFile, string>([
  ['public_state', 'all_pub_diffs_by_key.json'],
  ['private_state_hashes', 'all_pvt_diffs_by_key.json'],
]);
const FIRST_REPORT = 'first_diffs_by_height.json';

/** Writes how two snapshots of one block differ. Undefined if their hashes say that they do not. */
export async function compareSnapshots(
  options: CompareOptions,
): Promise<{ path: string; count: number } | undefined> {
  const one = await readMetadata(options.snapshots[0]);
  const other = await readMetadata(options.snapshots[1]);
  requireComparable(one, other);
  const isAlike = (name: string): boolean =>
    one.fileHashes.get(name) === other.fileHashes.get(name);
  const unlike = [...REPORTS].filter(
    ([it]) => !isAlike(`${it}.data`) || !isAlike(`${it}.metadata`),
  );
  if (unlike.length === 0) return undefined;

  const name = `${one.channelId}_${one.lastBlockNumber}_comparison`;
  const place = { parent: options.outputDir, name, command: 'compare' };
  return ResultFolder.fill(place, async (folder) => {
    const report = async (
      file: string,
      all: AsyncIterable<Difference> | Difference[],
    ): Promise<number> => {
      const opening = `{\n"ledgerid":${goText(one.channelId)},\n"diffRecords":`;
      const list = await ListFile.begin(folder, file, opening);
      for await (const { json } of all) await list.add(json);
      await list.end('}\n');
      return list.count;
    };
    const earliest = new Earliest<Difference>(options.firstDiffs);
    let count = 0;
    for (const [kind, file] of unlike) {
      count += await report(file, differences(options, one, kind, earliest));
    }
    if (options.firstDiffs > 0) await report(FIRST_REPORT, earliest.inOrder());
    return { path: folder.path, count };
  });
}

async function* differences(
  { snapshots, progress }: CompareOptions,
  { stateDatabase }: SnapshotMetadata,
  kind: StateFile,
  earliest: Earliest<Difference>,
): AsyncGenerator<Difference, void> {
  const hashed = kind === 'private_state_hashes';
  // CouchDB orders hashes by their base64.
  const sortKey = ({ key }: StateRecord): Buffer =>
    hashed && stateDatabase === 'CouchDB' ? Buffer.from(key.toString('base64')) : key;
  const order = (left: StateRecord, right: StateRecord): number =>
    compareUtf8(left.namespace, right.namespace) || sortKey(left).compare(sortKey(right));
  const pairs = pairUp(readState(snapshots[0], kind), readState(snapshots[1], kind), order);
  let keys = 0;
  for await (const pair of pairs) {
    progress(`Compared ${++keys} keys of ${kind}`);
    if (pair.left && pair.right && isSame(pair.left, pair.right)) continue;
    const difference = describe(pair, hashed);
    earliest.offer(difference);
    yield difference;
  }
}

function isSame(left: StateRecord, right: StateRecord): boolean {
  return (
    left.value.equals(right.value) &&
    left.metadata.equals(right.metadata) &&
    sameVersion(left.version, right.version)
  );
}

function describe({ left, right, either }: Pair<StateRecord>, hashed: boolean): Difference {
  // A copy, since a view would keep a whole stretch of the file in memory.
  const shown = (bytes: Buffer): Json => (hashed ? bytes.toString('hex') : Buffer.from(bytes));
  const side = (record: StateRecord | undefined): Json =>
    record
      ? {
          value: shown(record.value),
          blockNum: record.version.blockNum,
          txNum: record.version.txNum,
        }
      : null;
  const json = {
    namespace: either.namespace || undefined,
    key: either.key.length > 0 ? shown(either.key) : undefined,
    hashed,
    snapshotrecord1: side(left),
    snapshotrecord2: side(right),
  };
  const isRightEarlier = right && compareVersions(right.version, either.version) < 0;
  return { json, version: isRightEarlier ? right.version : either.version };
}

function requireComparable(one: SnapshotMetadata, other: SnapshotMetadata): void {
  const facts: [string, string, (snapshot: SnapshotMetadata) => string][] = [
    ['Channel names', 'channel name', (it) => it.channelId],
    ['Last block numbers', 'last block number', (it) => String(it.lastBlockNumber)],
    ['Last block hashes', 'last block hash', (it) => it.lastBlockHash.toString('hex')],
    ['State db types', 'state db type', (it) => it.stateDatabase],
  ];
  for (const [both, each, factOf] of facts) {
    if (factOf(one) === factOf(other)) continue;
    throw new Error(
      `the supplied snapshots appear to be non-comparable. ${both} do not match.\n` +
        `Snapshot1 ${each}: ${factOf(one)}\nSnapshot2 ${each}: ${factOf(other)}`,
    );
  }
}
