import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { simulate } from './bft/scenario.js';

test('8 seeds pass, and between them meet every kind of traitor', async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 8; seed++) {
    const { failure, counts } = await simulate(seed);
    expect(failure).toBeUndefined();
    for (const kind of counts.keys()) seen.add(kind);
  }
  const settings = ['4 nodes, 1 lying', '7 nodes, 2 lying', 'rotation on', 'rotation off'];
  const events = ['crash', 'partition', 'reconfigured', 'view entered', 'synced'];
  for (const kind of [...settings, ...events]) expect(seen).toContain(kind);
  for (const verb of ['equivocates', 'censors', 'forges', 'replays', 'is silent']) {
    expect([...seen].join()).toContain(`traitor ${verb}`);
  }
});

test('a seed replays exactly', async () => {
  const [first, second] = [[], []];
  await simulate(2, (line) => first.push(line));
  await simulate(2, (line) => second.push(line));
  expect(first.join()).toContain('is first to decide block 1');
  expect(second).toEqual(first);
});

test('a quorum lowered by one makes honest nodes decide differently', async () => {
  const script = new URL('../../scripts/simulate.js', import.meta.url).pathname;
  const args = [script, '--protocol', 'bft', '--seeds', '100', '--break', 'quorum'];
  await expect(promisify(execFile)(process.execPath, args)).rejects.toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAILED seed (\d+).*agreement: .*\n.*--protocol bft --seed \1 /),
  });
});
