// Puts load on any Fabric network, through one peer's Gateway service.
import { setImmediate } from 'node:timers/promises';
import { buildProposal } from '../../wire/proposal.js';
import { type PeerAccess, withConnection } from '../peer/connection.js';
import { type BenchMode, CallFailure, evaluate, submit } from './calls.js';
import { type BenchReport, Tally } from './tally.js';
import { argumentMaker, type Templates } from './template.js';

const PROGRESS_INTERVAL_MS = 250;

/** So many calls, or as many as can be started in so long. */
export type Extent = { readonly count: number } | { readonly durationMs: number };

export interface BenchTarget extends PeerAccess {
  readonly channelId: string;
  readonly chaincodeName: string;
}

export interface BenchPlan extends Templates {
  readonly mode: BenchMode;
  readonly extent: Extent;
  /** How many calls are in flight. Each that ends is followed by another. */
  readonly concurrency: number;
  /** Calls that are made first and not measured. There is always one. */
  readonly warmup: number;
  /** For each request to the gateway. */
  readonly timeoutMs: number;
  /** No more calls are started. Those in flight are awaited and counted. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((soFar: BenchReport) => void) | undefined;
}

type Call = () => Promise<unknown>;

/** Throws if the very first call fails. Later failures are counted in the report. */
export function runBench(target: BenchTarget, plan: BenchPlan): Promise<BenchReport> {
  const { peer, signer, channelId, chaincodeName } = target;
  const { mode, timeoutMs, warmup } = plan;
  const send = mode === 'submit' ? submit : evaluate;
  const argumentsOf = argumentMaker(plan);
  return withConnection(peer, async (client) => {
    let number = 0;
    const call: Call = () => {
      const request = { channelId, chaincodeName, args: argumentsOf(number++) };
      return send({ client, signer, timeoutMs }, buildProposal(request, signer));
    };
    await tryOnce(call);
    await measure(call, { ...plan, extent: { count: warmup - 1 }, onProgress: undefined });
    return measure(call, plan);
  });
}

async function tryOnce(call: Call): Promise<void> {
  try {
    await call();
  } catch (cause) {
    if (!(cause instanceof CallFailure)) throw cause;
    const { step, code, message } = cause;
    throw new Error(`the first call failed at ${step} with ${code}: ${message}`, { cause });
  }
}

async function measure(call: Call, plan: BenchPlan): Promise<BenchReport> {
  const { extent, concurrency, signal, onProgress } = plan;
  const tally = new Tally();
  const deadline = 'durationMs' in extent ? performance.now() + extent.durationMs : Infinity;
  let left = 'count' in extent ? extent.count : Infinity;
  const keepCalling = async (): Promise<void> => {
    while (!signal?.aborted && performance.now() < deadline && left-- > 0) await time(call, tally);
  };
  const ticker = setInterval(() => onProgress?.(tally.report()), PROGRESS_INTERVAL_MS);
  try {
    await Promise.all(Array.from({ length: concurrency }, keepCalling));
    return tally.report();
  } finally {
    left = 0;
    clearInterval(ticker);
  }
}

async function time(call: Call, tally: Tally): Promise<void> {
  const started = performance.now();
  try {
    await call();
    tally.succeeded(performance.now() - started);
  } catch (error) {
    if (!(error instanceof CallFailure)) throw error;
    tally.failed(error);
    // Without a connection a call fails with no I/O, and a loop of them would shut out signals.
    await setImmediate();
  }
}
