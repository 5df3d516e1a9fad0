// What `ledgerd bench` shows while it runs, and afterwards.
import type { Writable } from 'node:stream';
import type { Extent } from '../../admin/bench/run.js';
import type { BenchReport } from '../../admin/bench/tally.js';
import { type MaybeTerminal, statusLine } from '../display/progress.js';

const BAR_COLUMNS = 16;
const SECONDS_BETWEEN_LINES = 2;

export interface Progress {
  readonly show: (soFar: BenchReport) => void;
  readonly clear: () => void;
}

/** One line that is redrawn on a terminal, and a new line every few seconds elsewhere. */
export function progressOn(
  stream: MaybeTerminal,
  term: string | undefined,
  extent: Extent,
): Progress {
  const line = statusLine(stream, term);
  if (!line) return progressInLines(stream, extent);
  return {
    show(soFar) {
      const filled = Math.floor(shareDone(soFar, extent) * BAR_COLUMNS);
      line.show(`${'█'.repeat(filled).padEnd(BAR_COLUMNS, '░')} ${status(soFar, extent)}`);
    },
    clear: line.clear,
  };
}

export function summary(report: BenchReport): string {
  const { succeeded, failed, seconds, perSecond, latencyMs, failures } = report;
  const latencies = Object.entries(latencyMs ?? {}).map(([name, ms]) => `${name} ${ms.toFixed(1)}`);
  const lines = [
    `Calls       ${succeeded} succeeded and ${failed} failed in ${seconds.toFixed(1)} s`,
    `Throughput  ${perSecond.toFixed(1)} per second`,
    ...(latencyMs ? [`Latency ms  ${latencies.join('  ')}`] : []),
    ...failures.map(
      ({ count, step, code, example }) =>
        `Failed      ${count} at ${step} with ${code}, such as ${JSON.stringify(example)}`,
    ),
  ];
  return `${lines.join('\n')}\n`;
}

function progressInLines(stream: Writable, extent: Extent): Progress {
  let due = SECONDS_BETWEEN_LINES;
  return {
    show(soFar) {
      if (soFar.seconds < due) return;
      due = Math.floor(soFar.seconds) + SECONDS_BETWEEN_LINES;
      stream.write(`${status(soFar, extent)}\n`);
    },
    clear: () => undefined,
  };
}

function shareDone({ succeeded, failed, seconds }: BenchReport, extent: Extent): number {
  if ('count' in extent) return (succeeded + failed) / extent.count;
  return Math.min(1, (seconds * 1000) / extent.durationMs);
}

function status(soFar: BenchReport, extent: Extent): string {
  const { succeeded, failed, perSecond, latencyMs } = soFar;
  const percent = String(Math.floor(shareDone(soFar, extent) * 100)).padStart(3);
  const counts = `${percent}%  ${succeeded} ok  ${failed} failed  ${perSecond.toFixed(0)}/s`;
  if (!latencyMs) return counts;
  return `${counts}  p50 ${latencyMs.p50.toFixed(0)} ms  p99 ${latencyMs.p99.toFixed(0)} ms`;
}
