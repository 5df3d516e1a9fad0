// The metrics of the process, under the names that Prometheus's Go and Node.js clients give them.
import { readdirSync, readFileSync } from 'node:fs';
import { getHeapStatistics } from 'node:v8';
import type { Metrics } from '../metrics.js';

/** Rare enough to cost an idle node nothing. */
const LAG_PROBE_MS = 100;
const LAG_BUCKETS_SECONDS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

type Reading = readonly [name: string, help: string, read: () => number | undefined];

const GAUGES: readonly Reading[] = [
  [
    'process_start_time_seconds',
    'When the process began, since 1970.',
    () => performance.timeOrigin / 1000,
  ],
  ['process_resident_memory_bytes', 'Memory in use.', () => process.memoryUsage.rss()],
  [
    'process_virtual_memory_bytes',
    'Address space in use. Linux only.',
    () => procNumber('status', /^VmSize:\s*(\d+)/m, 1024),
  ],
  [
    'process_open_fds',
    'Open files and sockets. Linux only.',
    () => fromProc(() => readdirSync('/proc/self/fd').length - 1),
  ],
  [
    'process_max_fds',
    'The limit on open files and sockets. Linux only.',
    () => procNumber('limits', /^Max open files\s*(\d+)/m, 1),
  ],
  [
    'nodejs_heap_size_used_bytes',
    'The JavaScript heap in use.',
    () => getHeapStatistics().used_heap_size,
  ],
  [
    'nodejs_heap_size_total_bytes',
    'The JavaScript heap allocated.',
    () => getHeapStatistics().total_heap_size,
  ],
  [
    'nodejs_heap_size_limit_bytes',
    'The heap size at which the process dies.',
    () => getHeapStatistics().heap_size_limit,
  ],
  [
    'nodejs_external_memory_bytes',
    'Buffers, which lie outside the heap.',
    () => getHeapStatistics().external_memory,
  ],
];

const COUNTERS: readonly Reading[] = [
  ['process_cpu_seconds_total', 'Processor time, of all threads.', cpuSeconds],
  [
    'ledgerd_event_loop_busy_seconds_total',
    'Time that the main thread was at work. At a rate of 1 it is saturated.',
    () => performance.eventLoopUtilization().active / 1000,
  ],
];

/** Returns the function that stops measuring. */
export function defineProcessMetrics(metrics: Metrics): () => void {
  for (const [name, help, read] of GAUGES) {
    if (read() === undefined) continue;
    const gauge = metrics.gauge({ name, help }).with({});
    metrics.beforeScrape(() => {
      const value = read();
      if (value !== undefined) gauge.set(value);
    });
  }
  for (const [name, help, read] of COUNTERS) {
    const counter = metrics.counter({ name, help }).with({});
    let reported = 0;
    metrics.beforeScrape(() => {
      const total = Math.max(read() ?? 0, reported);
      counter.add(total - reported);
      reported = total;
    });
  }
  return probeEventLoop(metrics);
}

/** A histogram rather than a gauge, which would miss the stalls between two scrapes. */
function probeEventLoop(metrics: Metrics): () => void {
  const lag = metrics
    .histogram({
      name: 'ledgerd_event_loop_lag_seconds',
      help: 'How long work waits for the main thread, probed ten times a second.',
      buckets: LAG_BUCKETS_SECONDS,
    })
    .with({});
  let lastMs = performance.now();
  const timer = setInterval(() => {
    const nowMs = performance.now();
    lag.observe(Math.max(nowMs - lastMs - LAG_PROBE_MS, 0) / 1000);
    lastMs = nowMs;
  }, LAG_PROBE_MS).unref();
  // So that the series is there from the first scrape.
  lag.observe(0);
  return () => clearInterval(timer);
}

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

function procNumber(file: string, pattern: RegExp, scale: number): number | undefined {
  const digits = fromProc(() => pattern.exec(readFileSync(`/proc/self/${file}`, 'latin1'))?.[1]);
  return digits === undefined ? undefined : Number(digits) * scale;
}

/** Other systems have no /proc, and a process that is out of descriptors cannot open it. */
function fromProc<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
