// Three Raft orderers and three peers (two in the short run) are processes, under conflicting writes
// and deletes with private data that is kept, expires or is purged. One peer is never killed. The
// rest get SIGKILL alone or together, and at times again as they start.
// - A dead node's block files hold every block that it delivered, so refetching hides no loss.
// - After a restart, every node goes on delivering.
// - At the end all serve the chain that they reported, with no transaction twice. Codes, commit
//   hashes, state, history and private data equal those of the peer that was spared, and each valid
//   write to the lasting collection has its value, even if only a killed peer had it.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { sleep } from '../../src/runtime/backoff.js';
import { Random } from '../simulation/random.js';
import { inProject, launch } from '../support/processes.js';
import { Siege } from './siege.js';
import type { Victim } from './victim.js';

// `npm run survive` sets these. The seed fixes who is killed and the pauses, but not the scheduler.
const IS_LONG_RUN = process.env.SURVIVE_KILLS !== undefined;
const KILLS = Number(process.env.SURVIVE_KILLS ?? 6);
const SEED = Number(process.env.SURVIVE_SEED ?? 1);
/** How many orderers and peers die in each round, so that the leader and the quorum are lost. */
const ROUNDS = [
  [1, 1],
  [3, 0],
  [0, 1],
  [2, 1],
  [0, 2],
  [1, 2],
];
const START_UP_MS = 900;

function someOf(nodes: Victim[], count: number, random: Random): Victim[] {
  const first = random.between(0, nodes.length - 1);
  return [...nodes.slice(first), ...nodes.slice(0, first)].slice(0, count);
}

test(
  `nothing is lost in ${KILLS} kills of peers and orderers under load (seed ${SEED})`,
  { timeout: 300_000 + KILLS * 15_000 },
  async () => {
    const siege = await Siege.begin(IS_LONG_RUN ? 3 : 2, SEED);
    const random = new Random(SEED);
    const kills = { peers: 0, orderers: 0, starting: 0 };
    const left = () => KILLS - kills.peers - kills.orderers;
    const count = (victim: Victim) => kills[siege.peers.includes(victim) ? 'peers' : 'orderers']++;
    await siege.advance(5);
    for (let round = 0; left() > 0; round++) {
      const [orderers, peers] = ROUNDS[round % ROUNDS.length];
      const victims = [
        ...someOf(siege.peers.slice(1), peers, random),
        ...someOf(siege.orderers, orderers, random),
      ].slice(0, left());
      for (const victim of victims) {
        await sleep(random.between(0, 150));
        await victim.kill();
        count(victim);
      }
      // The rest go on without them, so that they have to catch up.
      if (orderers < 2) await siege.advance(random.between(3, 12));
      if (round % 4 === 0 && left() > 0) {
        const victim = random.pick(victims);
        await victim.killAsItStarts(random.between(START_UP_MS / 3, START_UP_MS));
        count(victim);
        kills.starting++;
      }
      await siege.restart(victims);
      await siege.advance(5);
      if (IS_LONG_RUN) console.log(`${KILLS - left()} of ${KILLS} kills, height ${siege.height}`);
    }
    const found = await siege.audit();
    expect(found.kept).toBeGreaterThan(0);
    if (!IS_LONG_RUN) return;
    console.log(
      `Nothing lost: ${kills.peers} kills of peers and ${kills.orderers} of orderers, ` +
        `${kills.starting} of them soon after a start; ${found.height} blocks, ` +
        `${found.transactions} transactions, ${found.valid} valid`,
    );
  },
);

const CHILD = pathToFileURL(inProject('dist/peer/chaincode/launch/child.js'));

test.each([
  ['heeds', ''],
  ['ignores', "process.on('SIGTERM', () => {});"],
])('chaincode that %s SIGTERM does not outlive a peer that is killed', async (_, handler) => {
  // The chaincode holds a socket, which closes when it ends.
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const chaincode = `${handler} net.connect(${port}, '127.0.0.1').resume()`;
  const peer = launch(process.execPath, [
    '--input-type=module',
    '-e',
    `import { Child } from ${JSON.stringify(CHILD)};
     new Child(process.execPath, ['-e', ${JSON.stringify(chaincode)}], {}, console);
     console.log('launched');`,
  ]);
  const [[socket]] = await Promise.all([once(server, 'connection'), peer.waitFor(/launched/)]);
  onTestFinished(() => socket.destroy());
  const closed = once(socket.resume(), 'close');
  await peer.kill('SIGKILL');
  await expect(closed).resolves.toEqual([false]);
});
