import {
  existsSync,
  mkdirSync,
  realpathSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openContract } from '../../src/devnet/code/contract.js';
import { contractNameOf, detectProject } from '../../src/devnet/code/project.js';
import { Scanner } from '../../src/devnet/code/sources.js';
import { Watcher } from '../../src/devnet/code/watcher.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { eventually } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

const CONTRACT = `exports.contracts = [class A extends require('fabric-contract-api').Contract {}];`;
const manifest = (fields) => ({ 'package.json': JSON.stringify(fields) });

/** Without peers, `ready` only builds. */
async function open(folder, peers: string[] = []) {
  const host = { folder: folderWith(), logging: silentLogging, env: process.env };
  const contract = await openContract({ folder, name: 'assets' }, host);
  onTestFinished(() => contract.stop());
  for (const mspId of peers) contract.launcher(mspId);
  return contract;
}

test.each([
  [{ 'go.mod': '', 'package.json': '{}' }, '', { language: 'golang', prefix: '' }],
  [{ 'go.mod': '', 'cmd/cc/main.go': '' }, 'cmd/cc', { language: 'golang', prefix: 'cmd/cc/' }],
  [{ 'build.gradle.kts': '' }, '', { language: 'java' }],
  [{ 'package.json': '{}' }, '', { language: 'node' }],
])('the language of %j is found', (files, inside, project) => {
  const root = realpathSync(folderWith(files));
  expect(detectProject(join(root, inside))).toMatchObject({ ...project, root });
});

test('a folder without chaincode is refused, with the likely ones inside it', () => {
  const folder = folderWith({ 'chaincode-go/go.mod': '', 'app/package.json': '' });
  expect(() => detectProject(folder)).toThrow(/no chaincode in .* have one: chaincode-go$/);
  expect(() => detectProject(join(folder, 'none'))).toThrow(/does not exist/);
  expect(() => detectProject(folderWith({ 'main.go': '' }))).toThrow(/go mod init/);
});

test.each([
  [{}, 'joined'],
  [{ dependencies: { 'google-protobuf': '*' } }, 'apart'],
  [{ overrides: { logform: '2.4.0' } }, 'apart'],
])("with %j, the shim's libraries are %s", async (fields, expected) => {
  const probe = `const isApart = Object.keys(require.cache).some((it) => it.includes('logform'));
    throw new Error(isApart ? 'they are apart' : 'they are joined');`;
  const folder = folderWith({ ...manifest({ main: 'a.js', ...fields }), 'a.js': probe });
  await expect((await open(folder, ['Org1MSP'])).ready()).rejects.toThrow(
    `Error: they are ${expected}`,
  );
});

test('any folder gives a name that Fabric takes', () => {
  const names = ['/a/my contract (v1.2)', '/a/_a__b_c', '/a/資産'].map(contractNameOf);
  expect(names).toEqual(['my-contract-v1-2', 'a-b_c', 'contract']);
});

test('a scan leaves out products, but not a Java package with the name of one', async () => {
  const kept = ['.mvn/wrapper.properties', 'pom.xml', 'src/main/java/build/A.java'];
  const others = [
    'target/A.class',
    'lib/build/B.class',
    '.git/HEAD',
    'pom.xml~',
    'net/.ledgerd-lock',
  ];
  const folder = folderWith(Object.fromEntries([...kept, ...others].map((name) => [name, ''])));
  symlinkSync('nowhere', join(folder, 'dangling'));
  const { files } = await new Scanner(detectProject(folder), '').scan();
  expect([...files.keys()].sort()).toEqual(kept);
});

test("a project is no network's data folder, but a refused start does not spoil it", async () => {
  const project = detectProject(folderWith({ 'package.json': '{}', '.ledgerd-lock/LOCK': '' }));
  const scan = (workFolder) => new Scanner(project, workFolder).scan();
  await expect(scan(join(project.root, '.work'))).rejects.toThrow("a network's data too");
  expect([...(await scan('')).files.keys()]).toEqual(['package.json']);
  writeFileSync(join(project.root, 'ledgerd-network.json'), '');
  await expect(scan('')).rejects.toThrow("a network's data too");
});

test('a watch outlives the removal of its folder', async () => {
  const folder = folderWith({ 'package.json': '{}' });
  let latest;
  const watcher = new Watcher(new Scanner(detectProject(folder), ''), {
    scanned: ({ files }) => (latest = [...files.keys()].join()),
    failed: (error) => (latest = error.code),
  });
  onTestFinished(() => watcher.stop());
  await eventually(() => latest === 'package.json');
  rmSync(folder, { recursive: true });
  await eventually(() => latest === 'ENOENT');
  mkdirSync(join(folder, 'lib'), { recursive: true });
  writeFileSync(join(folder, 'lib/a.js'), '');
  expect(await eventually(() => latest !== 'ENOENT' && latest)).toBe('lib/a.js');
});

test("the developer's own build is used only while it is the newest", async () => {
  const scripts = { build: 'echo compiled afresh; exit 1' };
  const sources = { ...manifest({ main: 'dist/a.js', scripts }), 'a.ts': '' };
  const folder = folderWith({ ...sources, 'dist/a.js': CONTRACT });
  const contract = await open(folder);
  expect(contract.language).toBe('TypeScript');
  await contract.ready();
  utimesSync(join(folder, 'dist/a.js'), 1, 1);
  await expect((await open(folder)).ready()).rejects.toThrow(/build failed.*compiled afresh/);
});

test('a project with a start script of its own, and packages above it, is run', async () => {
  const root = folderWith({
    'node_modules/@acme/shared/index.js': 'module.exports = { Init() {}, Invoke() {} };',
    'cc/package.json': '{"scripts":{"start":"node cc.js"},"dependencies":{"@acme/shared":"1"}}',
    'cc/cc.js': "require('fabric-shim').start(require('@acme/shared'));",
  });
  await expect((await open(join(root, 'cc'), ['Org1MSP'])).ready()).resolves.toBeUndefined();
});

test("a start script has the lent shim's command, and the project as its working folder", async () => {
  const folder = folderWith({
    ...manifest({ main: 'a.js', scripts: { start: 'exec fabric-chaincode-node start' } }),
    'a.js': `require('node:fs').readFileSync('rates.json'); ${CONTRACT}`,
    'rates.json': '{}',
  });
  await expect((await open(folder, ['Org1MSP'])).ready()).resolves.toBeUndefined();
});

test.skipIf(process.features.typescript)('TypeScript as "main" is refused in words', async () => {
  const contract = await open(folderWith({ ...manifest({ main: 'a.ts' }), 'a.ts': '' }));
  await expect(contract.ready()).rejects.toThrow(/name the JavaScript that is compiled from it/);
});

test.each([
  [
    manifest({ main: 'dist/a.js', scripts: { build: 'PATH=/nowhere tsc' } }),
    /no TypeScript compiler: run "npm install --save-dev typescript" in \//,
  ],
  [{ 'package.json': '{' }, /package.json is not JSON/],
  [manifest({ main: 'gone.js' }), /"main" of package.json is gone.js, but there is no such file/],
  [{ ...manifest({ main: 'dist/a.js' }), 'a.ts': '' }, /add a tsconfig.json or a build script/],
])('%j cannot be built', async (files, message) => {
  await expect((await open(folderWith(files))).ready()).rejects.toThrow(message);
});

test('stopping ends a build', async () => {
  const started = join(folderWith(), 'started');
  const scripts = { build: `mkdir ${started}; sleep 120` };
  const contract = await open(folderWith(manifest({ main: 'dist/a.js', scripts })));
  await eventually(() => existsSync(started));
  await contract.stop();
  await expect(contract.ready()).rejects.toThrow(/stopping/);
});
