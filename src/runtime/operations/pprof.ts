// V8's profiles in the format that `go tool pprof` and continuous profilers read.
import type { HeapProfiler, Profiler, Runtime } from 'node:inspector';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import * as pprof from 'pprof-format';

type Measure = readonly [type: string, unit: string];

const SAMPLES: Measure = ['samples', 'count'];
const CPU: Measure = ['cpu', 'nanoseconds'];

export function cpuPprof(profile: Profiler.Profile, intervalMicroseconds: number): Promise<Buffer> {
  const { nodes, samples = [], startTime, endTime } = profile;
  const period = intervalMicroseconds * 1000;
  const hits = new Map<number, number>();
  for (const id of samples) hits.set(id, (hits.get(id) ?? 0) + 1);
  const builder = new ProfileBuilder();
  // The callers of each node, nearest first. V8 lists a node before its children.
  const callers = new Map<number, readonly number[]>();
  for (const { id, callFrame, children = [] } of nodes) {
    const above = callers.get(id);
    const stack = above ? [builder.location(callFrame), ...above] : [];
    for (const child of children) callers.set(child, stack);
    const count = hits.get(id);
    if (count && callFrame.functionName !== '(idle)') builder.add(stack, [count, count * period]);
  }
  return builder.encode([SAMPLES, CPU], CPU, period, Math.round((endTime - startTime) * 1000));
}

export function heapPprof(
  profile: HeapProfiler.SamplingHeapProfile,
  intervalBytes: number,
): Promise<Buffer> {
  const builder = new ProfileBuilder();
  const visit = (node: HeapProfiler.SamplingHeapProfileNode, above: readonly number[]): void => {
    const stack = [builder.location(node.callFrame), ...above];
    if (node.selfSize > 0) builder.add(stack, [node.selfSize]);
    for (const child of node.children) visit(child, stack);
  };
  for (const child of profile.head.children) visit(child, []);
  return builder.encode([['inuse_space', 'bytes']], ['space', 'bytes'], intervalBytes, 0);
}

class ProfileBuilder {
  readonly #strings = new pprof.StringTable();
  readonly #ids = new Map<string, number>();
  readonly #functions: pprof.Function[] = [];
  readonly #locations: pprof.Location[] = [];
  readonly #samples: pprof.Sample[] = [];

  /** V8 places a frame where its function begins, so the two share an ID. */
  location({ functionName, url, lineNumber, columnNumber }: Runtime.CallFrame): number {
    const key = `${functionName} ${url}:${lineNumber}:${columnNumber}`;
    const known = this.#ids.get(key);
    if (known) return known;
    const id = this.#ids.size + 1;
    const line = lineNumber + 1;
    // pprof merges functions of one name, and drops whatever a name has in brackets.
    const text = functionName.replace(/^\((.*)\)$/, '$1') || `${url.replace(/.*\//, '')}:${line}`;
    const name = this.#strings.dedup(text);
    const filename = this.#strings.dedup(url.replace(/^file:\/\//, ''));
    this.#ids.set(key, id);
    this.#functions.push(new pprof.Function({ id, name, filename, startLine: line }));
    this.#locations.push(
      new pprof.Location({ id, line: [new pprof.Line({ functionId: id, line })] }),
    );
    return id;
  }

  add(stack: readonly number[], value: number[]): void {
    this.#samples.push(new pprof.Sample({ locationId: [...stack], value }));
  }

  encode(
    measures: readonly Measure[],
    periodType: Measure,
    period: number,
    durationNanos: number,
  ): Promise<Buffer> {
    const valueType = ([type, unit]: Measure): pprof.ValueType =>
      new pprof.ValueType({ type: this.#strings.dedup(type), unit: this.#strings.dedup(unit) });
    const profile = new pprof.Profile({
      sampleType: measures.map(valueType),
      periodType: valueType(periodType),
      period,
      durationNanos,
      timeNanos: BigInt(Date.now()) * 1_000_000n - BigInt(durationNanos),
      sample: this.#samples,
      location: this.#locations,
      function: this.#functions,
      stringTable: this.#strings,
    });
    return promisify(gzip)(profile.encode());
  }
}
