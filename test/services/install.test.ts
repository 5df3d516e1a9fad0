import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inProject } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';
import { instructions } from './deployment/dockerfile.js';
import { copyOfSources, expectToCommit, run } from './deployment/installing.js';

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
