import { PassThrough } from 'node:stream';
import type { Logger } from '../../../runtime/logging/logger.js';
import { logLines } from '../launch/child.js';
import type { Exit } from '../launch/child.js';
import type { Engine } from './engine.js';

const KEPT_OUTPUT_CHARS = 8_192;
/** How long the last of the output may lag behind the news of an exit. */
const OUTPUT_GRACE_MS = 2_000;

/**
 * Starts a container that has been created, with its output going to `logger` line by line.
 * `exited` rejects if the engine is lost or `signal` aborts, and leaves no connection open.
 */
export async function runContainer(
  engine: Engine,
  id: string,
  logger: Logger,
  signal: AbortSignal,
): Promise<{ exited: Promise<Exit> }> {
  const attachment = new AbortController();
  const output = new PassThrough();
  const logged = logLines(output, logger);
  let tail = '';
  output.on('data', (text: string) => (tail = (tail + text).slice(-KEPT_OUTPUT_CHARS)));
  const detach = (): void => attachment.abort(signal.reason);
  signal.addEventListener('abort', detach, { once: true });
  try {
    await engine.attach(id, output, attachment.signal);
    await engine.start(id, signal);
  } catch (error) {
    detach();
    throw error;
  }
  const exited = engine.wait(id, signal).then(async (status) => {
    const timer = setTimeout(detach, OUTPUT_GRACE_MS);
    await logged;
    clearTimeout(timer);
    const description = [`exit status ${status}`, tail.trim()].filter(Boolean).join(': ');
    return { status, description };
  });
  return { exited: exited.finally(detach) };
}
