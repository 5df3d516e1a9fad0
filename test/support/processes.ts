// The built program, run as a user runs it. `npm test` builds it first.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const LEDGERD = inProject('bin/ledgerd.js');

/** Starts a program that is killed when the test ends. It inherits nothing but PATH. */
export function launch(command, args, { env = {}, cwd, keep = false } = {}) {
  const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  const kill = (signal = 'SIGKILL') => (child.kill(signal), ended);
  if (!keep) onTestFinished(() => kill());

  async function waitFor(pattern) {
    const seen = () => pattern.exec(output.stdout + output.stderr);
    await eventually(() => seen() ?? child.exitCode !== null);
    if (!seen()) throw new Error(`it ended without printing ${pattern}:\n${output.stderr}`);
    return seen();
  }
  return { ended, kill, waitFor, output };
}

export const launchLedgerd = (args, options) =>
  launch(process.execPath, [LEDGERD, ...args], options);

/** Resolves to the output of a program that must succeed. */
export async function succeed(command, args, options) {
  const result = await launch(command, args, { ...options, keep: true }).ended;
  if (result.code !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${result.stderr}`);
  return result;
}

export const eventually = (condition) => vi.waitUntil(condition, { timeout: 50_000, interval: 20 });

// Below the kernel's ephemeral range, so that nothing else takes a port while its node is down.
// Each of vitest's workers has a range of its own, and so as a rule has each run of vitest.
const RANGE = 200;
const FIRST_PORT =
  12_000 + ((process.ppid * 7 + Number(process.env.VITEST_POOL_ID ?? 0)) % 100) * RANGE;
let portsTried = 0;

export async function freePort() {
  for (;;) {
    const port = FIRST_PORT + (portsTried++ % RANGE);
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) {
      await once(server.close(), 'close');
      return port;
    }
  }
}
