// What the fuzz tests share: the size and seed of a run, and what counts as a failure.
import { writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GCProfiler } from 'node:v8';
import { crc32 } from 'node:zlib';
import { Random } from '../simulation/random.js';

const isLongRun = process.env.npm_lifecycle_event === 'fuzz';
export const SCALE = Number(process.env.FUZZ_SCALE ?? (isLongRun ? 10 : 1));
const SEED = Number(process.env.FUZZ_SEED ?? 1);
export const TIMEOUT_MS = 90_000 * SCALE;

/** What V8 and Node say about a bug, as opposed to what ledgerd says about bad input. */
export const BUG =
  /Cannot (read|set) propert|Cannot (convert|destructure|mix)|is not (a function|iterable)|Maximum call stack|Invalid (array|string|typed array) length|Invalid time value|The (value of )?"\w+" (argument|is out of range)|outside buffer bounds|cannot be converted to a BigInt/;

/** Each target has its own sequence, so that it can be run alone. */
export const randomFor = (name: string) => new Random(SEED ^ crc32(name));

/** Keys and nonces differ from run to run, so a failure keeps the exact input. */
export function failure(name: string, input: Buffer, cause: unknown) {
  const file = join(tmpdir(), `ledgerd-fuzz-${crc32(input).toString(16)}`);
  writeFileSync(file, input);
  const problem = String(cause).slice(0, 300);
  return new Error(`${name}, FUZZ_SEED=${SEED}: ${problem}\nThe input is in ${file}`, { cause });
}

/** By how many bytes the heap rose at most during `work`. It is fullest just before a collection. */
export async function heapGrowth(work: () => unknown) {
  let lowest = process.memoryUsage().heapUsed;
  let growth = 0;
  const profiler = new GCProfiler();
  profiler.start();
  await work();
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    growth = Math.max(growth, beforeGC.heapStatistics.usedHeapSize - lowest);
    lowest = Math.min(lowest, afterGC.heapStatistics.usedHeapSize);
  }
  return Math.max(growth, process.memoryUsage().heapUsed - lowest);
}

/** One parser. */
export interface Target {
  /** Each must be accepted. */
  seeds: (Buffer | string)[];
  /** `dir` is a folder for the parsers that read files. */
  parse(input: Buffer, dir: string): unknown;
  /** `Error` itself stands for no subclass. */
  refusals?: (abstract new (...args: never[]) => Error)[];
  /** For a slow parser, the part of the usual number of inputs that it gets. */
  share?: number;
}
