import { join } from 'node:path';
import { test } from 'vitest';
import { folderWith } from '../support/runtime.js';
import { copyOfSources, expectToCommit, run } from './deployment/installing.js';

test('installed into a project from a git URL, it commits a transaction', async () => {
  const [sources, project] = [await copyOfSources(), folderWith({ 'package.json': '{}' })];
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  await run(sources, 'git', 'init');
  await run(sources, 'git', 'add', '.');
  await run(sources, 'git', ...identity, 'commit', '--no-gpg-sign', '--message', 'Sources');
  await run(project, 'npm', 'install', `git+file://${sources}`);
  await expectToCommit(join(project, 'node_modules/.bin/ledgerd'));
});
