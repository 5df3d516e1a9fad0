import type { Ledger } from '../../src/ledger/ledger.js';
import type { SimulationResults, Simulator } from '../../src/ledger/simulator.js';
import type { KeyMetadata, KeyValue } from '../../src/ledger/state/reader.js';
import { messageOf } from '../../src/wire/errors.js';
import { HeaderType } from '../../src/wire/pb/common.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { TxValidationCode } from '../../src/wire/pb/peer.js';
import { TxPvtReadWriteSet, TxReadWriteSet } from '../../src/wire/pb/rwset.js';
import {
  configEnvelope,
  endorsedEnvelope,
  envelope,
  nextBlock,
  privateWritesOf,
  simulate,
  take,
} from './ledger.js';

/*
 * A seeded stream of contending transactions that uses every part of the simulator. What Fabric
 * made of it is recorded in test/ledger/fabric-vectors.json, so the stream must not change.
 */

interface Step {
  op: keyof typeof OPERATIONS;
  namespace: string;
  collection: string;
  key: string;
  end: string;
  value: string;
  count: number;
  pageSize: number;
}

/** U+FF5E sorts before U+1F600 in UTF-8, and after it in UTF-16. */
const KEYS = ['a', 'b', 'c', 'k030', 'k090', '\0type\0x\0', '\uff5e', '\u{1f600}', '__proto__'];
const BULK_KEYS = Array.from({ length: 120 }, (_, at) => `k${String(at).padStart(3, '0')}`);

const bytes = (text: string) => Buffer.from(text);
const metadata = (value: string) =>
  new Map(value === '' ? [] : Object.entries({ z: bytes(value), a: bytes('1') }));
const showMetadata = (map: KeyMetadata) =>
  Array.from(map, ([name, value]) => `${name}=${value}`)
    .sort()
    .join();
const showEntries = (entries: KeyValue[]) => entries.map((e) => `${e.key}=${e.value}`).join();

const OPERATIONS = {
  get: (s, t) => s.getState(t.namespace, t.key),
  put: (s, t) => s.putState(t.namespace, t.key, bytes(t.value)),
  getMetadata: (s, t) => s.getStateMetadata(t.namespace, t.key).then(showMetadata),
  putMetadata: (s, t) => s.putStateMetadata(t.namespace, t.key, metadata(t.value)),
  range: (s, t) => take(s.getStateRange(t.namespace, t.key, t.end), t.count).then(showEntries),
  page: async (s, t) => {
    const page = s.getStateRange(t.namespace, t.key, t.end, { pageSize: t.pageSize, bookmark: '' });
    return `${showEntries(await take(page, t.count))}>${await page.bookmarkAndClose()}`;
  },
  history: async (s, t) => {
    const writes = await take(s.getHistory(t.namespace, t.key), t.count);
    return writes.map(({ txId, value, isDelete }) => `${txId}=${value}/${isDelete}`).join();
  },
  getPrivate: (s, t) => s.getPrivateData(t.namespace, t.collection, t.key),
  getPrivateHash: async (s, t) =>
    (await s.getPrivateDataHash(t.namespace, t.collection, t.key))?.toString('hex'),
  putPrivate: (s, t) => s.putPrivateData(t.namespace, t.collection, t.key, bytes(t.value)),
  purge: (s, t) => s.purgePrivateData(t.namespace, t.collection, t.key),
  getPrivateMetadata: (s, t) =>
    s.getPrivateDataMetadata(t.namespace, t.collection, t.key).then(showMetadata),
  putPrivateMetadata: (s, t) =>
    s.putPrivateDataMetadata(t.namespace, t.collection, t.key, metadata(t.value)),
  privateRange: async (s, t) => {
    const results = await s.getPrivateDataRange(t.namespace, t.collection, t.key, t.end);
    return showEntries(await take(results, t.count));
  },
} satisfies Record<string, (simulator: Simulator, step: Omit<Step, 'op'>) => unknown>;

const OPS = [...Object.keys(OPERATIONS), 'put', 'put', 'putPrivate', 'putPrivate', 'range'];

export class Workload {
  readonly #keys: string[];
  #state: number;

  constructor(seed: number, keys = KEYS) {
    this.#keys = keys;
    this.#state = seed;
  }

  /** Simulates and commits one block. The transcript has every result, error and read-write set. */
  async commitNext(ledger: Ledger) {
    const scripts = ledger.height === 1n ? [this.#bulkLoad()] : this.#scripts();
    const transcript: string[] = [];
    const results: SimulationResults[] = [];
    for (const script of scripts) results.push(await run(ledger, script, transcript));
    const envelopes = results
      .map(({ publicResults }, at) => endorsedEnvelope(`${ledger.height}.${at}`, publicResults))
      .concat(this.#oddity(`${ledger.height}.odd`));
    const codes = envelopes.map(() =>
      ledger.height > 1n && this.#below(12) === 0 ? TxValidationCode.ENDORSEMENT_POLICY_FAILURE : 0,
    );
    const block = nextBlock(ledger.info, envelopes, codes);
    const withhold = this.#below(6) === 0;
    const privateData = withhold ? [] : privateWritesOf(results);
    const result = await ledger.commit({ block, privateData });
    return { block, scripts, withhold, transcript, result };
  }

  #scripts(): Step[][] {
    const deleted = new Set<string>();
    return Array.from({ length: 1 + this.#below(8) }, () => {
      const steps = Array.from({ length: 1 + this.#below(4) }, () => this.#step());
      const id = ({ namespace, key }: Step) => `${namespace}/${key}`;
      // Fabric's peer crashes on new metadata for a key that was deleted earlier in the block.
      const safe = steps.filter(
        (step) => !(/^put.*Metadata$/.test(step.op) && deleted.has(id(step))),
      );
      for (const step of safe) if (step.value === '' || step.op === 'purge') deleted.add(id(step));
      return safe;
    });
  }

  #bulkLoad(): Step[] {
    return BULK_KEYS.map((key) => ({
      ...this.#step(),
      op: 'put',
      namespace: 'cc',
      key,
      value: key,
    }));
  }

  #step(): Step {
    return {
      op: this.#pick(OPS) as Step['op'],
      namespace: this.#pick(['cc', 'cc', 'cc', 'cc-2']),
      collection: this.#pick(['kept', 'kept', 'kept', 'brief', 'brief', 'brief', 'unknown']),
      key: this.#pick(this.#keys),
      end: this.#pick(['', '', ...this.#keys]),
      value: this.#below(5) === 0 ? '' : `v${this.#below(1000)}`,
      count: this.#pick([0, 1, 3, 51, 60, 500, 500]),
      pageSize: this.#pick([0, 2, 55]),
    };
  }

  /** Sometimes a transaction that no simulator would produce. */
  #oddity(txId: string): Buffer[] {
    const key = this.#pick(['x', 'y']);
    const put = { key, value: bytes(txId) };
    const entries = [{ name: 'n', value: bytes(txId) }];
    const writing = (rwset: Parameters<typeof KVRWSet.encode>[0]) => {
      const nsRwset = [{ namespace: 'odd', rwset: KVRWSet.encode(rwset) }];
      return [endorsedEnvelope(txId, TxReadWriteSet.encode({ nsRwset }))];
    };
    return this.#pick([
      [],
      [configEnvelope(txId)],
      [endorsedEnvelope(txId, Buffer.of(0xff))],
      [envelope(HeaderType.ENDORSER_TRANSACTION, txId, Buffer.of(0xff))],
      writing({ writes: [put] }),
      writing({ writes: [{ key }, { key: '', value: bytes('empty key') }] }),
      writing({ writes: [put, put] }),
      writing({ writes: [put, put, put] }),
      writing({ writes: [put, { key, isDelete: true }] }),
      writing({ writes: [{ key }, { key }] }),
      writing({ writes: [put], metadataWrites: [{ key }, { key }] }),
      writing({ metadataWrites: [{ key, entries }] }),
    ]);
  }

  #pick<T>(choices: T[]): T {
    return choices[this.#below(choices.length)] as T;
  }

  #below(limit: number) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * limit);
  }
}

async function run(ledger: Ledger, script: Step[], transcript: string[]) {
  const results = await simulate(ledger, async (simulator) => {
    for (const step of script) {
      try {
        transcript.push(String((await OPERATIONS[step.op](simulator, step)) ?? ''));
      } catch (error) {
        transcript.push(`!${messageOf(error)}`);
      }
    }
  });
  transcript.push(
    results.publicResults.toString('hex'),
    TxPvtReadWriteSet.encode(results.privateResults ?? {}).toString('hex'),
  );
  return results;
}
