// Commit rate, memory and restart time as a ledger grows. Signatures are neither made nor checked:
// their cost does not depend on the ledger, and would hide the costs that do.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { inProject } from '../steps.js';
import { createNetwork, joinChannels, withNode } from './peer.js';
import { stopwatch } from './stopwatch.js';
import { copiedTransactions, inBatches } from './workload.js';

const SAMPLES = 10;
const RESTARTS = 3;
const START_TIMEOUT_MS = 120_000;
const ACCEPT_ALL = { verifyAll: async (checks) => checks.map(() => true) };

const megabytes = (bytes) => Math.round(bytes / 2 ** 20);

export async function measureScale(folder, size) {
  const network = await createNetwork(folder, size.channels);
  const { growth, overall } = await withNode(network, async (node, cleanup) =>
    fill(network, await joinChannels(network, { ...node, verifier: ACCEPT_ALL }, cleanup), size),
  );
  const peak = megabytes(process.resourceUsage().maxRSS * 1024);
  const disk = megabytes(bytesIn(network.settings.peer.fileSystemPath));
  writeFileSync(join(folder, 'core.yaml'), JSON.stringify(network.settings));
  const restarts = [];
  while (restarts.length < RESTARTS) restarts.push(await timeStart(folder, size.channels));
  const restart = Math.round(restarts.sort((a, b) => a - b)[RESTARTS >> 1]);
  const total = { ...overall, 'peak RSS MB': peak, 'disk MB': disk, 'restart ms': restart };
  return { growth, summary: { [size.transactions]: total } };
}

/** Every channel commits its share at once. A sample is taken at each tenth of the whole. */
async function fill({ geneses, signers }, { commit }, { transactions, channels, block }) {
  const loads = new Map(
    [...geneses.keys()].map((id, at) => {
      const share = Math.floor((transactions + at) / channels);
      return [id, inBatches(copiedTransactions(signers, id), share, block)];
    }),
  );
  const growth = {};
  const sinceStart = stopwatch();
  let [sampled, sinceSample] = [0, sinceStart];
  const tenthOf = (done) => Math.floor((done * SAMPLES) / transactions);
  function sample(done) {
    if (tenthOf(done) === tenthOf(sampled)) return;
    const { rss, heapUsed } = process.memoryUsage();
    const memory = { 'RSS MB': megabytes(rss), 'heap MB': megabytes(heapUsed) };
    growth[done] = { ...sinceSample(done - sampled), ...memory };
    [sampled, sinceSample] = [done, stopwatch()];
    console.error(`${done} of ${transactions}`);
  }
  await commit(transactions, (id) => loads.get(id), sample);
  return { growth, overall: sinceStart(transactions) };
}

/** Milliseconds from spawning a real peer on the ledger until it serves every channel. */
async function timeStart(folder, channels) {
  const started = performance.now();
  const peer = spawn(process.execPath, [inProject('bin/ledgerd.js'), 'peer', 'node', 'start'], {
    env: { FABRIC_CFG_PATH: folder },
    stdio: ['ignore', 'ignore', 'pipe'],
    timeout: START_TIMEOUT_MS,
  });
  const exited = once(peer, 'exit');
  const stop = () => peer.kill();
  process.once('exit', stop);
  const log = [];
  try {
    for await (const line of createInterface(peer.stderr)) {
      log.push(line);
      if (!line.includes('Started peer')) continue;
      if (log.filter((it) => it.includes('Serving a channel')).length < channels) break;
      return performance.now() - started;
    }
    throw new Error(`the peer did not start with every channel:\n${log.join('\n')}`);
  } finally {
    process.off('exit', stop);
    stop();
    peer.stderr.resume();
    await exited;
  }
}

function bytesIn(folder) {
  const paths = readdirSync(folder, { recursive: true });
  return paths.reduce((sum, path) => sum + statSync(join(folder, path)).size, 0);
}
