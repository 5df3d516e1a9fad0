import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { bytecodeFile, compile, load, saveBytecode, savedBytecode } from '../../bin/load.js';
import { inProject, launchLedgerd } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

const SOURCE = 'exports.answer = 1;';

function built() {
  const file = join(folderWith({ 'main.cjs': SOURCE }), 'main.cjs');
  const bytecode = compile(SOURCE).createCachedData();
  saveBytecode(file, SOURCE, bytecode);
  return { file, bytecode };
}

it('finds the bytecode of an unchanged file', () => {
  const { file, bytecode } = built();
  expect(savedBytecode(file, SOURCE)).toEqual(bytecode);
  expect(load(file)).toEqual({ answer: 1 });
});

it('runs an edit that keeps the length', () => {
  const { file } = built();
  writeFileSync(file, SOURCE.replace('1', '2'));
  expect(load(file)).toEqual({ answer: 2 });
});

it.each([
  ['empty', (saved) => saved.subarray(0, 0)],
  ['cut short', (saved) => saved.subarray(0, 50)],
  ['damaged', (saved) => saved.fill(0xff, 40, 80)],
])('passes over bytecode that is %s', (_, spoil) => {
  const { file } = built();
  writeFileSync(bytecodeFile(file), spoil(readFileSync(bytecodeFile(file))));
  expect(savedBytecode(file, SOURCE)).toBeUndefined();
  expect(load(file)).toEqual({ answer: 1 });
});

it('passes over bytecode that cannot be read', () => {
  const file = join(folderWith({ 'main.cjs': SOURCE }), 'main.cjs');
  mkdirSync(bytecodeFile(file));
  expect(load(file)).toEqual({ answer: 1 });
});

it('fails each time that a failing file is asked for', () => {
  const folder = folderWith({
    'main.cjs': "exports.later = () => require('./part.cjs');",
    'part.cjs': "throw new Error('no part');",
  });
  const { later } = load(join(folder, 'main.cjs'));
  expect(later).toThrow('no part');
  expect(later).toThrow('no part');
});

it.each(['dist/program', 'dist/program-peer', 'dist/program-shim'])(
  '%s needs nothing that a script lacks',
  (folder) => {
    const lacking = /(?<![.\w$])import\(|^module\.exports\b/m;
    const files = readdirSync(inProject(folder)).filter((name) => name.endsWith('.cjs'));
    const read = (name) => readFileSync(inProject(`${folder}/${name}`), 'utf8');
    expect(files.filter((name) => lacking.test(read(name)))).toEqual([]);
  },
);

it("words a missing flag as yargs's locale file does", async () => {
  const { stderr } = await launchLedgerd(['bench', '--certfile', 'x']).ended;
  expect(stderr).toContain('Missing dependent arguments:');
});
