// Read-write sets over a few keys, so that they collide, with reads that are mostly up to date.
import { RangeSummary } from '../../src/ledger/state/range-summary.js';
import { parsePolicy } from '../../src/policy/language.js';
import { compareUtf8, EMPTY, sha256 } from '../../src/wire/bytes.js';
import type { Version } from '../../src/wire/pb/kvrwset.js';
import { SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import type { ReadWriteSet } from '../../src/wire/rwset.js';
import type { Random } from '../simulation/random.js';
import { keyPolicy } from '../support/transactions.js';
import { randomPolicy } from './governance.js';
import type { Ground } from './hazards.js';

/** U+FF5E and U+1F600 order one way in UTF-8 and the other in UTF-16. */
const ODD_KEYS = [
  '',
  '\0kind\0a\0',
  '\0kind\0b\0',
  '\x01',
  'é',
  '～',
  '😀',
  '\u{10ffff}',
  '__proto__',
];
const PLAIN_KEYS = 60;

export class ReadWriteSets {
  /** A guess, which knows nothing of expiry. Only the share of valid reads depends on it. */
  readonly #versions = new Map<string, Map<string, Version>>();
  /** Moves the keys on, since their own policies lock more and more of them. */
  era = 0;

  constructor(
    private readonly random: Random,
    private readonly ground: Ground,
    private readonly policy = () => parsePolicy(randomPolicy(random)),
  ) {}

  /** Takes note of a transaction that the peers found valid. */
  commit(rwset: ReadWriteSet, version: Version): void {
    const note = (keys: Map<string, Version>, key: string, gone: boolean) =>
      gone ? keys.delete(key) : keys.set(key, version);
    for (const { namespace, rwset: open, collections } of rwset) {
      const keys = this.#keysOf(namespace);
      for (const { key, isDelete, value } of open.writes)
        note(keys, key, isDelete || !value.length);
      for (const { key } of open.metadataWrites) note(keys, key, !keys.has(key));
      for (const { name, hashed } of collections) {
        const hashes = this.#keysOf(`${namespace}/${name}`);
        for (const write of hashed.hashedWrites) note(hashes, hex(write.keyHash), write.isDelete);
      }
    }
  }

  /** A read that is mostly up to date. */
  read(namespace: string, key: string) {
    return { key, version: this.#read(this.#keysOf(namespace), key) };
  }

  /** One namespace's part, as `craftTransaction` takes it. */
  generate(namespace: string) {
    const collections = this.ground.collectionsOf(namespace);
    const { random } = this;
    const keys = this.#keysOf(namespace);
    const writes = this.#some(0.8, () => this.#write());
    const written = () => (writes.length > 0 && random.chance(0.6) ? writes[0].key : this.#key());
    const touched = this.#some(collections.length > 0 ? 0.3 : 0, () => random.pick(collections));
    return {
      reads: this.#some(0.35, () => this.#key()).map((key) => this.read(namespace, key)),
      rangeQueriesInfo: random.chance(0.15) ? [this.#range(keys)] : [],
      writes,
      metadataWrites: this.#some(0.1, () => ({ key: written(), entries: this.#metadata() })),
      collections: Object.fromEntries(
        touched.map((name) => [name, this.#hashed(`${namespace}/${name}`)]),
      ),
    };
  }

  #write() {
    const { random } = this;
    const value = random.chance(0.1) ? EMPTY : Buffer.from(`v${random.between(0, 999)}`);
    return { key: this.#key(), isDelete: random.chance(0.12), value };
  }

  #hashed(space: string) {
    const { random } = this;
    const keys = this.#keysOf(space);
    const anyKey = () =>
      random.chance(0.02) ? EMPTY : sha256(`${this.era}/${random.between(0, 7)}`);
    const hashedWrites = this.#some(0.8, () => {
      const isPurge = random.chance(0.15);
      const valueHash = random.chance(0.1) ? random.pick([EMPTY, sha256(EMPTY)]) : sha256('value');
      return {
        keyHash: anyKey(),
        isPurge,
        isDelete: random.chance(isPurge ? 0.8 : 0.1),
        valueHash,
      };
    });
    return {
      hashedReads: this.#some(0.4, anyKey).map((keyHash) => ({
        keyHash,
        version: this.#read(keys, hex(keyHash)),
      })),
      hashedWrites,
      metadataWrites: this.#some(0.1, () => ({ keyHash: anyKey(), entries: this.#metadata() })),
      privateHash: random.chance(0.9) ? sha256('private writes') : EMPTY,
    };
  }

  #metadata() {
    const { random } = this;
    const policy = this.policy();
    const note = { name: random.pick(['note', '']), value: Buffer.from('n') };
    const encoded = (change) => keyPolicy(SignaturePolicyEnvelope.encode({ ...policy, ...change }));
    if (random.chance(0.6)) return encoded({});
    return random.pick([
      [],
      [note],
      [note, ...encoded({})],
      [...encoded({}), ...keyPolicy(EMPTY)],
      encoded({ version: 1 }),
      encoded({ identities: [] }),
      encoded({ rule: { nOutOf: { n: random.between(-1, 1), rules: [] } } }),
    ]);
  }

  #range(keys: Map<string, Version>) {
    const { random } = this;
    const bounds = [this.#key(), this.#key()].sort(compareUtf8);
    const [startKey, end] = random.chance(0.05) ? bounds.reverse() : bounds;
    const within = (key: string) =>
      compareUtf8(key, startKey) >= 0 && (end === '' || compareUtf8(key, end) < 0);
    const found = [...keys.keys()].filter(within).sort(compareUtf8);
    const itrExhausted = found.length === 0 || random.chance(0.6);
    if (!itrExhausted) found.length = random.between(1, Math.min(found.length, 8));
    const endKey = itrExhausted ? end : found.at(-1);
    if (random.chance(0.1)) found.splice(random.between(0, found.length), 1);
    const summary = new RangeSummary(random.pick([2, 3, 50]));
    for (const key of found) summary.add({ key, version: keys.get(key) });
    return {
      startKey,
      endKey,
      itrExhausted: itrExhausted !== random.chance(0.05),
      ...summary.finish(),
    };
  }

  #read(keys: Map<string, Version>, key: string): Version | undefined {
    const version = keys.get(key);
    if (this.random.chance(0.9)) return version;
    const blockNum = version?.blockNum ?? 0n;
    return this.random.pick([
      undefined,
      { blockNum, txNum: 0n },
      { blockNum, txNum: 2n ** 64n - 1n },
    ]);
  }

  #key(): string {
    const { random } = this;
    return random.chance(0.06)
      ? random.pick(ODD_KEYS)
      : `k${this.era}/${random.between(1, PLAIN_KEYS)}`;
  }

  #some<T>(probability: number, make: () => T): T[] {
    const length = this.random.chance(probability) ? this.random.pick([1, 1, 2, 3]) : 0;
    return Array.from({ length }, make);
  }

  #keysOf(space: string): Map<string, Version> {
    if (!this.#versions.has(space)) this.#versions.set(space, new Map());
    return this.#versions.get(space);
  }
}

const hex = (bytes: Buffer) => bytes.toString('hex');
