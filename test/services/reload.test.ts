import { cpSync, readdirSync, realpathSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { openContract } from '../../src/devnet/code/contract.js';
import { describeReload } from '../../src/devnet/code/report.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { inProject } from '../support/processes.js';
import { startWatched } from '../support/reloading.js';
import { folderWith } from '../support/runtime.js';

const JAVA_FILE = 'src/main/java/counter/Counter.java';

async function watched(project) {
  const source = inProject(`test/services/${project}`);
  const dev = await startWatched((folder) => cpSync(source, folder, { recursive: true }));
  onTestFinished(() => dev.stop());
  await dev.contract.ready();
  return { ...dev, untouched: [...readdirSync(source), 'data'].sort() };
}

test('Go is rebuilt on a save, and an error leaves the old code serving', async () => {
  const dev = await watched('go-chaincode');
  expect(dev.contract.language).toBe('Go');
  await dev.run('invoke', 'write');
  const broken = await dev.edit('main.go', '[]byte(",")', '[]byte(plus)');
  expect(describeReload(broken)).toMatch(/main\.go:\d+:\d+: undefined: plus/);
  expect(await dev.answer('query', 'read', 'key1', 'key2')).toBe('1,2');
  await dev.edit('main.go', 'plus', '"+"');
  expect(await dev.answer('query', 'read', 'key1', 'key2')).toBe('1+2');
  expect(readdirSync(dev.folder).sort()).toEqual(dev.untouched);
});

test('a Go contract inside a module is built with the whole module', async () => {
  const root = folderWith({
    'go.mod': 'module example.com/all\n',
    'shared/shared.go': 'package shared\nconst Word = "from above"\n',
    'cmd/cc/main.go':
      'package main\nimport "example.com/all/shared"\nfunc main() { panic(shared.Word) }\n',
  });
  const host = { folder: folderWith(), logging: silentLogging, env: process.env };
  const contract = await openContract({ folder: `${root}/cmd/cc` }, host);
  onTestFinished(() => contract.stop());
  contract.launcher('Org1MSP');
  await expect(contract.ready()).rejects.toThrow(/failed to start.*panic: from above/s);
});

test('TypeScript gets its packages once, and a type error leaves the old code serving', async () => {
  const dev = await watched('node-chaincode');
  expect(dev.contract.language).toBe('TypeScript');
  await dev.run('invoke', 'increment', 'a');
  const broken = await dev.edit('src/counter.ts', '+ 1', '+ ten');
  expect(describeReload(broken)).toMatch(/src\/counter\.ts\(\d+,\d+\): error TS2304/);
  expect(await dev.answer('query', 'read', 'a')).toBe('1');
  await dev.edit('src/counter.ts', '+ ten', '+ 10');
  await dev.run('invoke', 'increment', 'a');
  expect(await dev.answer('query', 'read', 'a')).toBe('11');
  expect(readdirSync(dev.folder).sort()).toEqual(dev.untouched);
});

test("Java is built and run, and its errors name the developer's own file", async () => {
  const dev = await watched('java-chaincode');
  await dev.run('invoke', 'increment', 'a');
  const broken = await dev.edit(JAVA_FILE, '+ 1', '+ ten');
  expect(describeReload(broken)).toContain(`${realpathSync(dev.folder)}/${JAVA_FILE}`);
  expect(await dev.answer('query', 'read', 'a')).toBe('1');
});
