import { cp, mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';

import { describe, expect, onTestFinished, test, vi } from 'vitest';

import type { Ledger } from '../../../src/ledger/ledger.js';
import { SnapshotError } from '../../../src/ledger/snapshot/file-stream.js';
import {
  readCollectionConfigs,
  readState,
  readTransactionIds,
  writeState,
} from '../../../src/ledger/snapshot/files.js';
import { completedDir, pendingDir } from '../../../src/ledger/snapshot/layout.js';
import {
  ADDITIONAL_METADATA,
  readMetadata,
  SIGNABLE_METADATA,
  verifySnapshot,
} from '../../../src/ledger/snapshot/metadata.js';
import { type RequestOptions, SnapshotRequests } from '../../../src/ledger/snapshot/requests.js';
import type { LedgerOptions } from '../../../src/ledger/stores.js';
import { readCollection } from '../../../src/peer/lifecycle/collections.js';
import { serveSnapshots } from '../../../src/peer/snapshot/service.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { BlockData, Block } from '../../../src/wire/pb/common.js';
import { startCouch } from '../../support/couchdb.js';
import { temporaryFolder } from '../../support/folders.js';
import { CHANNEL, newLedger, openProvider, submit } from '../../support/ledger.js';
import { exportSnapshot } from '../../support/snapshot-ledgers.js';
// What Fabric 3.1.5 wrote for the blocks of fabric-chain.br. They have key policies, composite and
// non-ASCII keys, expired and purged private data, invalid and duplicate transactions, a change of
// configuration, and two chaincodes with five definitions.
import fabric from './fabric-snapshots.json' with { type: 'json' };

const stateDatabase = 'SimpleKeyValueDB';
const blockToLive: LedgerOptions['blockToLive'] = async (namespace, collection, state) =>
  (await readCollection(state, namespace, collection))?.blockToLive ?? 0n;

async function all<T>(items: AsyncIterable<T>) {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}

const put = (ledger: Ledger, key: string, value = `at ${ledger.height}`) =>
  submit(ledger, (simulator) => simulator.putState('cc', key, Buffer.from(value)));

async function valuesIn(dir: string) {
  const records = await all(readState(dir, 'public_state'));
  return records.filter((it) => it.namespace === 'cc').map((it) => `${it.key}: ${it.value}`);
}

describe("Fabric's chain", async () => {
  const packed = await readFile(new URL('fabric-chain.br', import.meta.url));
  const blocks = BlockData.decode(brotliDecompressSync(packed)).data.map(Block.decode);
  const [early, middle, last] = fabric.snapshots.slice(1).map((it) => BigInt(it.block)) as [
    bigint,
    bigint,
    bigint,
  ];

  /** The metadata has the hash of every other file. */
  async function expectFabrics(ledger: Ledger, blockNumber: bigint) {
    const rootDir = temporaryFolder();
    const { dir } = await exportSnapshot(ledger, { rootDir, blockNumber, stateDatabase });
    const { signable, additional } = fabric.snapshots.find(
      (it) => it.block === Number(blockNumber),
    )!;
    expect(await readFile(join(dir, SIGNABLE_METADATA), 'utf8')).toBe(signable);
    expect(await readFile(join(dir, ADDITIONAL_METADATA), 'utf8')).toBe(additional);
    await verifySnapshot(dir);
    expect(await readdir(join(rootDir, 'temp'))).toEqual([]);
    return dir;
  }

  async function commitUpTo(ledger: Ledger, number: bigint) {
    for (const block of blocks.slice(Number(ledger.height), Number(number) + 1)) {
      await ledger.commit({ block });
    }
  }

  async function fromGenesis() {
    const provider = await openProvider(temporaryFolder(), { blockToLive });
    return provider.create('trade', blocks[0]!);
  }

  test("gives Fabric's files at each height, and again from the blocks afterwards", async () => {
    const ledger = await fromGenesis();
    for (const number of [0n, early, middle, last]) {
      await commitUpTo(ledger, number);
      await expectFabrics(ledger, number);
    }
    await expectFabrics(ledger, middle);
  });

  test('gives the same files and earlier collections on a ledger that began at a snapshot', async () => {
    const whole = await fromGenesis();
    await commitUpTo(whole, last);
    const source = await expectFabrics(whole, middle);
    const provider = await openProvider(temporaryFolder(), { blockToLive });
    const joined = await provider.createFromSnapshot(source);
    await expectFabrics(joined, middle);
    await commitUpTo(joined, last);
    const history = await all(readCollectionConfigs(await expectFabrics(joined, last)));
    expect(history.map((it) => it.chaincode)).toEqual(['probe-b', 'probe', 'probe', 'probe']);
    await expectFabrics(joined, middle);
    await expect(expectFabrics(joined, early)).rejects.toThrow('begins at one of block');

    const key = 'namespaces/fields/probe/Collections';
    for (let number = 0n; number <= last + 1n; number++) {
      const before = (ledger: Ledger) => ledger.getStateBefore('_lifecycle', key, number);
      expect(await before(joined), `block ${number}`).toEqual(await before(whole));
    }
  });
});

describe('requests', () => {
  async function open(ledger: Ledger, rootDir: string, more: Partial<RequestOptions> = {}) {
    const options = { rootDir, stateDatabase, logger: silentLogger, ...more } as const;
    const requests = await SnapshotRequests.open(ledger, options);
    onTestFinished(() => requests.stop());
    const idle = () => vi.waitFor(() => expect(requests.list()).toEqual([]), 20_000);
    const at = (block: bigint) => completedDir(rootDir, CHANNEL, block);
    return { requests, idle, at };
  }

  test('are served at their blocks while commits go on, without a replay', async () => {
    const info = vi.fn();
    const logger = Object.assign(Object.create(silentLogger), { info, with: () => logger });
    const [{ ledger }, rootDir] = [await newLedger({ logger }), temporaryFolder()];
    const { requests, idle, at } = await open(ledger, rootDir);
    await Promise.all([3n, 2n, 4n].map((block) => requests.submit(block)));
    await requests.cancel(4n);
    expect(requests.list()).toEqual([2n, 3n]);
    for (let count = 0; count < 5; count++) await put(ledger, 'k');
    await requests.submit(0n);
    await put(ledger, 'k');
    await idle();
    expect(await readdir(join(rootDir, 'completed', CHANNEL))).toEqual(['2', '3', '5']);
    for (const block of [2n, 3n, 5n]) expect(await valuesIn(at(block))).toEqual([`k: at ${block}`]);
    expect(await all(readTransactionIds(at(2n)))).toEqual(['1.0', '2.0', 'genesis']);
    expect(info.mock.calls.join()).not.toContain('for a snapshot');
  });

  test("are refused in Fabric's words", async () => {
    const [{ ledger }, rootDir] = [await newLedger(), temporaryFolder()];
    const { requests, idle } = await open(ledger, rootDir);
    await put(ledger, 'a');
    await put(ledger, 'b');
    await expect(requests.submit(1n)).rejects.toThrow(
      'less than the last committed block number 2',
    );
    await expect(requests.cancel(7n)).rejects.toThrow('no snapshot request exists');
    await requests.submit(2n);
    await expect(requests.cancel(2n)).rejects.toThrow('it is under processing');
    await idle();
    await expect(requests.submit(0n)).rejects.toThrow('already generated for block number 2');
    await requests.submit(9n);
    await expect(requests.submit(9n)).rejects.toThrow('duplicate snapshot request');
  });

  test('survive a stop, even if the chain has passed their block', async () => {
    const [{ ledger }, rootDir] = [await newLedger(), temporaryFolder()];
    const before = await open(ledger, rootDir);
    await put(ledger, 'k');
    await before.requests.submit(3n);
    await before.requests.submit(0n);
    await before.requests.stop();
    expect(await readdir(join(rootDir, 'pending', CHANNEL))).toEqual(['1', '3']);
    await put(ledger, 'k');
    const { idle, at } = await open(ledger, rootDir);
    await put(ledger, 'k');
    await idle();
    for (const block of [1n, 3n]) expect(await valuesIn(at(block))).toEqual([`k: at ${block}`]);
  });

  test('are taken up before the peer may commit the next block', async () => {
    const [{ ledger }, rootDir] = [await newLedger(), temporaryFolder()];
    await mkdir(pendingDir(rootDir, CHANNEL), { recursive: true });
    await writeFile(join(pendingDir(rootDir, CHANNEL), '0'), '');
    const settings = { ledger: { snapshots: { rootDir }, state: { stateDatabase: 'CouchDB' } } };
    const onOpen = (listener: (channel: object) => void) => listener({ id: CHANNEL, ledger });
    const service = await serveSnapshots(
      { unary: vi.fn() } as never,
      { settings, logging: { logger: () => silentLogger } } as never,
      { channels: { onOpen } } as never,
    );
    onTestFinished(() => service.stop());
    await ledger.betweenBlocks(() => undefined);
    expect((await readMetadata(completedDir(rootDir, CHANNEL, 0n))).stateDatabase).toBe('CouchDB');
  });

  test('that cannot be written are dropped, and the ledger goes on', async () => {
    const [{ ledger }, rootDir] = [await newLedger(), temporaryFolder()];
    await writeFile(join(rootDir, 'temp'), '');
    const { requests, idle } = await open(ledger, rootDir);
    await requests.submit(0n);
    await idle();
    await put(ledger, 'k');
    expect(await readdir(rootDir)).toEqual(['pending', 'temp']);
  });

  test("on CouchDB hold the next block back, and give CouchDB's values and order", async () => {
    const couch = await startCouch();
    const [{ ledger }, rootDir] = [await newLedger({ couchDB: couch.settings }), temporaryFolder()];
    await put(ledger, 'k', '{"b": 1, "a": 2}');
    await submit(ledger, async (simulator) => {
      for (const key of 'abcdefgh') await simulator.putPrivateData('cc', 'kept', key, Buffer.of(1));
    });
    const { requests, at } = await open(ledger, rootDir, { stateDatabase: 'CouchDB' });
    await requests.submit(0n);
    await Promise.all([put(ledger, 'k'), requests.stop()]);
    expect((await verifySnapshot(at(2n))).stateDatabase).toBe('CouchDB');
    expect(await valuesIn(at(2n))).toEqual(['k: {"a":2,"b":1}']);
    const hashes = await all(readState(at(2n), 'private_state_hashes'));
    const ids = hashes.map(({ key }) => key.toString('base64'));
    expect(new Set(ids).size).toBe(8);
    expect(ids).toEqual(ids.toSorted());
  });
});

describe('files', () => {
  test('hold records that are larger than a buffer, or straddle two', async () => {
    const dir = temporaryFolder();
    const version = { blockNum: 2n ** 63n, txNum: 0n };
    const records = [200_000, 1, 700_000, 100_000, 127, 128].map((size, at) => {
      const value = Buffer.alloc(size, at);
      return { namespace: `ns${at >> 1}`, key: Buffer.of(at), value, metadata: EMPTY, version };
    });
    await writeState(dir, records);
    const found = await all(readState(dir, 'public_state'));
    const shown = (list: typeof found) =>
      list.map((it) => ({ ...it, value: it.value.toString('hex') }));
    expect(shown(found)).toEqual(shown(records));
    expect(await all(readState(dir, 'private_state_hashes'))).toEqual([]);
  });

  test('that are damaged or hostile are refused', async () => {
    const [{ ledger }, rootDir] = [await newLedger(), temporaryFolder()];
    const good = (await exportSnapshot(ledger, { rootDir, blockNumber: 0n, stateDatabase })).dir;
    const signable = await readFile(join(good, SIGNABLE_METADATA), 'utf8');
    const ids = (dir: string) => all(readTransactionIds(dir));
    const state = (dir: string) => all(readState(dir, 'public_state'));
    const hex = (text: string) => Buffer.from(text, 'hex');
    const cases: [
      string,
      Buffer | string | undefined,
      (dir: string) => Promise<unknown>,
      string,
    ][] = [
      ['txids.data', hex('010141'), verifySnapshot, 'hash mismatch for file [txids.data]'],
      ['confighistory.data', hex('01'), verifySnapshot, 'has no hash for the file'],
      ['txids.data', undefined, ids, 'error while opening'],
      ['txids.data', hex('020141'), ids, 'unexpected data format: 2'],
      ['txids.data', hex('01ffff7f41'), ids, 'cut short'],
      ['txids.data', hex('01ffffffff7f'), ids, 'the limit is'],
      ['txids.data', hex('01014141'), ids, 'goes on after'],
      ['txids.data', hex('0101ff'), ids, 'not UTF-8'],
      ['txids.metadata', hex('01ffffffffffffffffff01'), ids, 'too large'],
      ['public_state.data', hex('0103220109'), state, 'malformed record'],
      [SIGNABLE_METADATA, `${signable} `, readMetadata, 'hash mismatch'],
      [SIGNABLE_METADATA, signable.replace('"channel"', '"../x"'), readMetadata, 'channel_name'],
      [SIGNABLE_METADATA, signable.replace('txids.data', '../x'), readMetadata, 'no part of'],
      [SIGNABLE_METADATA, ' '.repeat(70_000), readMetadata, 'the limit is'],
      [ADDITIONAL_METADATA, '{', readMetadata, 'a JSON object'],
    ];
    for (const [at, [name, content, read, message]] of cases.entries()) {
      const dir = join(rootDir, `case${at}`);
      await cp(good, dir, { recursive: true });
      await rm(join(dir, name), { force: true });
      if (content !== undefined) await writeFile(join(dir, name), content);
      const error = await read(dir).catch((it: unknown) => it);
      expect(error, message).toBeInstanceOf(SnapshotError);
      expect(String(error)).toContain(message);
    }
  });
});
