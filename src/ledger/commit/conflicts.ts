import type { Init } from '../../wire/codec.js';
import type { KeyChange, Reason } from '../../wire/pb/explanation.js';
import type { RangeQueryInfo, Version } from '../../wire/pb/kvrwset.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { NamespaceReadWriteSet, ReadWriteSet } from '../../wire/rwset.js';
import { keySpace, type KeySpace, sameVersion } from '../state/keys.js';
import type { PendingState } from './pending-state.js';
import { findRangeChange, type RangeChange } from './phantoms.js';

export interface Rejection {
  readonly code: TxValidationCode;
  /** One line. It names no private key or value. */
  readonly reason: string;
  readonly details?: Init<Omit<Reason, 'summary'>>;
}

/** How a key differs from what was read. */
interface Change extends Pick<KeyChange, 'read' | 'found' | 'winner'> {
  readonly inSameBlock: boolean;
}

const MAX_QUOTED_CHARACTERS = 200;

/**
 * The first read that no longer holds. The order decides the code when there are several: namespace
 * by namespace, its keys, then its ranges, then its private keys. The keys read must be loaded.
 */
export async function findConflict(
  rwset: ReadWriteSet,
  state: PendingState,
): Promise<Rejection | undefined> {
  for (const set of rwset) {
    const { namespace } = set;
    const space = keySpace('public', namespace);
    for (const { key, version } of set.rwset.reads) {
      const change = changeSince(version, space, key, state);
      if (change) return stale(`key ${quote(key)}`, { namespace, key }, change);
    }
    for (const query of set.rwset.rangeQueriesInfo) {
      const change = await findRangeChange(query, space, state);
      if (change) return phantom(query, namespace, change);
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
      if (!change) continue;
      // Not even the hash is shown: a short key is easily guessed from it.
      const where = { namespace, isPrivate: true, collection: name };
      return stale(`a key in collection ${quote(name)}`, where, change);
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
): Change | undefined {
  const update = state.updates.get(space, key);
  const found = state.latest(space, key)?.version;
  if (update === undefined && sameVersion(read, found)) return undefined;
  return { read, found, winner: update?.version ?? found, inSameBlock: update !== undefined };
}

function stale(
  name: string,
  where: Partial<KeyChange> & { namespace: string },
  { inSameBlock, read, found, winner }: Change,
): Rejection {
  const since = inSameBlock
    ? `then ${found ? 'written' : 'deleted'} ${at(winner)}, earlier in the same block`
    : `but is found ${at(found)}`;
  return {
    code: TxValidationCode.MVCC_READ_CONFLICT,
    reason: `${name} of ${quote(where.namespace)} was read ${at(read)}, ${since}`,
    details: { change: { ...where, read, found, winner } },
  };
}

function phantom(query: RangeQueryInfo, namespace: string, change: RangeChange): Rejection {
  const { startKey, endKey, itrExhausted } = query;
  const range = `${quote(startKey)} to ${quote(endKey)}`;
  return {
    code: TxValidationCode.PHANTOM_READ_CONFLICT,
    reason: `the range ${range} of ${quote(namespace)} has changed: ${describeChange(change)}`,
    details: {
      range: { namespace, startKey, endKey, includesEnd: !itrExhausted },
      change: typeof change === 'string' ? undefined : { namespace, ...change },
    },
  };
}

function describeChange(change: RangeChange): string {
  if (typeof change === 'string') return change;
  const { read, found, winner, isGuess } = change;
  const key = `key ${quote(change.key)}`;
  if (isGuess)
    return `it differs from the summary of those read; ${key} changed last, ${at(winner)}`;
  if (read === undefined && found !== undefined) return `${key} has appeared ${at(found)}`;
  return `${key} was read ${at(read)}, but is ${found ? `found ${at(found)}` : 'gone'}`;
}

function at(version: Version | undefined): string {
  return version === undefined ? 'as absent' : `at version ${version.blockNum}:${version.txNum}`;
}

export function quote(text: string): string {
  const cut = text.length > MAX_QUOTED_CHARACTERS;
  return JSON.stringify(cut ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text);
}
