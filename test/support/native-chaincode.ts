import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { startChaincodeHost } from './chaincode-host.js';
import { inProject } from './processes.js';
import { folderWith } from './runtime.js';

/** A contract that borrows this project's shim through NODE_PATH, so npm has nothing to fetch. */
export const INSPECTOR = {
  'index.js': readFileSync(inProject('test/peer/chaincode/fixtures/native.cjs')),
  'package.json': JSON.stringify({
    name: 'inspector',
    version: '1.0.0',
    main: 'index.js',
    scripts: { start: 'node "$NODE_PATH/fabric-shim/cli.js" start' },
  }),
};
export const NODE_PATH = inProject('node_modules');

/** A folder that every user may enter, of shell scripts that stand in for programs. */
export function programs(scripts = {}) {
  const files = Object.entries(scripts).map(([name, text]) => [name, `#!/bin/sh\n${text}\n`]);
  const folder = folderWith(Object.fromEntries(files));
  for (const name of ['.', ...Object.keys(scripts)]) chmodSync(join(folder, name), 0o755);
  return folder;
}

/** `tools` come first on the peer's PATH. */
export async function startNativeHost({ tools, native, env, settings, builder } = {}) {
  const host = await startChaincodeHost({
    builder,
    env: { PATH: `${programs(tools)}:${process.env.PATH}`, ...env },
    settings: { ...settings, chaincode: { native: { enabled: true, ...native } } },
  });
  onTestFinished(() => host.stop());
  return host;
}

/** Files by their place in a project, as a package holds them. */
export const inSrc = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`src/${name}`, text]));

/** An orphan that has ended stays in the process table until the host's init collects it. */
export function untilGone(pid) {
  const isGone = () => {
    try {
      process.kill(pid, 0);
      return (
        process.platform === 'linux' && /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
      );
    } catch {
      return true;
    }
  };
  return vi.waitUntil(isGone, { timeout: 30_000, interval: 20 });
}
