// A peer's state, against one that was built afresh from its blocks and its private data.
import { quote } from '../../../ledger/commit/conflicts.js';
import { SCHEDULE } from '../../../ledger/private/expiry.js';
import { stateKeyOf } from '../../../ledger/snapshot/files.js';
import { inBatches } from '../../../ledger/snapshot/import.js';
import { objectionToKey, objectionToValue } from '../../../ledger/state/couch/document.js';
import { parseObject, stringify } from '../../../ledger/state/couch/json.js';
import type { StateRecord, StateSnapshot, VersionedValue } from '../../../ledger/state/database.js';
import {
  hashedKey,
  type KeySpace,
  sameVersion,
  siblingSpace,
  type StateKey,
} from '../../../ledger/state/keys.js';
import { sha256 } from '../../../wire/bytes.js';
import { Damage, type Findings } from './damage.js';

export interface StateComparison {
  readonly expected: StateSnapshot;
  readonly found: StateSnapshot;
  /** CouchDB respells JSON, and cannot hold every private value. */
  readonly isCouch: boolean;
  /** The hashed spaces that were ever written, by ID. More are added as they are met. */
  readonly collections: Map<string, KeySpace>;
  /** Whether the peer may have missed a collection's writes, and so hold stale values. */
  readonly mayBeStale: (space: KeySpace) => boolean;
}

interface Compared extends StateKey {
  readonly one: StateRecord;
  readonly other: VersionedValue | undefined;
}

export async function compareState(comparison: StateComparison, findings: Findings): Promise<void> {
  const { expected, found, collections, isCouch } = comparison;
  const report = (at: StateKey, { version }: VersionedValue, flaw: string): void =>
    findings.add(new Damage('state', version.blockNum, `${nameOf(at)} ${flaw}`));
  for await (const { one, other, ...at } of lookUp(expected, found, findings)) {
    if (at.space.kind === 'hashed') collections.set(at.space.id, at.space);
    const flaw = flawOf(one, other, isCouch);
    if (flaw) report(at, one, flaw);
  }
  for await (const { one, other, ...at } of lookUp(found, expected, findings)) {
    if (!other) report(at, one, 'exists, but by the blocks it should not');
  }
  for await (const { key, ...entry } of expected.range(SCHEDULE, '', '')) {
    if (!(await found.get(SCHEDULE, key))) report({ space: SCHEDULE, key }, entry, 'is missing');
  }
  for (const hashed of collections.values()) await comparePrivate(comparison, hashed, findings);
}

/** Each public and hashed key of one state, with what the other has for it. */
async function* lookUp(
  ones: StateSnapshot,
  others: StateSnapshot,
  findings: Findings,
): AsyncGenerator<Compared, void> {
  for await (const records of inBatches(ones.records(), ({ value }) => value.length)) {
    findings.tick(records.length);
    yield* await Promise.all(
      records.map(async (one) => {
        const { space, key } = stateKeyOf(one);
        return { space, key, one, other: await others.get(space, key) };
      }),
    );
  }
}

/** A value that came late, or whose stored writes are gone, can still be held to its hash. */
async function comparePrivate(
  { expected, found, isCouch, mayBeStale }: StateComparison,
  hashes: KeySpace,
  findings: Findings,
): Promise<void> {
  const space = siblingSpace(hashes, 'private');
  const report = (key: string, { version }: VersionedValue, flaw: string): void => {
    const name = nameOf({ space: hashes, key: hashedKey(key) });
    findings.add(new Damage('state', version.blockNum, `the private value behind ${name} ${flaw}`));
  };
  for await (const { key, ...value } of expected.range(space, '', '')) {
    const hash = await expected.get(hashes, hashedKey(key));
    if (!sameVersion(hash?.version, value.version)) continue;
    if (isCouch && (objectionToKey(key) ?? objectionToValue(value.value))) continue;
    const flaw = flawOf(value, await found.get(space, key), isCouch);
    if (flaw) report(key, value, flaw);
  }
  for await (const { key, ...value } of found.range(space, '', '')) {
    findings.tick();
    if (!(await found.get(siblingSpace(hashes, 'keyNames'), hashedKey(key)))) {
      report(key, value, 'is not filed under its hash, so it cannot expire or be purged');
    }
    if (await expected.get(space, key)) continue;
    const hash = await expected.get(hashes, hashedKey(key));
    if (!hash || !sameVersion(hash.version, value.version)) {
      if (!mayBeStale(hashes)) report(key, value, 'should have been deleted or replaced');
    } else if (!isCouch && !hash.value.equals(sha256(value.value))) {
      report(key, value, 'does not match its hash');
    }
  }
}

function flawOf(
  expected: VersionedValue,
  found: VersionedValue | undefined,
  isCouch: boolean,
): string | undefined {
  if (!found) return 'is missing';
  if (!sameVersion(expected.version, found.version)) {
    const [was, is] = [expected, found].map(
      ({ version }) => `${version.blockNum}:${version.txNum}`,
    );
    return `has version ${is}, not ${was}`;
  }
  if (!expected.metadata.equals(found.metadata)) return 'has other metadata than was written';
  if (expected.value.equals(found.value)) return undefined;
  return isCouch && isSameJson(expected.value, found.value)
    ? undefined
    : 'has another value than was written';
}

function isSameJson(left: Buffer, right: Buffer): boolean {
  const [one, other] = [parseObject(left), parseObject(right)];
  return one !== undefined && other !== undefined && stringify(one) === stringify(other);
}

/** Never a private key itself. */
function nameOf({ space, key }: StateKey): string {
  if (space.kind === 'expiry') return 'the expiry of a private key';
  if (space.kind === 'public') return `key ${quote(key)} of ${quote(space.namespace)}`;
  return `key hash ${key} of ${quote(space.namespace)}, collection ${quote(space.collection)},`;
}
