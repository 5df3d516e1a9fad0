// One seed: a cluster under load and faults, and then in peace, where it must make progress.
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
import type { Consenter, World } from './consenter.js';
import { History } from './history.js';
import { isSameSet, Operator } from './operator.js';

const FAULTY_TICKS = 120;
const PEACEFUL_TICKS = 400;
const FAULTS = [
  'crash',
  'blackOut',
  'partition',
  'heal',
  'transfer',
  'changeMembers',
  'wipe',
] as const;

export function simulate(seed: number, trace?: Trace): Promise<Outcome> {
  return runSeed(seed, trace, async (surroundings) => {
    const world = createWorld(surroundings);
    const operator = new Operator(world);
    repeat(world, world.random.pick([1, 3, 6]) * TICK_MS, () => operator.order());
    await runFaults(world, operator);
    await runPeace(world, operator);
    return world.history.tip.number;
  });
}

function createWorld(surroundings: Surroundings): World {
  const { random } = surroundings;
  const size = random.pick([1, 2, 3, 3, 3, 3, 4, 5, 5]);
  const founders = Array.from({ length: size }, (_, at) => BigInt(at + 1));
  const tuning = {
    electionTicks: random.between(4, 6),
    heartbeatTicks: 1,
    maxInflightMessages: random.pick([1, 2, 5]),
    maxMessageBytes: random.pick([1, 150, 10_000]),
    segmentBytes: random.pick([300, 2000]),
    maxBacklogBytes: random.pick([100, 10_000, 10_000]),
    snapshotBytes: random.pick([50, 300, 10_000]),
  };
  return { ...surroundings, history: new History(founders), tuning, onPromise: () => undefined };
}

/** Each seed has its own mix, since some bugs hide when every fault is on. */
async function runFaults(world: World, operator: Operator): Promise<void> {
  const { clock, random } = world;
  const weights = FAULTS.map((fault) => random.pick(fault === 'blackOut' ? [0, 0, 1] : [0, 1, 3]));
  const faults = FAULTS.flatMap((fault, at) => Array<typeof fault>(weights[at]).fill(fault));
  const treachery = random.pick([0, 0, 0.01, 0.05]);
  let stormy = true;
  worsenWeather(world);
  world.onPromise = (consenter) => {
    if (!stormy || !random.chance(treachery)) return;
    clock.after(random.between(0, 20), () => operator.crash(consenter));
  };
  repeat(world, random.pick([4, 10, 20]) * TICK_MS, () => {
    if (stormy) operator[random.pick([...faults, 'heal'] as const)]();
  });
  await clock.run(FAULTY_TICKS * TICK_MS);
  stormy = false;
  calmWeather(world);
  operator.heal();
}

/** Every member must come to hold a block ordered after the faults, and be a whole voter. */
async function runPeace({ clock, history }: World, operator: Operator): Promise<void> {
  const goal = history.chain.length + 3;
  const isWell = ({ replica, ledger, status }: Consenter): boolean =>
    ledger.length >= goal &&
    replica !== undefined &&
    !status?.recovery &&
    isSameSet(status?.voters ?? [], history.tip.members);
  for (let tick = 0; tick < PEACEFUL_TICKS; tick++) {
    await clock.run(TICK_MS);
    if (tick === PEACEFUL_TICKS / 2) operator.rejoinOutdated();
    const { members } = operator;
    if (members.length === history.tip.members.length && members.every(isWell)) return;
  }
  const nodes = operator.members.map(
    ({ id, ledger, status }) =>
      `node ${id} is a ${status?.role} in term ${status?.term} at height ${ledger.length}` +
      (status?.recovery ? `, ${status.recovery.phase}` : ''),
  );
  throw new Violation(`progress once faults stop: awaiting height ${goal}, ${nodes.join('; ')}`);
}
