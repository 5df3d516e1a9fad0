import type { Progress } from '../../admin/ledger/progress.js';
import type { Logging } from '../../runtime/logging/logger.js';
import { loggingFromEnv } from '../../runtime/logging/logging.js';
import type { CliContext } from '../context.js';
import { statusLine } from '../display/progress.js';

const REDRAW_EVERY_MS = 100;
const REPORT_EVERY_MS = 10_000;

/** Shows progress on standard error: in place on a terminal, and elsewhere as a line now and then. */
export async function withProgress<T>(
  { env, stderr }: CliContext,
  work: (progress: Progress, logging: Logging) => Promise<T>,
): Promise<T> {
  const line = statusLine(stderr, env.TERM);
  const write = (text: string): void => {
    line?.clear();
    stderr.write(text);
  };
  let shownAt = performance.now();
  const progress = (step: string): void => {
    if (performance.now() - shownAt < (line ? REDRAW_EVERY_MS : REPORT_EVERY_MS)) return;
    shownAt = performance.now();
    if (line) line.show(step);
    else stderr.write(`${step}\n`);
  };
  try {
    return await work(progress, loggingFromEnv(env, { write }));
  } finally {
    line?.clear();
  }
}
