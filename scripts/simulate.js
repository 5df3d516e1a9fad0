// Runs the Raft or BFT simulation over many seeds, or traces one. See docs/simulation.md.
import { register } from 'node:module';
import { parseArgs } from 'node:util';
import { SABOTAGE } from '../test/simulation/sabotage.js';
import { optionsOrUsage } from './usage.js';

const DEFAULT_SEEDS = { raft: 10_000, bft: 5000 };
const USAGE = [
  'Usage: npm run simulate -- [--protocol raft|bft] [--seeds COUNT] [--from SEED] [--seed SEED] [--break RULE]',
  ...Object.entries(SABOTAGE).map(
    ([name, rules]) => `Rules of ${name}: ${Object.keys(rules).join(', ')}`,
  ),
].join('\n');

function readOptions() {
  const text = { type: 'string' };
  const options = { protocol: text, seeds: text, from: text, seed: text, break: text };
  const { protocol = 'raft', break: rule, ...numbers } = parseArgs({ options }).values;
  if (!Object.hasOwn(SABOTAGE, protocol)) throw new Error(`no protocol "${protocol}"`);
  for (const [name, value] of Object.entries(numbers)) {
    if (!/^[1-9]\d{0,8}$/.test(value)) throw new Error(`--${name} takes a number from 1 up`);
  }
  if (rule !== undefined && !Object.hasOwn(SABOTAGE[protocol], rule)) {
    throw new Error(`no rule "${rule}" in ${protocol}`);
  }
  const { seed, from = 1, seeds = DEFAULT_SEEDS[protocol] } = numbers;
  const trace = seed ? console.log : undefined;
  return { protocol, rule, trace, first: Number(seed ?? from), count: seed ? 1 : Number(seeds) };
}

async function run({ protocol, rule, trace, first, count }) {
  register('../test/simulation/loader.js', import.meta.url, { data: SABOTAGE[protocol][rule] });
  const { simulate } = await import(`../test/simulation/${protocol}/scenario.ts`);
  const totals = new Map();
  const started = performance.now();
  for (let seed = first; seed < first + count; seed++) {
    const { failure, counts } = await simulate(seed, trace);
    if (failure) {
      const replay = `npm run simulate -- --protocol ${protocol} --seed ${seed}${rule ? ` --break ${rule}` : ''}`;
      console.log(`FAILED ${failure}\nReplay it with: ${replay}`);
      return 1;
    }
    for (const [kind, times] of counts) totals.set(kind, (totals.get(kind) ?? 0) + times);
    if ((seed - first + 1) % 1000 === 0) console.error(`${seed - first + 1} of ${count}`);
  }
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  for (const [kind, times] of [...totals].sort()) console.log(String(times).padStart(9), kind);
  console.log(`Passed: seeds ${first} to ${first + count - 1}, in ${seconds} s`);
  return 0;
}

const options = optionsOrUsage(readOptions, USAGE);
process.stdout.on('error', () => process.exit(1));
process.exitCode = await run(options);
