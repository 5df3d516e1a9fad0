// Runs `ledgerd channel config` in this process, in a folder that holds each admin's MSP folder.
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { main } from '../../src/cli/main.js';
import type { TestOrganization } from './organizations.js';

export async function ledgerd(cwd: string, args: string[], env: Record<string, string> = {}) {
  const output = { stdout: '', stderr: '' };
  const sink = (name: keyof typeof output) =>
    new Writable({
      write: (chunk: Buffer, _, done) => ((output[name] += chunk.toString()), done()),
    });
  const streams = { stdin: new PassThrough(), stdout: sink('stdout'), stderr: sink('stderr') };
  // No core.yaml is found, unless the test gives one.
  const code = await main(args, { env: { FABRIC_CFG_PATH: cwd, ...env }, cwd, ...streams });
  return { code, ...output };
}

/** The command as one organisation's admin types it, with `flags` after every verb's own. */
export function adminOf(org: TestOrganization, cwd: string, flags: string[]) {
  const dir = org.writeMspFolder(join(cwd, `${org.mspId}-admin`), org.admin);
  const identity = ['--mspDir', dir, '--mspID', org.mspId];
  const run = (args: string[]) =>
    ledgerd(cwd, ['channel', 'config', ...args, ...identity, ...flags]);
  return {
    dir,
    cosigner: `--cosigner=${org.mspId}=${dir}`,
    async does(...args: string[]) {
      const { code, stdout, stderr } = await run(args);
      if (code !== 0) throw new Error(stdout + stderr);
      return stdout;
    },
    async fails(...args: string[]) {
      const { code, stdout, stderr } = await run(args);
      if (code === 0) throw new Error(`it succeeded: ${stdout}`);
      return stdout + stderr;
    },
  };
}
