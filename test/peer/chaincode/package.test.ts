import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { pack, type Header } from 'tar-stream';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import {
  PackageError,
  packArchive,
  readAll,
  readTree,
} from '../../../src/peer/chaincode/archive.js';
import { unpackCode } from '../../../src/peer/chaincode/extract.js';
import { readIndexFiles } from '../../../src/peer/chaincode/metadata.js';
import { buildPackage, parsePackage } from '../../../src/peer/chaincode/package.js';
import { checkSource } from '../../../src/peer/chaincode/platform.js';
import { PackageNotFoundError, PackageStore } from '../../../src/peer/chaincode/store.js';

const METADATA = { type: 'node', path: '', label: 'basic_1.0' };
const LIMITS = { expandedBytes: 1024 * 1024, entries: 3 };
const file = (name: string, text = 'x') => ({ name, content: Buffer.from(text) });
const withMetadata = (json: string) =>
  packArchive([file('metadata.json', json), file('code.tar.gz')]);

async function tarOf(...headers: (Partial<Header> & { name: string })[]) {
  const tar = pack();
  for (const header of headers) tar.entry(header, Buffer.alloc(0));
  tar.finalize();
  return readAll(tar as AsyncIterable<Buffer>);
}

let dir: string;
beforeEach(() => void (dir = mkdtempSync(join(tmpdir(), 'ledgerd-package-'))));
afterEach(() => rmSync(dir, { recursive: true }));

describe('packages', () => {
  test('are reproducible, named by their hash, and unpack to what went in', async () => {
    const files = [file('src/a.js', 'one'), { ...file('run.sh'), mode: 0o4755 }, file('empty', '')];
    const bytes = await buildPackage(METADATA, files);
    expect(await buildPackage(METADATA, files)).toEqual(bytes);
    const parsed = await parsePackage(bytes);
    expect(parsed.id).toBe(`basic_1.0:${createHash('sha256').update(bytes).digest('hex')}`);
    expect(parsed.metadata).toEqual(METADATA);
    await unpackCode(parsed, dir);
    expect(readFileSync(join(dir, 'src/a.js'), 'utf8')).toBe('one');
    expect(statSync(join(dir, 'run.sh')).mode & 0o7100).toBe(0o100);
    expect(statSync(join(dir, 'empty')).size).toBe(0);
  });

  test('take field names in any case, and pass over other files, as Fabric does', async () => {
    const metadata = file('metadata.json', '{"Type":"ccaas","LABEL":"a","path":null}');
    const other = file('other', 'x'.repeat(1_000_000));
    const parsed = await parsePackage(await packArchive([other, metadata, file('code.tar.gz')]));
    expect(parsed.metadata).toEqual({ type: 'ccaas', label: 'a', path: '' });
  });

  test.each([
    ['error reading as gzip stream', async () => Buffer.from('plain text')],
    ['error reading as gzip stream', async () => Buffer.alloc(0)],
    ['error inspecting next tar header', async () => gzipSync('no tar '.repeat(200))],
    ['did not find a code package', () => packArchive([file('metadata.json', '{}')])],
    ['did not find any package metadata', () => packArchive([file('code.tar.gz')])],
    ['could not unmarshal metadata.json', () => withMetadata('{')],
    ['"label" must be a string', () => withMetadata('{"label":1}')],
    ["invalid label ''", () => withMetadata('{}')],
    ["invalid label '../a'", () => withMetadata('{"label":"../a"}')],
    ['at most 183', () => withMetadata(`{"label":"${'a'.repeat(184)}"}`)],
    ['metadata.json is larger than', () => withMetadata(' '.repeat(2 ** 20 + 1))],
    ['is not a regular file', async () => gzipSync(await tarOf({ name: 'a', type: 'directory' }))],
  ])('are refused: %s', async (reason, make) => {
    await expect(parsePackage(await make())).rejects.toThrow(reason);
  });

  test('that are damaged anywhere give a PackageError, or parse', async () => {
    const bytes = await buildPackage(METADATA, [file('a')]);
    const position = fc.nat(bytes.length - 1);
    const damaged = fc.oneof(
      position.map((end) => bytes.subarray(0, end)),
      position.map((at) => Buffer.from(bytes.map((byte, i) => (i === at ? ~byte : byte)))),
    );
    const property = fc.asyncProperty(damaged, (input) =>
      parsePackage(input).then(
        ({ metadata }) => metadata.label === METADATA.label,
        (error) => error instanceof PackageError,
      ),
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });
});

describe('unpacking', () => {
  const holding = async (code: Buffer) =>
    parsePackage(
      await packArchive([
        file('metadata.json', JSON.stringify(METADATA)),
        { name: 'code.tar.gz', content: code },
      ]),
    );
  const unpack = async (code: Buffer) => unpackCode(await holding(code), join(dir, 'src'));

  test.each<[string, Partial<Header> & { name: string }]>([
    ['escaping path', { name: '../outside' }],
    ['escaping path', { name: 'a/../../outside' }],
    ['invalid file type', { name: 'a', type: 'symlink', linkname: '..' }],
    ['invalid file type', { name: 'a', type: 'link', linkname: 'b' }],
    ['invalid file type', { name: 'a', type: 'fifo' }],
    ['invalid file type', { name: 'a', type: 'character-device' }],
    ['escaping path', { name: '..\\outside' }],
    ['escaping path', { name: 'a', pax: { path: '../outside' } }],
    ['null byte', { name: 'é\0b' }],
    ['over 4096 bytes', { name: 'a', pax: { path: 'a/'.repeat(2049) } }],
  ])('refuses case %#: %s', async (reason, header) => {
    const archive = gzipSync(await tarOf(header));
    await expect(unpack(archive)).rejects.toThrow(reason);
    expect(readdirSync(dir)).toEqual([]);
  });

  test('refuses an absolute path', async () => {
    const archive = gzipSync(await tarOf({ name: join(dir, 'absolute') }));
    await expect(unpack(archive)).rejects.toThrow('absolute');
    expect(readdirSync(dir)).toEqual([]);
  });

  test('stops at its limits on size and entries', async () => {
    const half = 'x'.repeat(600_000);
    const unpack = async (archive: Buffer | Promise<Buffer>) => {
      for await (const { content } of readTree(await archive, LIMITS)) await readAll(content);
    };
    await expect(unpack(packArchive([file('a', half + half)]))).rejects.toThrow('expands to');
    await expect(unpack(packArchive([file('a', half), file('b', half)]))).rejects.toThrow(
      'expands to',
    );
    await expect(unpack(gzipSync(Buffer.alloc(2_000_000)))).rejects.toThrow('expands to');
    await expect(unpack(packArchive([...'abcd'].map((n) => file(n))))).rejects.toThrow('3 entries');
    await expect(unpack(packArchive([file('a/b/c/d/e')]))).rejects.toThrow('3 entries');
    await unpack(packArchive([file('a/1'), file('b/2'), file('c/3')]));
  });

  test('holds only the source that the peer builds to the size of its package', async () => {
    const tar = gunzipSync(await packArchive([{ name: 'zeros', content: Buffer.alloc(2 ** 20) }]));
    const megabyte = gzipSync(tar.subarray(0, 512 + 2 ** 20));
    const sparse = await holding(Buffer.concat(Array(130).fill(megabyte)));
    await expect(checkSource(sparse, 'node')).rejects.toThrow(`more than ${128 * 2 ** 20} bytes`);
    expect(await readIndexFiles(sparse)).toEqual([]);
  });

  test.each([[['a', 'a/b']], [['a/b', 'a']], [['x'.repeat(300)]]])(
    'refuses names that make no tree, case %#',
    async (names) => {
      const archive = await packArchive(names.map((name) => file(name)));
      await expect(unpack(archive)).rejects.toThrow(PackageError);
    },
  );

  test('finds index files by collection, in order of name', async () => {
    const couchdb = 'META-INF/statedb/couchdb';
    const names = [
      `./${couchdb}/indexes/b.json`,
      `${couchdb}/indexes/a.json`,
      `${couchdb}/collections/secret/indexes/c.json`,
      `${couchdb}/notes.json`,
      `src/${couchdb}/indexes/d.json`,
    ];
    const code = await packArchive(names.map((name) => file(name, name.slice(-6))));
    const found = await readIndexFiles(await holding(code));
    expect(found.map(({ collection, content }) => [collection, content.toString()])).toEqual([
      ['secret', 'c.json'],
      [undefined, 'a.json'],
      [undefined, 'b.json'],
    ]);
  });
});

describe('the store', () => {
  test("keeps Fabric's layout, and forgets a write that a crash cut short", async () => {
    const bytes = await buildPackage(METADATA, []);
    const saved = await (await PackageStore.open(dir)).save(METADATA.label, bytes);
    const folder = join(dir, 'lifecycle/chaincodes');
    writeFileSync(join(folder, '.ccpackage.123'), 'half');
    const store = await PackageStore.open(dir);
    expect(readdirSync(folder)).toEqual([`${saved.packageId.replace(':', '.')}.tar.gz`]);
    expect(store.list()).toEqual([saved]);
    expect(await store.load(saved.packageId)).toEqual(bytes);
    await expect(store.load('../other:00')).rejects.toThrow(PackageNotFoundError);
  });

  test('lists a damaged package without reading it, but does not load it', async () => {
    const { packageId } = await (await PackageStore.open(dir)).save('a', Buffer.from('package'));
    writeFileSync(join(dir, `lifecycle/chaincodes/${packageId.replace(':', '.')}.tar.gz`), 'rot');
    const store = await PackageStore.open(dir);
    expect(store.get(packageId)).toEqual({ packageId, label: 'a' });
    await expect(store.load(packageId)).rejects.toThrow('does not match the hash');
  });
});
