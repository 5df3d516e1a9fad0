import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { ClassicLevel } from 'classic-level';
import { describe, expect, onTestFinished, test } from 'vitest';

import { crc32c } from '../../../src/admin/ledger/import/etcd-files.js';
import { importOrderer } from '../../../src/admin/ledger/import/orderer.js';
import { importPeer } from '../../../src/admin/ledger/import/peer.js';
import { readRaftState } from '../../../src/admin/ledger/import/raft-state.js';
import { run } from '../../../src/cli/ledger/import.js';
import { readJoinBlock } from '../../../src/ledger/blocks/folder.js';
import { blockOf } from '../../../src/ledger/blocks/record.js';
import { scanRecords } from '../../../src/ledger/blocks/scan.js';
import { ChannelMarks } from '../../../src/ledger/marks.js';
import { readTransactionIds } from '../../../src/ledger/snapshot/files.js';
import { RaftStorage } from '../../../src/orderer/consensus/raft/storage.js';
import { fileDisk } from '../../../src/orderer/consensus/wal/disk.js';
import { ordererSettings } from '../../../src/orderer/settings.js';
import { peerSettings } from '../../../src/peer/settings.js';
import { silentLogger, silentLogging } from '../../../src/runtime/logging/logger.js';
import { buildBlock } from '../../../src/wire/block.js';
import { Block } from '../../../src/wire/pb/common.js';
import {
  StateValue,
  WalRecord,
  WalRecordType,
  WalState,
} from '../../../src/wire/pb/fabric_storage.js';
import { StateData } from '../../../src/wire/pb/lifecycle.js';
import { CollectionConfigPackage } from '../../../src/wire/pb/peer.js';
import { Entry } from '../../../src/wire/pb/raft.js';
import {
  CHANNEL,
  expectPublicState,
  historyOf,
  ORG1_SECRETS,
  secretsOf,
  unpack,
  withLedger,
} from '../../support/recorded.js';

const BLOCKS = `chains/${CHANNEL}/blockfile_000000`;
const PEER_BLOCKS = `ledgersData/chains/${BLOCKS}`;
const LAST_HASH = 'KHZGwiPnLdwWR7qmVUEftsoxGnKQzdDQtEixYHE8IwM=';

function setUp(node: string, ...others: string[]) {
  const dir = unpack('fabric-3.1', node, ...others);
  const [from, to] = [join(dir, node), join(dir, 'new')];
  const lines: string[] = [];
  const host = (progress) => ({
    progress,
    logging: silentLogging,
    report: (line) => lines.push(line),
  });
  const settings = {
    peer: (folder) =>
      peerSettings(
        { peer: { fileSystemPath: folder }, ledger: { history: { enableHistoryDatabase: true } } },
        dir,
      ),
    orderer: (WALDir) =>
      ordererSettings({ FileLedger: { Location: to }, Consensus: { WALDir } }, dir),
  };
  return {
    dir,
    from,
    to,
    lines,
    peer: ({ progress = () => {}, into = to, ...more } = {}) =>
      importPeer(settings.peer(into), { from, ...more }, host(progress)),
    orderer: ({ walDir = join(to, 'wal'), ...more } = {}) =>
      importOrderer(
        settings.orderer(walDir),
        { from, ...more },
        host(() => {}),
      ),
  };
}

/** Names, times and contents. */
function listing(dir: string) {
  return fs
    .readdirSync(dir, { recursive: true, encoding: 'utf8' })
    .sort()
    .map((name) => {
      const stat = fs.statSync(join(dir, name));
      return [name, stat.mtimeMs, stat.isFile() && fs.readFileSync(join(dir, name), 'latin1')];
    });
}

function flip(path: string, where: (bytes: Buffer) => number) {
  const bytes = fs.readFileSync(path);
  bytes[where(bytes)] ^= 1;
  fs.writeFileSync(path, bytes);
}

async function edit(dir: string, change) {
  const database = new ClassicLevel(dir, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  await database.open();
  await change(database);
  await database.close();
}

async function recordsOf(dir: string) {
  const all = [];
  for await (const scanned of scanRecords(dir)) all.push(scanned);
  return all;
}

const stopAt = (text: string) => (step: string) => {
  if (step.includes(text)) throw new Error('interrupted');
};

describe('a peer', () => {
  test('is taken over whole by the command, and its folder is left as it was', async () => {
    const { dir, from, to } = setUp('peer');
    const before = listing(from);
    fs.writeFileSync(
      join(dir, 'core.yaml'),
      'ledger: { history: { enableHistoryDatabase: true } }',
    );
    const command = async () => {
      const [stdout, stderr] = [new PassThrough(), new PassThrough()];
      const env = { FABRIC_CFG_PATH: dir, CORE_PEER_FILESYSTEMPATH: to };
      await run(['peer', '--from', 'peer'], {
        env,
        cwd: dir,
        stdin: new PassThrough(),
        stdout,
        stderr,
      });
      return String(stdout.read());
    };
    const said = await command();
    expect(said).toContain(`trade: height 15, block hash ${LAST_HASH}`);
    expect(said).toMatch(/commit hash [0-9a-f]{64}, computed anew from block 1/);
    expect(listing(from)).toEqual(before);
    expect(fs.readFileSync(join(to, PEER_BLOCKS), 'hex')).toBe(
      fs.readFileSync(join(from, PEER_BLOCKS), 'hex'),
    );
    expect(fs.readdirSync(to)).toEqual(['ledgersData', 'lifecycle', 'snapshots', 'transientstore']);
    expect(fs.readdirSync(join(to, 'snapshots/pending', CHANNEL))).toEqual(['100']);
    expect(fs.readdirSync(join(to, 'lifecycle/chaincodes'))).toEqual(
      fs.readdirSync(join(from, 'lifecycle/chaincodes')),
    );
    await withLedger(to, async (ledger, { transient }) => {
      await expectPublicState(ledger);
      expect(await secretsOf(ledger)).toEqual(ORG1_SECRETS);
      expect(await historyOf(ledger, 'car')).toEqual([null, '{"owner":"Bo"}']);
      const [{ rwset }] = await ledger.getPrivateData(5n);
      expect([rwset.includes('price'), rwset.includes('regret')]).toEqual([true, false]);
      expect(await ledger.getPrivateData(6n)).toEqual([]);
      expect(await ledger.getMissingPrivateData(8n)).toMatchObject([
        { collection: 'theirs', eligible: false },
      ]);
      expect(String(await transient.values().all())).toContain('unordered');
    });
    expect(await command()).toContain('already been imported');
  });

  test('stays paused, and keeps a 1.x package', async () => {
    const { from, to, peer } = setUp('paused');
    fs.mkdirSync(join(from, 'chaincodes'), { recursive: true });
    fs.writeFileSync(join(from, 'chaincodes/old.1.0'), 'package');
    await peer();
    expect(await ChannelMarks.of(join(to, 'ledgersData'), CHANNEL).isPaused()).toBe(true);
    expect(fs.readFileSync(join(to, 'chaincodes/old.1.0'), 'utf8')).toBe('package');
  });

  test.each([
    ["Fabric's state", false],
    ['the snapshot, as with CouchDB', true],
  ])('that joined by snapshot starts from %s', async (_, hasSnapshot) => {
    const { dir, from, to, peer } = setUp('joined', 'snapshot');
    if (hasSnapshot) {
      fs.rmSync(join(from, 'ledgersData/stateLeveldb'), { recursive: true });
      await expect(peer()).rejects.toThrow(/snapshot of block 7.*--snapshot/);
    }
    const snapshots = hasSnapshot ? [join(dir, 'snapshot')] : [];
    await expect(peer({ snapshots, progress: stopAt('block 12 of') })).rejects.toThrow(
      'interrupted',
    );
    await peer({ snapshots });
    const txIds = [];
    for await (const txId of readTransactionIds(join(dir, 'snapshot'))) txIds.push(txId);
    const expectWhole = async (ledger) => {
      await expectPublicState(ledger);
      expect(await secretsOf(ledger)).toEqual(ORG1_SECRETS);
      expect(await historyOf(ledger, 'car')).toEqual([null]);
      expect((await ledger.existingTransactions(txIds)).size).toBe(8);
      await expect(ledger.getBlock(7n)).rejects.toThrow('First available block = [8]');
    };
    await withLedger(to, expectWhole);
    for (const name of ['stateLeveldb', 'historyLeveldb', 'chains/index']) {
      fs.rmSync(join(to, 'ledgersData', name), { recursive: true });
    }
    await withLedger(to, expectWhole);
  });

  test('that starts from a later state does not get expired data back when it goes on', async () => {
    const { from, to, peer } = setUp('joined');
    // The state is said to be of block 10, and `raced` of block 9 to expire at block 13.
    await edit(join(from, 'ledgersData/stateLeveldb'), async (state) => {
      await state.put(Buffer.from(`${CHANNEL}\0s`), Buffer.of(1, 10, 0));
      for (const [key, value] of await state.iterator().all()) {
        if (key.includes(`${CHANNEL}\0d`) && StateValue.decode(value).version[1] > 10)
          await state.del(key);
      }
      const key = Buffer.from(`${CHANNEL}\0d_lifecycle\0namespaces/fields/probe/Collections`);
      const stored = StateValue.decode(await state.get(key));
      const { config } = CollectionConfigPackage.decode(StateData.decode(stored.value).bytes);
      for (const it of config) it.staticCollectionConfig.blockToLive = 3n;
      const value = StateData.encode({ bytes: CollectionConfigPackage.encode({ config }) });
      await state.put(key, StateValue.encode({ ...stored, value }));
    });
    await expect(peer({ progress: stopAt('block 14 of') })).rejects.toThrow('interrupted');
    await peer();
    expect(await withLedger(to, (ledger) => ledger.getPrivateData(9n))).toEqual([]);
  });

  test('goes on after an interruption, and begins again if the source has changed', async () => {
    const { from, to, peer } = setUp('peer');
    await expect(peer({ progress: stopAt('block 9 of') })).rejects.toThrow('interrupted');
    expect(fs.readdirSync(to)).toEqual(['importing']);
    expect(fs.readdirSync(join(to, 'importing'))).not.toContain('scratch');
    const drafted = () => fs.statSync(join(to, 'importing/draft', PEER_BLOCKS)).size;
    const size = drafted();
    await expect(peer({ progress: stopAt('block 3 of') })).rejects.toThrow('interrupted');
    expect(drafted()).toBe(size);
    // A crash leaves such a tail.
    fs.appendFileSync(join(from, PEER_BLOCKS), Buffer.of(0xff, 0x10, 15));
    await expect(peer({ progress: stopAt('block 3 of') })).rejects.toThrow('interrupted');
    expect(drafted()).toBeLessThan(size);
    await peer();
    expect(await withLedger(to, secretsOf)).toEqual(ORG1_SECRETS);
  });

  test.each([
    [
      'a changed transaction',
      (path) => flip(path, (bytes) => bytes.indexOf('"Ada"')),
      /block 4.*data hash/,
    ],
    [
      'a changed commit hash',
      (path) => flip(path, (bytes) => bytes.length - 1),
      /commit hash of block 14/,
      // The first attempt leaves the block in its draft.
      2,
    ],
    [
      'a rollback',
      (path) => fs.writeFileSync(join(path, '../__preResetHeight'), '20'),
      /rolled back/,
    ],
  ])('is refused for %s', async (_, damage, message, attempts = 1) => {
    const { from, to, peer } = setUp('peer');
    damage(join(from, PEER_BLOCKS));
    for (let done = 0; done < attempts; done++) await expect(peer()).rejects.toThrow(message);
    expect(fs.existsSync(join(to, 'ledgersData'))).toBe(false);
  });

  test('is refused for a changed private value, unless that is to be fetched again', async () => {
    const { from, to, peer } = setUp('peer');
    await edit(join(from, 'ledgersData/pvtdataStore'), async (store) => {
      for (const [key, value] of await store.iterator().all()) {
        if (value.includes('seven')) await store.put(key, value.fill('x', value.indexOf('seven')));
      }
    });
    await expect(peer()).rejects.toThrow(/block 7 to "probe:ours".*--skip-damaged/);
    await peer({ skipDamaged: true });
    await withLedger(to, async (ledger) => {
      expect(await secretsOf(ledger)).not.toHaveProperty('ours/margin');
      expect(await ledger.getMissingPrivateData(7n)).toMatchObject([{ eligible: true }]);
    });
  });

  test('fetches again the private writes that its store has lost or garbled', async () => {
    const { from, to, peer } = setUp('peer');
    await edit(join(from, 'ledgersData/pvtdataStore'), async (store) => {
      for (const [key, value] of await store.iterator().all()) {
        if (value.includes('seven')) await store.del(key);
        if (value.includes('last')) await store.put(key, Buffer.of(0xff));
      }
    });
    await peer({ skipDamaged: true });
    await withLedger(to, async (ledger) => {
      expect(await ledger.getMissingPrivateData(7n)).toMatchObject([{ collection: 'ours' }]);
      expect(await ledger.getMissingPrivateData(14n)).toMatchObject([{ collection: 'both' }]);
    });
  });

  test('is refused until Fabric 2.5 has converted its private data', async () => {
    const { from, peer } = setUp('peer');
    await edit(join(from, 'ledgersData/pvtdataStore'), (store) => store.del(Buffer.from('_\0f')));
    await expect(peer()).rejects.toThrow(/not in the format of Fabric 2.5.*start/);
  });

  test('is refused if its folder changes meanwhile', async () => {
    const { from, peer } = setUp('peer');
    const progress = (step) =>
      step.includes('block 14') && fs.writeFileSync(join(from, 'ledgersData/new'), '');
    await expect(peer({ progress })).rejects.toThrow('changed while it was read');
  });

  test('is never imported into its own folder, or over other ledgers', async () => {
    const { dir, from, peer } = setUp('peer', 'paused');
    const before = listing(dir);
    await expect(peer({ into: from })).rejects.toThrow('would write into');
    await expect(peer({ into: join(from, 'sub') })).rejects.toThrow('would write into');
    await expect(peer({ into: join(dir, 'paused') })).rejects.toThrow('replaces no ledgers');
    await expect(peer({ from: dir })).rejects.toThrow("not a Fabric peer's folder");
    expect(listing(dir)).toEqual(before);
  });

  test.skipIf(spawnSync('flock', ['--help']).error)('is refused while it runs', async () => {
    const { from, to, peer } = setUp('peer');
    const lock = fs.openSync(join(from, 'ledgersData/ledgerProvider/LOCK'), 'r');
    onTestFinished(() => fs.closeSync(lock));
    execFileSync('flock', ['-x', '0'], { stdio: [lock] });
    await expect(peer()).rejects.toThrow('running');
    expect(fs.existsSync(to)).toBe(false);
  });
});

describe('an orderer', () => {
  const WAL = `wal/${CHANNEL}/0000000000000000-0000000000000000.wal`;

  async function logIn(to: string) {
    const { storage, found } = await RaftStorage.open(
      fileDisk,
      { walDir: join(to, 'wal', CHANNEL) },
      silentLogger,
    );
    await storage.close();
    return found.stored;
  }

  /** Adds records as etcd frames them, and returns where they begin. */
  function extendLog(path: string, records: [WalRecordType, Buffer][]) {
    const bytes = fs.readFileSync(path);
    let [end, checksum] = [0, 0];
    for (let size; (size = bytes.readUInt32LE(end)) > 0; end += 8 + size + (bytes[end + 7] & 7)) {
      checksum = WalRecord.decode(bytes.subarray(end + 8, end + 8 + size)).checksum;
    }
    const frames = records.map(([type, data]) => {
      const record = WalRecord.encode({
        type,
        data,
        checksum: (checksum = crc32c(data, checksum)),
      });
      const frame = Buffer.alloc(8 + record.length + (-record.length & 7));
      frame.writeUInt32LE(record.length);
      if (record.length & 7) frame[7] = 0x80 | (-record.length & 7);
      record.copy(frame, 8);
      return frame;
    });
    fs.writeFileSync(path, Buffer.concat([bytes.subarray(0, end), ...frames, Buffer.alloc(512)]));
    return end;
  }

  const entry = (term: bigint, index: bigint, data = Buffer.alloc(0)): [WalRecordType, Buffer] => [
    WalRecordType.ENTRY,
    Entry.encode({ term, index, data }),
  ];

  test('keeps its blocks, term, vote and log', async () => {
    const { from, to, orderer } = setUp('orderer');
    const before = listing(from);
    await orderer();
    expect(listing(from)).toEqual(before);
    expect(fs.readFileSync(join(to, BLOCKS), 'hex')).toBe(
      fs.readFileSync(join(from, BLOCKS), 'hex'),
    );
    const { hardState, snapshot, entries } = await logIn(to);
    expect(hardState).toEqual({ term: 2n, vote: 1n, commit: 16n, recovering: false });
    expect(snapshot).toMatchObject({ index: 15n, term: 2n, voters: [1n] });
    expect(entries.map(({ index }) => index)).toEqual([16n]);
    expect((await orderer()).wasDoneBefore).toBe(true);
  });

  test('keeps uncommitted entries, but not those that a later leader replaced', async () => {
    const { from, to, orderer } = setUp('orderer');
    const state = WalState.encode({ term: 4n, vote: 3n, commit: 15n });
    extendLog(join(from, WAL), [
      entry(2n, 17n),
      entry(2n, 18n),
      entry(3n, 17n),
      [WalRecordType.STATE, state],
    ]);
    await orderer();
    const { hardState, entries } = await logIn(to);
    expect(hardState).toEqual({ term: 4n, vote: 3n, commit: 16n, recovering: false });
    expect(entries).toMatchObject([{ index: 16n }, { index: 17n, term: 3n }]);
  });

  test('reads a log across its files, and misses none of them', async () => {
    const { from } = setUp('orderer');
    const last = blockOf((await recordsOf(join(from, 'chains', CHANNEL))).at(-1).record);
    const folders = { wal: join(from, 'wal', CHANNEL), snapshots: join(from, 'snap', CHANNEL) };
    const state = WalState.encode({ term: 3n, vote: 2n, commit: 16n });
    const next = (entries) => [[WalRecordType.CHECKSUM, Buffer.alloc(0)], ...entries];
    const cuts = [
      next([entry(2n, 17n), entry(2n, 18n)]),
      next([entry(3n, 17n), [WalRecordType.STATE, state]]),
    ].map((records) => extendLog(join(from, WAL), records));
    const whole = fs.readFileSync(join(from, WAL));
    const paths = [0, ...cuts].map((start, at) => {
      const path = join(from, WAL.replace('0-', `${at}-`));
      fs.writeFileSync(path, whole.subarray(start, cuts[at]));
      return path;
    });
    expect(await readRaftState(folders, last, false)).toMatchObject({
      hardState: { term: 3n, vote: 2n, recovering: false },
      entries: [{ index: 16n }, { index: 17n, term: 3n }],
    });
    fs.truncateSync(paths[1], fs.statSync(paths[1]).size - 8);
    await expect(readRaftState(folders, last, false)).rejects.toThrow(`${paths[1]} is damaged`);
    fs.rmSync(paths[1]);
    await expect(readRaftState(folders, last, false)).rejects.toThrow(`${paths[2]} is damaged`);
  });

  test('drops a torn write, and recovers first if more may be lost', async () => {
    const { from } = setUp('orderer');
    const last = blockOf((await recordsOf(join(from, 'chains', CHANNEL))).at(-1).record);
    const folders = { wal: join(from, 'wal', CHANNEL), snapshots: join(from, 'snap', CHANNEL) };
    const start = extendLog(join(from, WAL), [entry(2n, 17n, Buffer.alloc(4000, 1))]);
    const whole = fs.readFileSync(join(from, WAL));
    const read = (bytes: Buffer, isAlone = false) => {
      fs.writeFileSync(join(from, WAL), bytes);
      return readRaftState(folders, last, isAlone);
    };
    const without = (recovering) => ({ hardState: { recovering }, entries: [{ index: 16n }] });
    for (const kept of [3, 9, 12, 1000]) {
      expect(await read(whole.subarray(0, start + kept))).toMatchObject(without(false));
    }
    expect(await read(Buffer.from(whole).fill(0, start + 1000))).toMatchObject(without(false));
    const holed = Buffer.from(whole).fill(0, start + 1000, start + 2100);
    expect(await read(holed)).toMatchObject(without(true));
    expect(await read(holed, true)).toMatchObject(without(false));
    await expect(read(Buffer.from(whole).fill(1, start + 2, start + 3))).rejects.toThrow('damaged');

    // The snapshot before a damaged one serves too.
    flip(join(folders.snapshots, '0000000000000002-000000000000000f.snap'), () => 100);
    const { snapshot, entries } = await read(whole);
    expect([snapshot.index, entries.length]).toEqual([8n, 9]);
  });

  const foreign = Block.encode(buildBlock(14n, Buffer.alloc(32), []));
  test.each([
    ['a flipped bit', (path) => flip(path, (bytes) => bytes.indexOf('"Ada"')), /damaged at byte/],
    ['a gap', (path) => extendLog(path, [entry(2n, 30n)]), /entry 30.*--snap/],
    ['another chain', (path) => extendLog(path, [entry(2n, 16n, foreign)]), /not this ledger's/],
  ])('is refused for %s in its log', async (_, damage, message) => {
    const { from, to, orderer } = setUp('orderer');
    damage(join(from, WAL));
    await expect(orderer()).rejects.toThrow(message);
    expect(fs.readdirSync(to)).toEqual(['importing']);
  });

  test("writes no log into Fabric's, and replaces none of ledgerd's", async () => {
    const { from, to, orderer } = setUp('orderer');
    await expect(orderer({ walDir: join(from, 'wal') })).rejects.toThrow('would write into');
    await orderer();
    fs.rmSync(join(to, 'chains'), { recursive: true });
    await orderer();
    fs.rmSync(join(to, 'chains'), { recursive: true });
    extendLog(join(from, WAL), [entry(2n, 17n)]);
    await expect(orderer()).rejects.toThrow('another Raft log');
  });

  test('that has no log says so', async () => {
    const { from, lines, orderer } = setUp('orderer');
    fs.rmSync(join(from, 'wal'), { recursive: true });
    await orderer();
    expect(lines.at(-1)).toContain('has no Raft log');
  });

  test('finishes a join and a removal that were under way', async () => {
    const { dir, from, to, orderer } = setUp('orderer');
    const [genesis] = await recordsOf(join(from, 'chains', CHANNEL));
    const block = blockOf(genesis.record);
    const later = Block.encode({ ...block, header: { ...block.header, number: 20n } });
    const note = (name, bytes) => {
      fs.mkdirSync(join(from, 'pendingops', name, '..'), { recursive: true });
      fs.writeFileSync(join(from, 'pendingops', name), bytes);
    };
    note(`join/${CHANNEL}.join`, later);
    note('remove/leaving.remove', '');
    fs.mkdirSync(join(from, 'chains/leaving'));
    await orderer();
    expect(fs.readdirSync(join(to, 'chains'))).toEqual(['IMPORTED', CHANNEL]);
    expect((await readJoinBlock(join(to, 'chains', CHANNEL))).header.number).toBe(20n);

    fs.rmSync(join(dir, 'new'), { recursive: true });
    fs.rmSync(join(from, 'chains', CHANNEL), { recursive: true });
    note(`join/${CHANNEL}.join`, Block.encode(block));
    fs.rmSync(join(from, 'wal'), { recursive: true });
    await orderer();
    expect(await recordsOf(join(to, 'chains', CHANNEL))).toHaveLength(1);
  });
});
