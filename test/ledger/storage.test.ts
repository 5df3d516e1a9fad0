import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { ClassicLevel } from 'classic-level';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

import { openDatabase } from '../../src/ledger/storage/database.js';
import { encodeOrdered, FieldReader, prefixRange } from '../../src/ledger/storage/encoding.js';
import { sha256 } from '../../src/wire/bytes.js';
import { temporaryFolder } from '../support/folders.js';
import { newLedger, submit } from '../support/ledger.js';

const FORMAT = { name: 'test store', version: 1 };

describe('a database', () => {
  test('is locked while it is open', async () => {
    const dir = temporaryFolder();
    const first = await openDatabase(dir, FORMAT);
    await expect(openDatabase(dir, FORMAT)).rejects.toThrow(/test store .* locked by another node/);
    await first.close();
    await (await openDatabase(dir, FORMAT)).close();
  });

  test('is refused if it has a newer format or is another store', async () => {
    const dir = temporaryFolder();
    await (await openDatabase(dir, { ...FORMAT, version: 2 })).close();
    await expect(openDatabase(dir, FORMAT)).rejects.toThrow(/has format 2.*up to format 1/);
    await expect(openDatabase(dir, { name: 'diary', version: 2 })).rejects.toThrow(
      /does not describe a diary/,
    );
  });

  test('that another program wrote is refused and left untouched', async () => {
    const dir = temporaryFolder();
    const foreign = new ClassicLevel(dir);
    await foreign.put('key', 'value');
    await foreign.close();
    const before = await readdir(dir);
    await expect(openDatabase(dir, FORMAT)).rejects.toThrow(/ledgerd did not write/);
    expect(await readdir(dir)).toEqual(before);
  });

  test('that cannot be created says where and why', async () => {
    const file = join(temporaryFolder(), 'file');
    await writeFile(file, '');
    await expect(openDatabase(join(file, 'db'), FORMAT)).rejects.toThrow(
      /cannot open the test store in .*file\/db: ENOTDIR/,
    );
  });
});

describe('key encoding', () => {
  test('keeps the value and the order of every 64-bit number', () => {
    const number = fc
      .integer({ min: 0, max: 64 })
      .chain((bits) => fc.bigInt(0n, 2n ** BigInt(bits) - 1n));
    const property = fc.property(number, number, (a, b) => {
      expect(new FieldReader(encodeOrdered(a)).ordered()).toBe(a);
      expect(encodeOrdered(a).compare(encodeOrdered(b))).toBe(Math.sign(Number(a - b)));
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test('bounds a prefix that ends in 0xff', () => {
    expect(prefixRange(Buffer.of(7, 1, 0xff)).lt).toEqual(Buffer.of(7, 2));
  });
});

test('format 1 is laid out as docs/storage.md says', async () => {
  const { dir, provider, ledger } = await newLedger();
  await submit(ledger, async (simulator) => {
    simulator.putState('cc', 'k', Buffer.from('v'));
    await simulator.putPrivateData('cc', 'brief', 'p', Buffer.from('s'));
  });
  const blockHash = ledger.info.currentBlockHash.toString('latin1');
  await provider.close();
  const entriesOf = async (folder: string) => {
    const database = new ClassicLevel<Buffer, Buffer>(join(dir, folder));
    const all = await database.iterator({ keyEncoding: 'buffer', valueEncoding: 'buffer' }).all();
    await database.close();
    const text = (bytes: Buffer) => bytes.toString('latin1').replace('channel\0', '');
    return Object.fromEntries(all.map(([key, value]) => [text(key), text(value)]));
  };
  const [keyHash, valueHash] = ['p', 's'].map((text) => sha256(text).toString('latin1'));
  const [version, where] = ['\x01\x01\0', '\x01\x02cc\x01\x05brief'];

  expect(await entriesOf('stateLeveldb')).toEqual({
    'd\0CHANNEL_CONFIG_ENV_BYTES': '\0\0\0genesis',
    'dcc\0k': `${version}\0v`,
    [`dcc$$hbrief\0${keyHash}`]: `${version}\0${valueHash}`,
    'pcc\0brief\0p': `${version}\0s`,
    [`kcc\0brief\0${keyHash}`]: `${version}\0p`,
    [`e\x01\x04${where}${keyHash}`]: `${version}\0`,
    s: '\x01\x02',
  });
  expect(await entriesOf('historyLeveldb')).toEqual({
    [`w\x01\x02cc\x01\x01k${version}`]: '',
    s: '\x01\x02',
  });
  expect(await entriesOf('pvtdataStore')).toEqual({
    [`d${version}${where}`]: '\x1a\x06\n\x01p\x1a\x01s',
    [`e\x01\x04${version}${where}`]: '',
    [`k${where}\x01\x20${keyHash}${version}${where}`]: '',
    s: '\x01\x02',
  });
  expect(await entriesOf('chains/index')).toMatchObject({
    'n\0': expect.stringMatching(/^\0\0/),
    'e\x01\x01': expect.stringMatching(/^.{12}$/s),
    [`h${blockHash}`]: '\x01\x01',
    't\x01\x031.0': `${version}\0`,
    s: '\x01\x02',
  });
  expect(await readFile(join(dir, 'chains/FORMAT'), 'utf8')).toBe(
    'ledgerd block store, format 1\n',
  );
});
