// Whether a range still reads as it did, and if not, which key differs.
import { compareUtf8 } from '../../wire/bytes.js';
import type {
  KVRead,
  QueryReadsMerkleSummary,
  RangeQueryInfo,
  Version,
} from '../../wire/pb/kvrwset.js';
import type { StateEntries } from '../state/database.js';
import { compareVersions, type KeySpace, sameVersion } from '../state/keys.js';
import { RangeSummary } from '../state/range-summary.js';
import type { PendingState } from './pending-state.js';

interface ChangedKey {
  readonly key: string;
  readonly read?: Version | undefined;
  readonly found?: Version | undefined;
  readonly winner?: Version | undefined;
  readonly isGuess?: boolean;
}

/** The key that differs, or in words why none can be named. */
export type RangeChange = ChangedKey | string;

interface Entry {
  readonly key: string;
  readonly version: Version;
}

const MIN_MERKLE_DEGREE = 2;
/** The search for what appeared in a summarised range holds it in memory, and hashes it repeatedly. */
const MAX_SEARCHED_KEYS = 5000;
const MAX_SEARCHED_CHARACTERS = 1024 * 1024;
const MAX_SUSPECT_TRANSACTIONS = 4;

export async function findRangeChange(
  query: RangeQueryInfo,
  space: KeySpace,
  state: PendingState,
): Promise<RangeChange | undefined> {
  const claimed = query.readsMerkleHashes;
  if (claimed === undefined) {
    const change = await changeInReads(query.rawReads?.kvReads ?? [], rerun(query, space, state));
    if (change === undefined) return undefined;
    return { ...change, winner: change.found ?? state.updates.get(space, change.key)?.version };
  }
  if (claimed.maxDegree < MIN_MERKLE_DEGREE) return 'its summary is not a valid Merkle tree';
  const summary = new RangeSummary(claimed.maxDegree);
  for await (const { key, version } of rerun(query, space, state)) summary.add({ key, version });
  if (matches(summary, claimed)) return undefined;
  return changeInSummary(query, claimed, space, state);
}

/** Whether a key is in the part of a range that was read. */
export function wasInRange(
  { startKey, endKey, itrExhausted }: RangeQueryInfo,
  key: string,
): boolean {
  if (compareUtf8(key, startKey) < 0) return false;
  return endKey === '' || compareUtf8(key, endKey) < 0 || (!itrExhausted && key === endKey);
}

/** A query that was not read to its end names its last result as its end key, inclusively. */
async function* rerun(query: RangeQueryInfo, space: KeySpace, state: PendingState): StateEntries {
  yield* state.range(space, query.startKey, query.endKey);
  const last = query.itrExhausted ? undefined : await state.get(space, query.endKey);
  if (last !== undefined) yield { key: query.endKey, ...last };
}

async function changeInReads(
  reads: readonly KVRead[],
  entries: StateEntries,
): Promise<ChangedKey | undefined> {
  let position = 0;
  for await (const { key, version: found } of entries) {
    const read = reads[position++];
    if (read?.key === key) {
      if (!sameVersion(read.version, found)) return { key, read: read.version, found };
    } else if (read === undefined || compareUtf8(key, read.key) < 0) {
      return { key, found };
    } else {
      return { key: read.key, read: read.version };
    }
  }
  const lost = reads[position];
  return lost && { key: lost.key, read: lost.version };
}

function matches(summary: RangeSummary, claimed: QueryReadsMerkleSummary): boolean {
  const found = summary.finish().readsMerkleHashes;
  return (
    found?.maxLevel === claimed.maxLevel &&
    found.maxLevelHashes.length === claimed.maxLevelHashes.length &&
    found.maxLevelHashes.every((hash, position) => claimed.maxLevelHashes[position]?.equals(hash))
  );
}

/**
 * A hash does not say what changed. But keys that appeared are the newest in the range, so if the hash
 * matches without the newest, they are proven to be the cause. Only invalid transactions come here.
 */
async function changeInSummary(
  query: RangeQueryInfo,
  claimed: QueryReadsMerkleSummary,
  space: KeySpace,
  state: PendingState,
): Promise<RangeChange> {
  const { entries, newest } = await survey(rerun(query, space, state));
  const appeared = entries && findAppeared(entries, claimed);
  if (appeared) return { key: appeared.key, found: appeared.version, winner: appeared.version };
  let guess: ChangedKey | undefined = newest && {
    key: newest.key,
    found: newest.version,
    winner: newest.version,
  };
  for (const [key, { value, version }] of state.updates.in(space)) {
    const isNewer = !guess?.winner || compareVersions(version, guess.winner) > 0;
    if (value === undefined && isNewer && wasInRange(query, key)) guess = { key, winner: version };
  }
  return guess ? { ...guess, isGuess: true } : 'all its keys are gone';
}

/** A range's newest entry, and all its entries unless they are too many. */
async function survey(
  range: StateEntries,
): Promise<{ entries: Entry[] | undefined; newest: Entry | undefined }> {
  let entries: Entry[] | undefined = [];
  let newest: Entry | undefined;
  let characters = 0;
  for await (const { key, version } of range) {
    if (!newest || compareVersions(version, newest.version) > 0) newest = { key, version };
    characters += key.length;
    const count: number = entries?.push({ key, version }) ?? 0;
    if (count > MAX_SEARCHED_KEYS || characters > MAX_SEARCHED_CHARACTERS) entries = undefined;
  }
  return { entries, newest };
}

/** Takes away the writes of one transaction after another, newest first, until the hash matches. */
function findAppeared(entries: Entry[], claimed: QueryReadsMerkleSummary): Entry | undefined {
  for (let round = 0; round < MAX_SUSPECT_TRANSACTIONS && entries.length > 0; round++) {
    const suspect = entries.reduce((a, b) => (compareVersions(b.version, a.version) > 0 ? b : a));
    entries = entries.filter(({ version }) => !sameVersion(version, suspect.version));
    const summary = new RangeSummary(claimed.maxDegree);
    for (const entry of entries) summary.add(entry);
    if (matches(summary, claimed)) return suspect;
  }
  return undefined;
}
