import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { inProject } from '../support/processes.js';
import { simulate } from './raft/scenario.js';
import { SABOTAGE } from './sabotage.js';

test('100 seeds pass, and between them meet every kind of trouble', async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 100; seed++) {
    const { failure, counts } = await simulate(seed);
    expect(failure).toBeUndefined();
    for (const kind of counts.keys()) seen.add(kind);
  }
  const faults = ['crash', 'torn write', 'partition', 'wipe', 'transfer', 'member added'];
  const remedies = ['snapshot restored', 'replacing-leader', 'recovered'];
  expect([...seen]).toEqual(expect.arrayContaining([...faults, ...remedies]));
});

test('a seed replays exactly', async () => {
  async function traceOf(seed) {
    const lines = [];
    await simulate(seed, (line) => lines.push(line));
    return lines;
  }
  expect(await traceOf(7)).toEqual(await traceOf(7));
  expect(await traceOf(7)).not.toEqual(await traceOf(8));
});

const RULES = Object.values(SABOTAGE).flatMap(Object.entries);

test.each(RULES)('the rule %s is there to be broken', (_, { file, rule }) => {
  expect(readFileSync(inProject(file), 'utf8').split(rule)).toHaveLength(2);
});

test('a broken rule is reported with the seed that replays it', async () => {
  const args = [
    inProject('scripts/simulate.js'),
    '--seeds',
    '200',
    '--break',
    'vote-for-complete-log',
  ];
  await expect(promisify(execFile)(process.execPath, args)).rejects.toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAILED seed (\d+).*no committed entry lost.*\n.*--seed \1 /),
  });
});
