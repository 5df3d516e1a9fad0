// One seed: a cluster under load and faults, and then in peace, where it must make progress.
import { Clock } from '../clock.js';
import { CALM, Network } from '../network.js';
import { Random } from '../random.js';
import { type Consenter, TICK_MS, type World } from './consenter.js';
import { History, Violation } from './history.js';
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

export interface Outcome {
  /** What went wrong, and when. */
  readonly failure: string | undefined;
  /** How often each kind of event happened. */
  readonly counts: Map<string, number>;
}

export async function simulate(seed: number, trace?: (line: string) => void): Promise<Outcome> {
  const counts = new Map<string, number>();
  const world = createWorld(seed, (kind, detail) => {
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    trace?.(`${String(world.clock.now).padStart(6)} ms  ${kind}: ${detail}`);
  });
  const { clock, random, history } = world;
  const operator = new Operator(world);
  repeat(world, random.pick([1, 3, 6]) * TICK_MS, () => operator.order());
  try {
    await runFaults(world, operator);
    await runPeace(world, operator);
  } catch (error) {
    const what = error instanceof Violation ? error.message : (error as Error).stack;
    return { failure: `seed ${seed}, at ${clock.now} ms: ${what}`, counts };
  }
  return { failure: undefined, counts: counts.set('block', history.tip.number) };
}

function createWorld(seed: number, note: World['note']): World {
  const [clock, random] = [new Clock(), new Random(seed)];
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
  const [network, history] = [new Network(clock, random), new History(founders)];
  return { clock, random, network, history, tuning, note, stalls: 0, onPromise: () => undefined };
}

/** Each seed has its own mix, since some bugs hide when every fault is on. */
async function runFaults(world: World, operator: Operator): Promise<void> {
  const { clock, random, network } = world;
  const rate = (): number => random.pick([0, 0.02, 0.15]);
  const weights = FAULTS.map((fault) => random.pick(fault === 'blackOut' ? [0, 0, 1] : [0, 1, 3]));
  const faults = FAULTS.flatMap((fault, at) => Array<typeof fault>(weights[at]).fill(fault));
  const treachery = random.pick([0, 0, 0.01, 0.05]);
  let stormy = true;
  network.weather = { loss: rate(), duplication: rate(), straggling: rate() };
  world.stalls = rate();
  world.onPromise = (consenter) => {
    if (!stormy || !random.chance(treachery)) return;
    clock.after(random.between(0, 20), () => operator.crash(consenter));
  };
  repeat(world, random.pick([4, 10, 20]) * TICK_MS, () => {
    if (stormy) operator[random.pick([...faults, 'heal'] as const)]();
  });
  await clock.run(FAULTY_TICKS * TICK_MS);
  stormy = false;
  network.weather = CALM;
  world.stalls = 0;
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

function repeat(world: World, longestPause: number, action: () => void): void {
  world.clock.after(world.random.between(1, longestPause), () => {
    action();
    repeat(world, longestPause, action);
  });
}
