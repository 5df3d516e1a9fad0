// What the simulations of all protocols have in common.
import { Clock } from './clock.js';
import { CALM, Network } from './network.js';
import { Random } from './random.js';

export const TICK_MS = 100;

export class Violation extends Error {
  override readonly name = 'Violation';
}

export interface Surroundings {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: Network;
  /** The probability that a write to a disk or a ledger is slow. */
  stalls: number;
  /** Counts an event of a kind, and traces it. */
  note(kind: string, detail: string): void;
}

export interface Outcome {
  /** What went wrong, and when. */
  readonly failure: string | undefined;
  /** How often each kind of event happened. */
  readonly counts: Map<string, number>;
}

export type Trace = (line: string) => void;

/** Runs a scenario, which throws to fail and otherwise returns how many blocks it ordered. */
export async function runSeed(
  seed: number,
  trace: Trace | undefined,
  scenario: (surroundings: Surroundings) => Promise<number>,
): Promise<Outcome> {
  const [clock, random, counts] = [new Clock(), new Random(seed), new Map<string, number>()];
  const note = (kind: string, detail: string): void => {
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    trace?.(`${String(clock.now).padStart(6)} ms  ${kind}: ${detail}`);
  };
  const network = new Network(clock, random);
  try {
    const blocks = await scenario({ clock, random, network, note, stalls: 0 });
    return { failure: undefined, counts: counts.set('block', blocks) };
  } catch (error) {
    const what = error instanceof Violation ? error.message : (error as Error).stack;
    return { failure: `seed ${seed}, at ${clock.now} ms: ${what}`, counts };
  }
}

export function repeat(world: Surroundings, longestPause: number, action: () => void): void {
  world.clock.after(world.random.between(1, longestPause), () => {
    action();
    repeat(world, longestPause, action);
  });
}

/** Picks how often messages are lost, doubled and late, and how often disks stall. */
export function worsenWeather(world: Surroundings): void {
  const rate = (): number => world.random.pick([0, 0.02, 0.15]);
  world.network.weather = { loss: rate(), duplication: rate(), straggling: rate() };
  world.stalls = rate();
}

export function calmWeather(world: Surroundings): void {
  world.network.weather = CALM;
  world.stalls = 0;
}

/** Cuts these nodes off from the rest, in one direction or both. */
export function isolate({ random, network, note }: Surroundings, side: ReadonlySet<bigint>): void {
  const cuts = random.pick(['both ways', 'both ways', 'inwards', 'outwards']);
  note('partition', `nodes ${[...side].join(',')}, ${cuts}`);
  network.partition(
    (from, to) =>
      side.has(from) !== side.has(to) && cuts !== (side.has(from) ? 'inwards' : 'outwards'),
  );
}
