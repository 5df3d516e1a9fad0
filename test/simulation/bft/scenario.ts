// One seed: a cluster with traitors under load and faults, and then in peace, where it must order.
import { bftFaults } from '../../../src/channel/orderer.js';
import type { Settings } from '../../../src/orderer/consensus/bft/core/membership.js';
import type { Random } from '../random.js';
import {
  calmWeather,
  type Outcome,
  repeat,
  runSeed,
  type Surroundings,
  TICK_MS,
  type Trace,
  Violation,
  worsenWeather,
} from '../world.js';
import { VICTIM } from './cabal.js';
import { Cluster } from './cluster.js';

const FAULTY_TICKS = 80;
const PEACEFUL_TICKS = 1200;
const PROBES = 2;
const FAULTS = [
  'crash',
  'blackOut',
  'partition',
  'muffle',
  'loseKey',
  'reconfigure',
  'heal',
] as const;

export function simulate(seed: number, trace?: Trace): Promise<Outcome> {
  return runSeed(seed, trace, async (surroundings) => {
    const cluster = createCluster(surroundings, trace);
    const { history, traitors } = cluster.world;
    await runFaults(cluster);
    await runPeace(cluster);
    history.checkNoRivalBlock(traitors);
    return history.tip.number;
  });
}

function createCluster(surroundings: Surroundings, trace: Trace | undefined): Cluster {
  const { random, clock, note } = surroundings;
  const nodes = Array.from({ length: random.pick([4, 4, 7]) }, (_, at) => BigInt(at + 1));
  const most = bftFaults(nodes.length);
  // The first leaders are traitors more than their share.
  const suspects = random.shuffled(random.chance(0.5) ? nodes.slice(0, most + 1) : nodes);
  const traitors = suspects.slice(0, random.chance(0.85) ? most : random.between(0, most - 1));
  const settings = pickSettings(random);
  note(`${nodes.length} nodes, ${traitors.length} lying`, `traitors [${traitors}]`);
  note(`rotation ${settings.decisionsPerLeader > 0 ? 'on' : 'off'}`, JSON.stringify(settings));
  const log =
    trace && ((line: string): void => trace(`${String(clock.now).padStart(6)} ms  ${line}`));
  return new Cluster(surroundings, { nodes, settings, verificationSequence: 0n }, traitors, log);
}

function pickSettings(random: Random): Settings {
  return {
    requestBatchMaxCount: random.pick([1, 3, 10]),
    requestBatchMaxBytes: random.pick([30, 1000]),
    requestBatchMaxIntervalMs: random.pick([10, 150]),
    requestPoolSize: random.pick([4, 100]),
    requestMaxBytes: 1000,
    requestForwardTimeoutMs: 3 * TICK_MS,
    requestComplainTimeoutMs: random.pick([6, 12]) * TICK_MS,
    requestAutoRemoveTimeoutMs: random.pick([30, 100]) * TICK_MS,
    viewChangeResendIntervalMs: random.pick([4, 8]) * TICK_MS,
    viewChangeTimeoutMs: random.pick([10, 20]) * TICK_MS,
    leaderHeartbeatTimeoutMs: random.pick([10, 15]) * TICK_MS,
    leaderHeartbeatCount: 3,
    collectTimeoutMs: random.pick([3, 10, 10]) * TICK_MS,
    syncOnStart: random.chance(0.5),
    speedUpViewChange: random.chance(0.5),
    decisionsPerLeader: random.pick([0, 0, 1, 3]),
  };
}

/** Each seed has its own mix, since some bugs hide when every fault is on. */
async function runFaults(cluster: Cluster): Promise<void> {
  const { world, cabal } = cluster;
  const { clock, random } = world;
  const weights = FAULTS.map((fault) => random.pick(fault === 'blackOut' ? [0, 0, 1] : [0, 1, 3]));
  const faults = FAULTS.flatMap((fault, at) => Array<typeof fault>(weights[at]).fill(fault));
  let stormy = true;
  const often = (ticks: number, action: () => void): void =>
    repeat(world, ticks * TICK_MS, () => stormy && action());
  worsenWeather(world);
  cluster.treachery = random.pick([0, 0, 0.01, 0.05]);
  often(random.pick([6, 12, 24]), () => cluster[random.pick([...faults, 'heal'] as const)]());
  often(random.pick([8, 16]), () => {
    cluster.submit(cluster.newRequest(random.pick([VICTIM, 'client'])), random.pick([0.4, 1, 1]));
  });
  // The first leaders, where the traitors are, should meet a round that was left half done.
  if (random.chance(0.4)) clock.after(4 * TICK_MS, () => cluster.muffle());
  often(60, () => cabal.replot());
  repeat(world, 4 * TICK_MS, () => cluster.admitNewMembers());
  repeat(world, 3 * TICK_MS, () => cabal.meddle(random.pick(cluster.consenters)));
  await clock.run(FAULTY_TICKS * TICK_MS);
  stormy = false;
  cluster.treachery = 0;
  calmWeather(world);
  cluster.heal();
}

/** Every honest member must come to hold new requests of the victim, whatever the traitors do. */
async function runPeace(cluster: Cluster): Promise<void> {
  const { clock, random, history, note } = cluster.world;
  const reforms = random.chance(0.3);
  if (reforms) cluster.cabal.reform();
  note(
    reforms ? 'peace, traitors reform' : 'peace, traitors go on',
    `at block ${history.tip.number}`,
  );
  const end = clock.now + PEACEFUL_TICKS * TICK_MS;
  for (let probe = 0; probe < PROBES; probe++) {
    const request = cluster.newRequest(VICTIM);
    while (!isEverywhere(cluster, request)) {
      if (clock.now >= end) throw stalled(cluster, request);
      // A censor with other work to do looks like a good leader.
      cluster.submit(history.ordered.has(request) ? cluster.newRequest('client') : request);
      if (random.chance(0.3)) cluster.submit(cluster.newRequest('client'));
      await clock.run(4 * TICK_MS);
    }
  }
}

function isEverywhere({ world, members }: Cluster, request: string): boolean {
  const { ordered, tip } = world.history;
  const number = ordered.get(request) ?? Infinity;
  const isComplete = members.length === tip.membership.nodes.length;
  return isComplete && members.every((node) => !node.honest || node.tip.number >= number);
}

function stalled({ members }: Cluster, request: string): Violation {
  const nodes = members.map(
    ({ id, honest, tip, status }) =>
      `${honest ? 'node' : 'traitor'} ${id} has block ${tip.number} in view ${status?.view}` +
      (status?.nextView === status?.view ? '' : `, asking for ${status?.nextView}`),
  );
  return new Violation(`progress once faults stop: awaiting ${request}, ${nodes.join('; ')}`);
}
