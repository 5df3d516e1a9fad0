import { mkdirSync, readdirSync, readFileSync, truncateSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { writeState } from '../../../src/ledger/snapshot/files.js';
import { writeMetadata } from '../../../src/ledger/snapshot/metadata.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import { ledgerd } from '../../support/config-command.js';
import { temporaryFolder } from '../../support/folders.js';

type Row = [namespace: string, key: string | Buffer, value: string | Buffer, block: number];

const RESULTS = 'mychannel_9_comparison';

/** Writes the snapshots `one` and `other`. `more` alters the description of each. */
async function snapshots(sides: [Row[], Row[]], ...more: object[]) {
  const folder = temporaryFolder();
  for (const [at, name] of ['one', 'other'].entries()) {
    const records = sides[at].map(([namespace, key, value, block]) => ({
      namespace,
      key: Buffer.from(key),
      value: Buffer.from(value),
      metadata: EMPTY,
      version: { blockNum: BigInt(block), txNum: 0n },
    }));
    mkdirSync(join(folder, name));
    await writeMetadata(join(folder, name), {
      channelId: 'mychannel',
      lastBlockNumber: 9n,
      lastBlockHash: sha256('9'),
      previousBlockHash: sha256('8'),
      commitHash: EMPTY,
      stateDatabase: 'SimpleKeyValueDB',
      fileHashes: await writeState(join(folder, name), records),
      ...more[at],
    });
  }
  const compare = (...flags: string[]) =>
    ledgerd(folder, ['ledgerutil', 'compare', 'one', 'other', ...flags]);
  const report = (file: string) => readFileSync(join(folder, RESULTS, file), 'utf8');
  return { folder, compare, report };
}

const same: Row = ['cc', 'm', 'same', 1];

it("writes Fabric's reports, and does not overwrite them", async () => {
  const { compare, report } = await snapshots([
    [['cc', 'a', '<1>', 5], same, ['cc$$hc', Buffer.of(1), Buffer.of(2), 3]],
    [['cc', 'a', Buffer.of(0xff), 7], same, ['cc', 'z', 'é', 2]],
  ]);
  const found = expect.stringContaining('Total differences found: 3');
  expect(await compare('-f', '2')).toMatchObject({ code: 2, stdout: found });
  expect(report('all_pub_diffs_by_key.json')).toBe(String.raw`{
"ledgerid":"mychannel",
"diffRecords":[
{"namespace":"cc","key":"a","hashed":false,"snapshotrecord1":{"value":"\u003c1\u003e","blockNum":5,"txNum":0},"snapshotrecord2":{"value":"\ufffd","blockNum":7,"txNum":0}}
,
{"namespace":"cc","key":"z","hashed":false,"snapshotrecord1":null,"snapshotrecord2":{"value":"${'é'}","blockNum":2,"txNum":0}}
]
}
`);
  expect(JSON.parse(report('first_diffs_by_height.json')).diffRecords).toMatchObject([
    { key: 'z' },
    { key: '01', hashed: true, snapshotrecord1: { value: '02' }, snapshotrecord2: null },
  ]);
  expect(await compare()).toMatchObject({ code: 1, stdout: expect.stringContaining('exists') });
});

it('writes nothing for equal snapshots, and refuses those of different blocks', async () => {
  const equal = await snapshots([[same], [same]]);
  expect(await equal.compare()).toMatchObject({ code: 0 });
  expect(readdirSync(equal.folder)).toEqual(['one', 'other']);
  const apart = await snapshots([[same], []], { lastBlockNumber: 8n });
  expect((await apart.compare()).stdout).toContain('Last block numbers do not match');
});

it('leaves no results when it fails part of the way', async () => {
  const { folder, compare } = await snapshots([[same], [['cc', 'a', '1', 1], same]]);
  chmodSync(join(folder, 'other/public_state.data'), 0o600);
  truncateSync(join(folder, 'other/public_state.data'), 20);
  expect(await compare()).toMatchObject({ code: 1 });
  expect(readdirSync(folder)).toEqual(['one', 'other']);
});

it("follows CouchDB's order of hashes", async () => {
  const [first, second] = [0xf8, 0x00].map((byte): Row => ['cc$$hc', Buffer.of(byte), 'v', 1]);
  const couch = { stateDatabase: 'CouchDB' };
  const { compare } = await snapshots([[first, second], [second]], couch, couch);
  expect((await compare()).stdout).toContain('Total differences found: 1');
});
