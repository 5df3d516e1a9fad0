// Compares ledgerd's verdicts with a Fabric peer's on generated transactions. See docs/validation.md.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { register } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { optionsOrUsage } from './usage.js';

const USAGE =
  'Usage: npm run differential -- --fabric DIR [--from CAPABILITY] [--transactions COUNT] [--seed SEED] [--record FILE]';
const LEVELS = ['none', 'V1_1', 'V1_1_PVTDATA_EXPERIMENTAL', 'V1_2', 'V1_3', 'V1_4_2', 'V1_4_3'];
const PROGRESS_STEP = 10_000;

function readOptions() {
  const text = { type: 'string' };
  const options = { fabric: text, from: text, transactions: text, seed: text, record: text };
  const { fabric, from, record, ...numbers } = parseArgs({ options }).values;
  for (const [name, value] of Object.entries(numbers)) {
    if (!/^[1-9]\d{0,8}$/.test(value)) throw new Error(`--${name} takes a number from 1 up`);
  }
  if (!fabric || !existsSync(join(fabric, 'peer'))) {
    throw new Error("--fabric takes the folder that holds Fabric's `peer` binary");
  }
  if (from !== undefined && !LEVELS.includes(from)) {
    throw new Error(`--from takes one of ${LEVELS.join(', ')}`);
  }
  const { seed = 1, transactions = 100_000 } = numbers;
  return {
    fabric: resolve(fabric),
    from,
    record,
    seed: Number(seed),
    transactions: Number(transactions),
  };
}

async function compare(run) {
  register('../test/simulation/loader.js', import.meta.url);
  const { commitGenerated, disagreements } = await import('../test/differential/compare.ts');
  const { BLOCKS_BEFORE_UPDATES } = await import('../test/differential/generator.ts');
  const { TxValidationCode } = await import('../src/wire/pb/peer.ts');
  const [totals, blocks, started] = [new Map(), [], performance.now()];
  let [count, updates] = [0, 0];
  for await (const outcome of commitGenerated(run)) {
    const lines = disagreements(outcome, outcome.fabric);
    if (lines.length > 0) throw new Error(lines.join('\n'));
    const { codes, commitHash } = outcome.fabric;
    const repeatable = blocks.length < BLOCKS_BEFORE_UPDATES;
    blocks.push({ codes: codes.toString('hex'), ...(repeatable && { commitHash }) });
    if (outcome.isConfig) updates++;
    for (const code of codes) {
      totals.set(code, (totals.get(code) ?? 0) + 1);
      if (++count % PROGRESS_STEP === 0) console.error(`${count} of ${run.transactions}`);
    }
  }
  for (const [code, times] of [...totals].sort((a, b) => b[1] - a[1])) {
    console.log(String(times).padStart(9), TxValidationCode[code]);
  }
  const seconds = ((performance.now() - started) / 1000).toFixed(0);
  console.log(
    `No disagreement: seed ${run.seed}, ${count} transactions in ${blocks.length} blocks, ` +
      `${updates} configuration updates, in ${seconds} s`,
  );
  return { seed: run.seed, transactions: run.transactions, blocks };
}

/** Runs of old channels share a file, each under the capability that it starts from. */
function save(file, from, recording) {
  const others = from && existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  const content = from ? { ...others, [from]: recording } : recording;
  writeFileSync(file, `${JSON.stringify(content, undefined, 2)}\n`);
}

const { record, ...options } = optionsOrUsage(readOptions, USAGE);
const folder = mkdtempSync(join(tmpdir(), 'ledgerd-differential-'));
// Exiting, rather than dying of the signal, takes Fabric's peer along.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
try {
  const recording = await compare({ ...options, folder });
  if (record) save(record, options.from, recording);
  rmSync(folder, { recursive: true });
} catch (error) {
  console.log(`FAILED with --seed ${options.seed}\n${error.message}`);
  console.log(`The peers' ledgers and logs are in ${folder}`);
  process.exitCode = 1;
}
