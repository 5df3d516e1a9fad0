// The offline commands, on the data of a live peer and its orderer.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { getChannelInfo, joinChannel, listChannels } from '../../../src/admin/peer/channel.js';
import { requestSnapshot } from '../../../src/admin/peer/snapshot.js';
import { type ScannedRecord, scanRecords } from '../../../src/ledger/blocks/scan.js';
import { LedgerProvider } from '../../../src/ledger/provider.js';
import { completedDir } from '../../../src/ledger/snapshot/layout.js';
import { prefixRange } from '../../../src/ledger/storage/encoding.js';
import { openPeerDatabase, type PeerDatabase } from '../../../src/ledger/storage/layout.js';
import { blockToLive } from '../../../src/peer/stores.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../../src/runtime/metrics.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { Block } from '../../../src/wire/pb/common.js';
import { ledgerd } from '../../support/config-command.js';
import { PASSWORD, startCouch } from '../../support/couchdb.js';
import { temporaryFolder } from '../../support/folders.js';
import { type LiveNetwork, startLiveNetwork, until } from '../../support/live-network.js';

const PATIENCE = 1000;
const BLOCKS = 'ledgersData/chains/chains/mychannel';

let net: LiveNetwork;
let data: string;
/** Copies of the stopped peer's data, and of its snapshot of block `marks.snapshot`. */
let pristine: string;
let snapshot: string;
let tip: Awaited<ReturnType<typeof info>>;
const marks = { approval: 1n } as Record<
  'approval' | 'stash' | 'put' | 'snapshot' | 'owned',
  bigint
>;

const vault = () => net.peers[0].gateway().getNetwork(net.channelId).getContract('vault');
const info = () => getChannelInfo(net.peers[0].admin, net.channelId);
const read = async (...args: [string, ...string[]]) =>
  Buffer.from(await vault().evaluateTransaction(...args)).toString();
const level = () => vi.waitFor(async () => expect(await info()).toEqual(tip), 20_000);

async function submit(name: string, ...args: string[]) {
  const options = { arguments: args, transientData: { secret: 'hush' } };
  await until(() => vault().submit(name, options), PATIENCE);
  return (await info()).height - 1n;
}

function run(folder: string, line: string, more = {}) {
  const env = {
    FABRIC_CFG_PATH: net.dir,
    CORE_PEER_FILESYSTEMPATH: folder,
    CORE_LEDGER_SNAPSHOTS_ROOTDIR: join(folder, 'snapshots'),
    ORDERER_FILELEDGER_LOCATION: folder,
  };
  return ledgerd(folder, line.split(' '), { ...env, ...more });
}

async function succeed(folder: string, line: string, more = {}) {
  const { code, stdout, stderr } = await run(folder, line, more);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

const refusal = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });

function copy(from = pristine) {
  const folder = temporaryFolder();
  fs.cpSync(from, folder, { recursive: true });
  return folder;
}

async function withLedgers(
  folder: string,
  use: (it: LedgerProvider) => Promise<unknown>,
  more = {},
) {
  const usual = { history: true, blockToLive, logger: silentLogger, metrics: disabledMetrics };
  const ledgers = await LedgerProvider.open({
    dir: join(folder, 'ledgersData'),
    ...usual,
    ...more,
  });
  await use(ledgers).finally(() => ledgers.close());
}

async function recordOf(dir: string, number: bigint): Promise<ScannedRecord> {
  for await (const it of scanRecords(dir)) if (it.record.header.number === number) return it;
  throw new Error(`no block ${number}`);
}

/** Flips a bit of the last byte of one field of a stored block. */
async function flip(dir: string, number: bigint, field: (it: ScannedRecord['record']) => Buffer) {
  const { record, start } = await recordOf(dir, number);
  const [path, view] = [join(dir, 'blockfile_000000'), field(record)];
  const bytes = fs.readFileSync(path);
  bytes[start.offset + view.byteOffset - record.bytes.byteOffset + view.length - 1] ^= 1;
  fs.writeFileSync(path, bytes);
}

/** Replaces the value of the first entry under a prefix, or deletes the entry. */
async function spoil(
  folder: string,
  which: PeerDatabase,
  prefix: string,
  edit?: (value: Buffer) => Buffer,
) {
  const database = await openPeerDatabase(join(folder, 'ledgersData'), which);
  const range = { ...prefixRange(Buffer.from(`mychannel\0${prefix}`)), limit: 1 };
  const [[key, value]] = await database.iterator(range).all();
  await (edit ? database.put(key, edit(value)) : database.del(key));
  await database.close();
}

const lengthened = (value: Buffer) => Buffer.concat([value, Buffer.from('!')]);

beforeAll(async () => {
  net = await startLiveNetwork({ peers: [1] });
  const [peer] = net.peers;
  data = join(peer.home, 'data');
  fs.writeFileSync(join(net.dir, 'core.yaml'), 'peer: { localMspId: Org1MSP }');
  fs.writeFileSync(join(net.dir, 'orderer.yaml'), 'General: { LocalMSPID: OrdererMSP }');
  const ours = { name: 'ours', policy: "OR('Org1MSP.member')", requiredPeerCount: 0 };
  const collections = [ours, { ...ours, name: 'brief', blockToLive: 2n }];
  await net.define('vault', { collections }, await net.install('vault'));
  marks.stash = await submit('stashAll', 'ours', 'kept', 'purged');
  await submit('stash', 'brief', 'expired');
  marks.put = await submit('put', 'a', '{ "b": 1.0, "a": "<" }');
  marks.snapshot = await submit('put', 'b', '1');
  await requestSnapshot(peer.admin, { channelId: net.channelId, blockNumber: 0n });
  snapshot = completedDir(join(data, 'snapshots'), net.channelId, marks.snapshot);
  await vi.waitUntil(() => fs.existsSync(snapshot), 20_000);
  await submit('purge', 'ours', 'purged');
  marks.owned = await submit('own', 'deed', 'Org1MSP');
  await submit('stash', 'brief', 'young');
  tip = await info();
  await peer.stop();
  fs.cpSync(data, (pristine = join(net.dir, 'pristine')), { recursive: true });
  snapshot = snapshot.replace(data, pristine);
}, 120_000);

afterAll(() => net.stop());

describe('ledgerd ledger verify', () => {
  it('finds a sound peer sound, and leaves nothing behind', async () => {
    const folder = copy();
    const stdout = await succeed(folder, 'ledger verify');
    expect(stdout).toBe(`mychannel: sound (blocks 0 to ${tip.height - 1n})\n`);
    expect(fs.readdirSync(join(folder, 'ledgersData/chains'))).not.toContain('verifying');
  });

  type Harm = (folder: string) => Promise<unknown>;
  const flipping =
    (field: Parameters<typeof flip>[2]): Harm =>
    (folder) =>
      flip(join(folder, BLOCKS), marks.put, field);
  it.each<[string, Harm, string, keyof typeof marks, string]>([
    ['a transaction', flipping((it) => it.envelopes[0]), 'blocks', 'put', 'data hash'],
    ['a previous hash', flipping((it) => it.header.previousHash), 'blocks', 'put', 'previous hash'],
    ['a signature', flipping((it) => it.metadata[0]), 'blocks', 'put', 'BlockValidation'],
    ['a length', flipping((it) => it.bytes.subarray(0, 2)), 'blocks', 'put', 'unreadable'],
    ['a validation code', flipping((it) => it.metadata[2]), 'commit hashes', 'put', 'codes'],
    [
      'a value',
      (it) => spoil(it, 'state', 'dvault\0a', lengthened),
      'state',
      'put',
      'key "a" of "vault" has another value',
    ],
    ['a key', (it) => spoil(it, 'state', 'dvault\0deed'), 'state', 'owned', 'is missing'],
    [
      'a private value',
      (it) => spoil(it, 'state', 'pvault\0ours', lengthened),
      'state',
      'stash',
      sha256('kept').toString('hex'),
    ],
    ['the history', (it) => spoil(it, 'history', 'w\x01\x05vault'), 'history', 'put', 'is missing'],
    [
      'private writes',
      (it) => spoil(it, 'privateData', 'd', lengthened),
      'private data',
      'approval',
      'do not match',
    ],
    [
      'lost private writes',
      (it) => spoil(it, 'privateData', 'd'),
      'private data',
      'approval',
      'neither held nor',
    ],
  ])('names damage to %s', async (_, harm, part, block, problem) => {
    const folder = copy();
    await harm(folder);
    const { code, stdout } = await run(folder, 'ledger verify peer -c mychannel');
    expect(stdout).toContain(`mychannel: damage in the ${part} at block ${marks[block]}: `);
    expect(stdout).toContain(problem);
    expect(stdout).not.toMatch(/kept|hush/);
    expect(code).toBe(2);
  });

  it('tells a torn tail from a lost block, and repairs neither', async () => {
    const folder = copy();
    const path = join(folder, BLOCKS, 'blockfile_000000');
    const { size } = fs.statSync(path);
    fs.appendFileSync(path, Buffer.of(0xff, 0x20, 1));
    expect(await succeed(folder, 'ledger verify')).toContain('only partly written');
    fs.truncateSync(path, size - 5);
    expect((await run(folder, 'ledger verify')).stdout).toContain(`at block ${tip.height - 1n}`);
    expect(fs.statSync(path).size).toBe(size - 5);
  });

  it('checks a peer that was pruned, and one that began at a snapshot', async () => {
    const [pruned, joined] = [copy(), temporaryFolder()];
    await succeed(pruned, 'ledger prune -c mychannel');
    const range = `blocks ${marks.snapshot + 1n} to ${tip.height - 1n}`;
    expect(await succeed(pruned, 'ledger verify')).toBe(`mychannel: sound (${range})\n`);
    expect(await run(pruned, 'peer node reset')).toMatchObject(refusal('it has been pruned'));
    await succeed(pruned, `peer node rollback -c mychannel -b ${marks.owned}`);
    await withLedgers(pruned, (it) => it.open('mychannel'));
    expect(await succeed(pruned, 'ledger verify')).toMatch(new RegExp(`to ${marks.owned}\\)\n$`));

    await withLedgers(joined, (it) => it.createFromSnapshot(snapshot));
    expect(await succeed(joined, 'ledger verify')).toBe('mychannel: sound (no blocks yet)\n');
    for (const line of ['reset', 'rollback -c mychannel -b 1', 'rebuild-dbs']) {
      const refused = refusal('[mychannel] that were bootstrapped from snapshot');
      expect(await run(joined, `peer node ${line}`)).toMatchObject(refused);
    }
    await spoil(joined, 'state', 'dvault\0a');
    expect((await run(joined, 'ledger verify')).stdout).toContain('key "a" of "vault" is missing');
  });

  it('checks a state in CouchDB, which rollback and unjoin drop', async () => {
    const [folder, couch] = [copy(), await startCouch()];
    const reopen = () =>
      withLedgers(folder, (it) => it.open('mychannel'), { couchDB: couch.settings });
    const env = {
      CORE_LEDGER_STATE_STATEDATABASE: 'CouchDB',
      CORE_LEDGER_STATE_COUCHDBCONFIG_COUCHDBADDRESS: couch.settings.couchDBAddress,
      CORE_LEDGER_STATE_COUCHDBCONFIG_USERNAME: 'admin',
      CORE_LEDGER_STATE_COUCHDBCONFIG_PASSWORD: PASSWORD,
    };
    await reopen();
    expect(await succeed(folder, 'ledger verify', env)).toMatch(/sound \(.*\)\n$/);
    await couch.call('PUT', 'mychannel_vault/a', {
      ...(await couch.call('GET', 'mychannel_vault/a')),
      b: 2,
    });
    expect((await run(folder, 'ledger verify', env)).stdout).toContain('has another value');
    expect(await run(folder, 'peer node reset')).toMatchObject(refusal('state is in CouchDB'));
    await succeed(folder, `peer node rollback -c mychannel -b ${marks.put}`, env);
    await reopen();
    expect(Object.keys(await couch.documents('mychannel_vault'))).toEqual(['a']);
    await succeed(folder, 'peer node unjoin -c mychannel', env);
    expect(JSON.stringify(await couch.call('GET', '_all_dbs'))).not.toContain('mychannel');
  });
});

describe('peer node', () => {
  it.each([
    ['rollback -b 1', 'Must supply channel ID'],
    ['rollback -c other -b 1', 'ledgerID [other] does not exist'],
    ['rollback -c mychannel -b 99', 'target block number [99] should be less than the biggest'],
    ['rollback -c mychannel --blockNumber=', 'a flag has an empty value'],
    ['pause -c ../chains', 'ledger [../chains] does not exist'],
    ['unjoin -c other', 'ledger [other] does not exist'],
    ['reset mychannel', 'trailing args detected'],
    ['upgrade-dbs', 'the data format is already up to date'],
  ])('refuses %s', async (line, message) => {
    expect(await run(data, `peer node ${line}`)).toMatchObject(refusal(message));
  });

  it("creates nothing in a folder that is not a peer's", async () => {
    const folder = temporaryFolder();
    expect(await run(folder, 'peer node reset')).toMatchObject(refusal('there are no ledgers'));
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it('rolls back past damage, and drops databases that cannot be opened', async () => {
    const folder = copy();
    await flip(join(folder, BLOCKS), marks.put, (it) => it.bytes.subarray(0, 2));
    await succeed(folder, `peer node rollback -c mychannel -b ${marks.put - 1n}`);
    expect(fs.readFileSync(join(folder, BLOCKS, '__preResetHeight'), 'utf8')).toBe(`${tip.height}`);
    fs.writeFileSync(join(folder, 'ledgersData/stateLeveldb/CURRENT'), 'nonsense');
    expect(await run(folder, 'ledger verify')).toMatchObject({ code: 2 });
    await succeed(folder, 'peer node rebuild-dbs');
    expect(await succeed(folder, 'ledger verify')).toContain('there is no state to check');
  });

  it('refuses a running node', async () => {
    await net.peers[0].start();
    const verbs = [
      'reset',
      'rebuild-dbs',
      'upgrade-dbs',
      'rollback -c mychannel',
      'pause -c mychannel',
      'unjoin -c mychannel',
    ];
    for (const line of [...verbs.map((it) => `peer node ${it}`), 'ledger verify']) {
      expect(await run(data, line)).toMatchObject(refusal('the peer is running'));
    }
    const orderer = await run(join(net.dir, 'OrdererMSP/data'), 'ledger verify orderer');
    expect(orderer).toMatchObject(refusal('the orderer is running'));
  });

  it('keeps the only copy of private data through a reset, less what was purged or expired', async () => {
    const [peer] = net.peers;
    await peer.stop();
    await succeed(data, 'peer node reset');
    await succeed(data, 'peer node reset');
    await peer.start();
    await level();
    const keys = [
      ['ours', 'kept'],
      ['ours', 'purged'],
      ['brief', 'expired'],
      ['brief', 'young'],
    ];
    const values = await Promise.all(
      keys.map((key) => until(() => read('peek', ...key), PATIENCE)),
    );
    expect(values).toEqual(['hush', '', '', 'hush']);
    await peer.stop();
    expect(fs.readdirSync(join(data, BLOCKS))).not.toContain('__preResetHeight');
    expect(await succeed(data, 'ledger verify')).toMatch(/sound \(.*\)\n$/);
  });

  it('pauses, resumes, unjoins and joins again', async () => {
    const [peer] = net.peers;
    const after = async (verb: string) => {
      await peer.stop();
      await succeed(data, `peer node ${verb} -c mychannel`);
      await peer.start();
      return listChannels(peer.admin);
    };
    const enter = () => joinChannel(peer.admin, Block.encode(net.genesis));
    expect(await after('pause')).toEqual([]);
    await expect(enter()).rejects.toThrow('already exists with state [INACTIVE]');
    expect(await after('resume')).toEqual(['mychannel']);
    expect(await after('unjoin')).toEqual([]);
    expect(fs.existsSync(join(data, BLOCKS))).toBe(false);
    await enter();
    expect(await listChannels(peer.admin)).toEqual(['mychannel']);
  });

  it('does not endorse after a rollback until it is level', async () => {
    const [peer] = net.peers;
    await Promise.all([peer.stop(), net.orderer.stop()]);
    fs.rmSync(data, { recursive: true });
    fs.cpSync(pristine, data, { recursive: true });
    await succeed(data, `peer node rollback -c mychannel -b ${marks.put}`);
    await peer.start();
    expect((await info()).height).toBe(marks.put + 1n);
    const blocked = 'endorse requests are blocked while ledgers are being rebuilt';
    await until(() => expect(read('get', 'a')).rejects.toThrow(blocked), PATIENCE);
  });

  it("verifies the orderer's blocks too", async () => {
    const folder = join(net.dir, 'OrdererMSP/data');
    await net.orderer.stop();
    expect(await succeed(folder, 'ledger verify orderer')).toMatch(/^mychannel: sound/);
    await flip(join(folder, 'chains/mychannel'), marks.put, (it) => it.metadata[0]);
    expect((await run(folder, 'ledger verify orderer')).stdout).toContain(`at block ${marks.put}`);
  });
});

describe('ledgerutil', () => {
  const results = (folder: string, path: string) =>
    JSON.parse(fs.readFileSync(join(folder, path), 'utf8'));

  it('verify lists every block whose hashes are wrong', async () => {
    const folder = copy();
    const file = 'mychannel_verification_result/blocks.json';
    expect(await succeed(folder, 'ledgerutil verify .')).toContain('No error is found');
    expect(results(folder, file)).toEqual([]);
    expect((await run(folder, 'ledgerutil verify .')).stdout).toContain('already exists in');
    await flip(join(folder, BLOCKS), marks.put, (it) => it.header.dataHash);
    expect(await run(folder, 'ledgerutil verify . -o again')).toMatchObject({ code: 1 });
    expect(results(folder, `again/${file}`)).toEqual([
      { blockNum: Number(marks.put), valid: false, errors: ['DataHash mismatch'] },
      { blockNum: Number(marks.put) + 1, valid: false, errors: ['PreviousHash mismatch'] },
    ]);
  });

  it('identifytxs lists the writers of each key', async () => {
    const folder = copy();
    const diffRecords = [
      {
        namespace: 'vault',
        key: 'b',
        snapshotrecord1: { blockNum: Number(marks.snapshot), txNum: 0 },
      },
      { namespace: 'vault$$hours', key: sha256('purged').toString('hex'), hashed: true },
    ];
    const identify = (report: object) => {
      fs.writeFileSync(join(folder, 'diffs.json'), JSON.stringify(report));
      return run(folder, 'ledgerutil identifytxs diffs.json .');
    };
    for (const [report, problem] of [
      [{ ledgerid: '../up', diffRecords }, 'BlockStore for ../up does not exist'],
      [
        { ledgerid: 'mychannel', diffRecords: [...diffRecords, ...diffRecords] },
        'duplicate record',
      ],
      [{ ledgerid: 'mychannel', diffRecords: [{ key: 'b' }] }, 'must contain both'],
      [[], 'no records were read'],
    ] as const) {
      expect(await identify(report)).toMatchObject({
        code: 1,
        stdout: expect.stringContaining(problem),
      });
    }
    const { stdout } = await identify({ ledgerid: 'mychannel', diffRecords });
    expect(stdout).toContain(`between blocks 1 and ${tip.height - 1n}.`);
    expect(results(folder, 'mychannel_identified_transactions/txlist1.json')).toMatchObject({
      txs: [{ blockNum: Number(marks.snapshot), txValidationStatus: 'VALID', keyWrite: '1' }],
      blockStoreHeightSufficient: true,
    });
    expect(results(folder, 'mychannel_identified_transactions/txlist2.json')).toMatchObject({
      txs: [{ keyWrite: sha256('hush').toString('hex') }, { keyWrite: '' }],
      blockStoreHeightSufficient: false,
    });
  });
});
