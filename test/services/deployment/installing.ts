// Getting ledgerd from a copy of the sources that has nothing installed or built. This needs the
// npm registry.
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { inProject, launch, succeed } from '../../support/processes.js';
import { folderWith } from '../../support/runtime.js';

// What `npm run` sets would point the npm of these tests back at the checkout.
const OF_THIS_RUN =
  /^npm_(package_|lifecycle_|config_(local_|global_)?prefix$)|^(INIT_CWD|NODE_ENV)$/;
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_THIS_RUN.test(name))),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ''),
  // As on a machine without a compiler, where npm leaves pkcs11js out.
  CC: 'false',
  CXX: 'false',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
};
export const run = async (cwd, command, ...args) =>
  (await succeed(command, args, { cwd, env })).stdout;

/** The files that a commit of the working tree would hold. */
export async function copyOfSources(isWanted: (file: string) => boolean = () => true) {
  const folder = folderWith();
  const listed = await run(inProject('.'), 'git', 'ls-files', '-zco', '--exclude-standard');
  for (const file of listed.split('\0')) {
    if (file && isWanted(file) && existsSync(inProject(file))) {
      cpSync(inProject(file), join(folder, file));
    }
  }
  return folder;
}

export async function expectToCommit(ledgerd: string) {
  const cwd = folderWith();
  const options = { cwd, env: { PATH: env.PATH } };
  const network = launch(ledgerd, ['dev', '--port', '0'], options);
  await network.waitFor(/The network is ready/);
  const client = inProject('examples/client/dist/client.js');
  expect(await run(cwd, process.execPath, client)).toMatch(/^Committed .*\nRead back: .*Ada/);
  expect(await network.kill('SIGTERM')).toMatchObject({ code: 0, stderr: '' });

  await run(cwd, ledgerd, 'shims', 'bin');
  expect(await run(cwd, join(cwd, 'bin/peer'), 'version')).toContain('ledgerd-');
}
