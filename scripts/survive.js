// The long run of test/crash: many kills, and a fault at every step. See docs/recovery.md.
import { spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { inProject } from './steps.js';
import { optionsOrUsage } from './usage.js';

const USAGE = 'Usage: npm run survive -- [--kills COUNT] [--seed SEED] [--only kills|disk]';

function readOptions() {
  const text = { type: 'string' };
  const { values } = parseArgs({ options: { kills: text, seed: text, only: text } });
  const { kills = '200', seed = '1', only } = values;
  for (const [name, value] of Object.entries({ kills, seed })) {
    if (!/^[1-9]\d{0,4}$/.test(value)) throw new Error(`--${name} takes a number from 1 to 99999`);
  }
  if (![undefined, 'kills', 'disk'].includes(only)) throw new Error('--only takes kills or disk');
  return { kills, seed, only };
}

const { kills, seed, only = '' } = optionsOrUsage(readOptions, USAGE);
// The filter goes first, or vitest takes it for the value of the last flag and runs everything.
const flags = ['--project=node', '--no-file-parallelism', '--disable-console-intercept'];
const { status } = spawnSync(
  process.execPath,
  [inProject('node_modules/vitest/vitest.mjs'), 'run', `test/crash/${only}`, ...flags],
  {
    cwd: inProject(''),
    env: { ...process.env, SURVIVE_KILLS: kills, SURVIVE_SEED: seed },
    stdio: 'inherit',
  },
);
process.exitCode = status ?? 1;
