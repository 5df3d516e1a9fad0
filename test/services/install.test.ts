// Each way of getting ledgerd, from a copy of the sources that has nothing installed or built.
// These need the npm registry.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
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
  // As on a machine without a compiler, where npm leaves pkcs11js out.
  CC: 'false',
  CXX: 'false',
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

/** As docs/library.md has it: a copy of the example, with the package installed into it. */
async function expectLibraryExampleToPass(tarball: string, installed: string) {
  const project = folderWith();
  cpSync(join(installed, 'examples/testing'), project, { recursive: true });
  await run(project, 'npm', 'install', '--save-dev', '--ignore-scripts', tarball);

  const report = JSON.parse(await run(project, 'npm', 'test', '--silent', '--', '--reporter=json'));
  expect(report).toMatchObject({ numPassedTests: 4, numTotalTests: 4 });
  await run(project, 'npm', 'run', 'typecheck');

  // The example skips libraries' declarations, as most projects do. A stricter one must pass too.
  writeFileSync(join(project, 'strict.ts'), "export * from 'ledgerd';");
  const strictly = ['--strict', '--exactOptionalPropertyTypes', '--module', 'nodenext'];
  const alone = ['--ignoreConfig', '--noEmit', '--types', 'node', '--lib', 'es2023', 'strict.ts'];
  await run(project, 'node_modules/.bin/tsc', ...strictly, ...alone);

  // A folder's build and thread find their files in the package, and CommonJS can load it.
  const script = `require('ledgerd').startNetwork().then(async (network) => {
    const folder = require('path').dirname(require.resolve('ledgerd/examples/contract/package.json'));
    console.log((await network.deploy(folder, { name: 'assets' })).name);
    await network.stop();
  })`;
  expect(await run(project, process.execPath, '--eval', script)).toBe('assets\n');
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

// One install and one build serve all three, since the Dockerfile's build stage is `npm pack`.
test("from `npm pack` it works globally, as a library, and as the Dockerfile's build stage leaves it", async () => {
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
  await expectLibraryExampleToPass(
    join(context, tarball),
    join(prefix, 'lib/node_modules/ledgerd'),
  );

  const [workdir] = instructions('build', 'WORKDIR');
  for (const [, from, to] of instructions('peer', 'COPY').map((it) => it.split(' '))) {
    // As COPY does. The times tell `ledgerd dev` that its example needs no compiling.
    const asItIs = { recursive: true, verbatimSymlinks: true, preserveTimestamps: true };
    cpSync(from.replace(workdir, context), image + to, asItIs);
  }
  expect(readdirSync(`${image}/etc/hyperledger/fabric`)).toContain('core.yaml');
  expect(readdirSync(`${image}/opt/ledgerd/node_modules`)).not.toContain('typescript');
  await run(
    folderWith({ 'mychannel.block': '' }),
    `${image}/opt/ledgerd/deploy/network/generate.sh`,
  );
  await expectToCommit(`${image}/opt/ledgerd/bin/ledgerd.js`);
});

test.each(['peer', 'orderer', 'ca', 'tools'])('the %s image does not run as root', (stage) => {
  expect(instructions(stage, 'USER').at(-1)).toBe('1000:1000');
});
