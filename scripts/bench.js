// Measures ledgerd's own hot paths, or how commits and queries scale. See docs/performance.md.
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { measureHotPaths } from './bench/hot-paths.js';
import { measureIdemix } from './bench/idemix.js';
import { measureQueries, MIN_KEYS } from './bench/queries.js';
import { measureScale } from './bench/scale.js';
import { optionsOrUsage } from './usage.js';

const USAGE = `Usage: npm run bench -- [--transactions COUNT] [--block COUNT] [--json]
       npm run bench -- --scale [--transactions COUNT] [--block COUNT] [--channels COUNT] [--json]
       npm run bench -- --queries [--keys COUNT] [--json]
       npm run bench -- --idemix [--transactions COUNT] [--block COUNT] [--json]`;

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const options = { transactions: text, block: text, channels: text, scale: flag, json: flag };
  const { values } = parseArgs({
    options: { ...options, queries: flag, keys: text, idemix: flag },
  });
  const { scale, queries, idemix, json, ...numbers } = values;
  for (const [name, value] of Object.entries(numbers)) {
    if (!/^[1-9]\d{0,7}$/.test(value))
      throw new Error(`--${name} takes a number from 1 to 99999999`);
  }
  if (idemix) return { measure: measureIdemix, json, size: idemixSize(scale || queries, numbers) };
  if (queries) return { measure: measureQueries, json, size: querySize(scale, numbers) };
  if (numbers.keys) throw new Error('--keys needs --queries');
  if (numbers.channels && !scale) throw new Error('--channels needs --scale');
  const { transactions = scale ? 100_000 : 10_000, block = 500, channels = 1 } = numbers;
  const size = {
    transactions: Number(transactions),
    block: Number(block),
    channels: Number(channels),
  };
  return { measure: scale ? measureScale : measureHotPaths, json, size };
}

function querySize(scale, { keys = 1_000_000, ...others }) {
  if (scale || Object.keys(others).length > 0)
    throw new Error('--queries takes only --keys and --json');
  if (Number(keys) < MIN_KEYS) throw new Error(`--keys must be at least ${MIN_KEYS}`);
  return { keys: Number(keys) };
}

function idemixSize(hasOtherMode, { transactions = 200, block = 50, ...others }) {
  if (hasOtherMode || Object.keys(others).length > 0)
    throw new Error('--idemix takes only --transactions, --block and --json');
  return { transactions: Number(transactions), block: Number(block) };
}

async function run({ measure, json, size }) {
  const folder = mkdtempSync(join(tmpdir(), 'ledgerd-bench-'));
  // The ledger can take gigabytes, so it goes however the run ends.
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`;
  const tables = await measure(folder, size);
  if (json) return console.log(JSON.stringify({ machine, ...size, ...tables }, null, 2));
  console.log(machine);
  for (const table of Object.values(tables)) console.table(table);
}

await run(optionsOrUsage(readOptions, USAGE));
