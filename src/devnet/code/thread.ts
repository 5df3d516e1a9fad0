import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { Worker } from 'node:worker_threads';
import { logLines } from '../../peer/chaincode/launch/child.js';
import type { ChaincodeProcess } from '../../peer/chaincode/launch/launcher.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { USE_JOINED_LIBRARIES } from '../shim-libraries.js';

const EXIT_GRACE_MS = 2000;
const QUOTED_CHARS = 4096;
/** The project's own shim, and a way to ask it to end. In a thread, `exit` ends the thread alone. */
const PROGRAM = `
const { parentPort, workerData } = require('node:worker_threads');
parentPort.once('message', () => process.exit(0)).unref();
${USE_JOINED_LIBRARIES}
require('node:module').createRequire(workerData)('fabric-shim/cli.js');
`;

/** Runs a built Node project under the official shim in a thread, which cannot outlive the peer. */
export function startThread(
  folder: string,
  address: string,
  variables: Record<string, string>,
  logger: Logger,
): ChaincodeProcess {
  const worker = new Worker(PROGRAM, {
    eval: true,
    workerData: join(folder, 'package.json'),
    argv: ['start', '--peer.address', address],
    execArgv: [],
    env: { ...variables, CORE_MODULE_PATH: folder },
    stdout: true,
    stderr: true,
  });
  const ended = endOf(worker, logger);
  return { ended, stop: () => endThread(worker, ended) };
}

/** Logs the thread's output, and says how it ended. */
async function endOf(worker: Worker, logger: Logger): Promise<string> {
  let tail = '';
  const quote = (text: string): void => void (tail = (tail + text).slice(-QUOTED_CHARS));
  const outputs = [worker.stdout, worker.stderr].map((it) =>
    logLines(it.on('data', quote), logger),
  );
  worker.on('error', (error: unknown) => quote(`\n${stackOf(error)}`));
  const status = await new Promise<number>((resolve) => worker.on('exit', resolve));
  await Promise.all(outputs);
  const quoted = stripVTControlCharacters(tail).trim();
  return `exit status ${status}${quoted && `: ${quoted}`}`;
}

function stackOf(error: unknown): string {
  return (error instanceof Error && error.stack) || String(error);
}

/** By request if it will listen: `terminate` during an HTTP/2 read aborts the whole process. */
async function endThread(worker: Worker, ended: Promise<unknown>): Promise<void> {
  const force = setTimeout(() => void worker.terminate(), EXIT_GRACE_MS);
  worker.postMessage('exit');
  await ended;
  clearTimeout(force);
}
