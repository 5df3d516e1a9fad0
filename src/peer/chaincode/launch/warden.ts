import { spawn } from 'node:child_process';

/** Waits for a line. If its input ends without one, the peer is gone: it ends process group $1. */
const SCRIPT = `
read -r dismissed && exit
kill -s TERM -- "-$1"
seconds=$2
while [ $((seconds -= 1)) -ge 0 ]; do sleep 1; kill -s 0 -- "-$1" || exit; done
kill -s KILL -- "-$1"`;

/**
 * Has a process group ended if the peer is killed, and gives the function that calls this off.
 * Left with nobody to read its output, the official Node shim logs that failure in an endless loop.
 */
export function watchOverGroup(groupId: number, graceMs: number): () => Promise<void> {
  const args = ['-c', SCRIPT, 'ledgerd-warden', String(groupId), String(Math.ceil(graceMs / 1000))];
  const warden = spawn('/bin/sh', args, {
    env: {},
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // A host without a shell runs the group unwatched.
  const gone = new Promise((resolve) => warden.on('error', resolve).on('close', resolve));
  if (warden.pid === undefined) return () => Promise.resolve();
  warden.stdin.on('error', () => undefined);
  return async () => {
    warden.stdin.end('\n');
    await gone;
  };
}
