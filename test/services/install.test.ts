// Each way of getting ledgerd, from a copy of the sources that has nothing installed or built.
// These need the npm registry.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inProject, launch, succeed } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';
import { instructions } from './deployment/dockerfile.js';

// What `npm run` sets would point the npm of these tests back at the checkout.
const OF_THIS_RUN =
  /^npm_(package_|lifecycle_|config_(local_|global_)?prefix$)|^(INIT_CWD|NODE_ENV)$/;
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_THIS_RUN.test(name))),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ''),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
};
const run = async (cwd, command, ...args) => (await succeed(command, args, { cwd, env })).stdout;

/** The files that a commit of the working tree would hold. */
async function copyOfSources(isWanted: (file: string) => boolean = () => true) {
  const folder = folderWith();
  const listed = await run(inProject('.'), 'git', 'ls-files', '-zco', '--exclude-standard');
  for (const file of listed.split('\0')) {
    if (file && isWanted(file) && existsSync(inProject(file))) {
      cpSync(inProject(file), join(folder, file));
    }
  }
  return folder;
}

/** Docker's rule: the last pattern that matches the file, or a folder of it, decides. */
function isInBuildContext(file: string) {
  const lines = readFileSync(inProject('.dockerignore'), 'utf8').split('\n');
  const matches = (line) => {
    const pattern = line.replace(/^!/, '').replaceAll('.', '\\.');
    const source = pattern.replace(/\*\*\/|\*/g, (it) => (it === '*' ? '[^/]*' : '(.*/)?'));
    return new RegExp(`^${source}(/|$)`).test(file);
  };
  return lines.findLast((line) => /^[^#]/.test(line) && matches(line))?.startsWith('!') ?? true;
}

async function expectToCommit(ledgerd: string) {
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

test('installed into a project from a git URL, it commits a transaction', async () => {
  const [sources, project] = [await copyOfSources(), folderWith({ 'package.json': '{}' })];
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  await run(sources, 'git', 'init');
  await run(sources, 'git', 'add', '.');
  await run(sources, 'git', ...identity, 'commit', '--no-gpg-sign', '--message', 'Sources');
  await run(project, 'npm', 'install', `git+file://${sources}`);
  await expectToCommit(join(project, 'node_modules/.bin/ledgerd'));
});

// One install and one build serve both, since the Dockerfile's build stage is `npm pack`.
test("installed globally from `npm pack`, and as the Dockerfile's build stage leaves it, it commits", async () => {
  const context = await copyOfSources(isInBuildContext);
  const [image, prefix] = [folderWith(), folderWith()];
  // The first command only fills Docker's cache. Without it `npm pack` installs, as in a new clone.
  const [cached, ...commands] = instructions('build', 'RUN');
  expect(cached).toBe('npm ci --ignore-scripts --include=dev');
  for (const command of commands) {
    // These run on this host, so they must keep to their working folder.
    expect(command).not.toMatch(/[\s=]\/|\.\./);
    await run(context, 'sh', '-c', command);
  }

  const tarball = readdirSync(context).find((name) => name.endsWith('.tgz'));
  await run(prefix, 'npm', 'install', '--global', '--prefix', prefix, join(context, tarball));
  await expectToCommit(join(prefix, 'bin/ledgerd'));

  const [workdir] = instructions('build', 'WORKDIR');
  for (const [, from, to] of instructions('peer', 'COPY').map((it) => it.split(' '))) {
    cpSync(from.replace(workdir, context), image + to, { recursive: true, verbatimSymlinks: true });
  }
  expect(readdirSync(`${image}/etc/hyperledger/fabric`)).toContain('core.yaml');
  expect(readdirSync(`${image}/opt/ledgerd/node_modules`)).not.toContain('typescript');
  await run(
    folderWith({ 'mychannel.block': '' }),
    `${image}/opt/ledgerd/deploy/network/generate.sh`,
  );
  await expectToCommit(`${image}/opt/ledgerd/bin/ledgerd.js`);
});

test.each(['peer', 'orderer', 'tools'])('the %s image does not run as root', (stage) => {
  expect(instructions(stage, 'USER').at(-1)).toBe('1000:1000');
});
