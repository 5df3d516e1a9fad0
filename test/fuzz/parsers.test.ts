import { describe, expect, it } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { mutate } from './mutator.js';
import { BUG, failure, randomFor, SCALE, type Target, TIMEOUT_MS } from './run.js';
import { CA_CLIENT } from './targets/ca-client.js';
import { CODEC_TARGETS } from './targets/codecs.js';
import { DIRECTORY } from './targets/directory.js';
import { FOLDERS } from './targets/folders.js';
import { IDEMIX } from './targets/idemix.js';
import { IDENTITY } from './targets/identity.js';
import { KAFKA } from './targets/kafka.js';
import { KEPT } from './targets/kept.js';
import { MESSAGES } from './targets/messages.js';
import { STORED } from './targets/stored.js';
import { WRITTEN } from './targets/written.js';

const TARGETS = {
  ...MESSAGES,
  ...IDENTITY,
  ...IDEMIX,
  ...STORED,
  ...FOLDERS,
  ...KEPT,
  ...WRITTEN,
  ...CA_CLIENT,
  ...DIRECTORY,
  ...KAFKA,
};
const INPUTS = 40 * SCALE;
const MAX_CORPUS = 200;
const MAX_KEPT_BYTES = 32 * 1024;
/** No input is large, so this finds work that grows faster than its input. Only long runs check. */
const MAX_CPU_MS = SCALE > 1 ? 2000 : Infinity;

function isRefusal(error: unknown, { refusals = [] }: Target): error is Error {
  if (!(error instanceof Error) || error.message === '' || BUG.test(error.message)) return false;
  return refusals.some((it) => (it === Error ? error.constructor === it : error instanceof it));
}

/** An input that gets a new kind of answer joins the corpus, which leads mutations further in. */
async function fuzz(name: string, target: Target, dir: string) {
  const random = randomFor(name);
  const seeds = target.seeds.map((seed) => Buffer.from(seed));
  for (const seed of seeds) await target.parse(seed, dir);
  const corpus = new Map(seeds.map((seed, at) => [String(at), seed]));
  for (let count = 0; count < INPUTS * (target.share ?? 1); count++) {
    const input = mutate(random.pick(random.chance(0.5) ? seeds : [...corpus.values()]), random);
    const before = process.cpuUsage();
    let answer = `accepted ${'+'.repeat(count % 20)}`;
    try {
      await target.parse(input, dir);
    } catch (error) {
      if (!isRefusal(error, target)) throw failure(name, input, error);
      answer = error.message.slice(0, 200).replace(/\d+|".*"|'.*'/g, '');
    }
    const ms = process.cpuUsage(before).user / 1000;
    if (ms > MAX_CPU_MS) throw failure(name, input, `it took ${ms} ms of CPU`);
    if (corpus.size < MAX_CORPUS && input.length < MAX_KEPT_BYTES) corpus.set(answer, input);
  }
}

describe('mutated input is read or clearly refused', { timeout: TIMEOUT_MS }, () => {
  it.for(Object.entries(TARGETS))('%s', ([name, target]) => fuzz(name, target, temporaryFolder()));

  it('every protobuf message', async () => {
    expect(CODEC_TARGETS.length).toBeGreaterThan(200);
    for (const [name, target] of CODEC_TARGETS) await fuzz(name, target, '');
  });
});
