import type {
  KVRead,
  QueryReadsMerkleSummary,
  RangeQueryInfo,
  Version,
} from '../../wire/pb/kvrwset.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { NamespaceReadWriteSet, ReadWriteSet } from '../../wire/rwset.js';
import type { StateEntries } from '../state/database.js';
import { keySpace, type KeySpace, sameVersion } from '../state/keys.js';
import { RangeSummary } from '../state/range-summary.js';
import type { PendingState } from './pending-state.js';

export interface Rejection {
  readonly code: TxValidationCode;
  readonly reason: string;
}

const MAX_QUOTED_CHARACTERS = 200;
const MIN_MERKLE_DEGREE = 2;

/**
 * The first read that no longer holds. The order decides the code when there are several: namespace
 * by namespace, its keys, then its ranges, then its private keys. The keys read must be loaded.
 */
export async function findConflict(
  rwset: ReadWriteSet,
  state: PendingState,
): Promise<Rejection | undefined> {
  for (const set of rwset) {
    const space = keySpace('public', set.namespace);
    for (const { key, version } of set.rwset.reads) {
      const change = changeSince(version, space, key, state);
      if (change) return stale(`key ${quote(key)} of ${quote(set.namespace)} ${change}`);
    }
    for (const query of set.rwset.rangeQueriesInfo) {
      const change = await rangeChange(query, rerun(query, space, state));
      if (change) return phantom(query, set.namespace, change);
    }
    const conflict = findPrivateConflict(set, state);
    if (conflict) return conflict;
  }
  return undefined;
}

function findPrivateConflict(
  { namespace, collections }: NamespaceReadWriteSet,
  state: PendingState,
): Rejection | undefined {
  for (const { name, hashed } of collections) {
    const space = keySpace('hashed', namespace, name);
    for (const { keyHash, version } of hashed.hashedReads) {
      const change = changeSince(version, space, keyHash.toString('hex'), state);
      // Not even the hash is shown: a short key is easily guessed from it.
      if (change)
        return stale(`a key in collection ${quote(name)} of ${quote(namespace)} ${change}`);
    }
  }
  return undefined;
}

/** Any update earlier in the block is a conflict, even the deletion of a key that was absent. */
function changeSince(
  read: Version | undefined,
  space: KeySpace,
  key: string,
  state: PendingState,
): string | undefined {
  const update = state.updates.get(space, key);
  if (update !== undefined) {
    const verb = update.value === undefined ? 'deleted' : 'written';
    return `was read ${at(read)}, then ${verb} ${at(update.version)}, earlier in the same block`;
  }
  const found = state.latest(space, key)?.version;
  return sameVersion(read, found) ? undefined : `was read ${at(read)}, but is found ${at(found)}`;
}

/** A query that was not read to its end names its last result as its end key, inclusively. */
async function* rerun(query: RangeQueryInfo, space: KeySpace, state: PendingState): StateEntries {
  yield* state.range(space, query.startKey, query.endKey);
  const last = query.itrExhausted ? undefined : await state.get(space, query.endKey);
  if (last !== undefined) yield { key: query.endKey, ...last };
}

function rangeChange(query: RangeQueryInfo, entries: StateEntries): Promise<string | undefined> {
  return query.readsMerkleHashes === undefined
    ? changeInReads(query.rawReads?.kvReads ?? [], entries)
    : changeInSummary(query.readsMerkleHashes, entries);
}

async function changeInReads(
  reads: readonly KVRead[],
  entries: StateEntries,
): Promise<string | undefined> {
  let position = 0;
  for await (const { key, version } of entries) {
    const read = reads[position++];
    if (read === undefined) return `key ${quote(key)} has appeared ${at(version)}`;
    if (read.key !== key) return `key ${quote(key)} is found where ${quote(read.key)} was read`;
    if (!sameVersion(read.version, version)) {
      return `key ${quote(key)} was read ${at(read.version)}, but is found ${at(version)}`;
    }
  }
  const lost = reads[position];
  return lost && `key ${quote(lost.key)} was read ${at(lost.version)}, but is gone`;
}

async function changeInSummary(
  claimed: QueryReadsMerkleSummary,
  entries: StateEntries,
): Promise<string | undefined> {
  if (claimed.maxDegree < MIN_MERKLE_DEGREE) return 'its summary is not a valid Merkle tree';
  const summary = new RangeSummary(claimed.maxDegree);
  for await (const { key, version } of entries) summary.add({ key, version });
  const found = summary.finish().readsMerkleHashes;
  const same =
    found?.maxLevel === claimed.maxLevel &&
    found.maxLevelHashes.length === claimed.maxLevelHashes.length &&
    found.maxLevelHashes.every((hash, position) => claimed.maxLevelHashes[position]?.equals(hash));
  return same ? undefined : 'its keys or their versions differ from the summary of those read';
}

function stale(reason: string): Rejection {
  return { code: TxValidationCode.MVCC_READ_CONFLICT, reason };
}

function phantom(query: RangeQueryInfo, namespace: string, change: string): Rejection {
  const range = `${quote(query.startKey)} to ${quote(query.endKey)}`;
  return {
    code: TxValidationCode.PHANTOM_READ_CONFLICT,
    reason: `the range ${range} of ${quote(namespace)} has changed: ${change}`,
  };
}

function at(version: Version | undefined): string {
  return version === undefined ? 'as absent' : `at version ${version.blockNum}:${version.txNum}`;
}

function quote(text: string): string {
  const cut = text.length > MAX_QUOTED_CHARACTERS;
  return JSON.stringify(cut ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text);
}
