// The README's first screen and the tutorial, done as they are written, in a copy of the built clone.
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { inProject } from '../support/processes.js';
import { blocksOf, Reader, sidesOf } from '../support/walkthrough.js';

const COPIED = ['bin', 'dist', 'examples', 'package.json', 'sampleconfig'];
const TIMEOUT_MS = 300_000;

const read = (page) => readFileSync(inProject(page), 'utf8');

function newReader() {
  const home = temporaryFolder();
  const clone = join(home, 'my clone');
  for (const name of COPIED) {
    cpSync(inProject(name), join(clone, name), { recursive: true, preserveTimestamps: true });
  }
  symlinkSync(inProject('node_modules'), join(clone, 'node_modules'));
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    // "npm start" then leaves out its "prestart", which would install and build.
    npm_config_ignore_scripts: 'true',
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  return new Reader(clone, env, linkInsteadOfInstalling);
}

/** What "npm install" would fetch must be in the clone, in the version that is asked for. */
function linkInsteadOfInstalling(command) {
  if (!command.startsWith('npm install ')) return command;
  const link = (target, name) =>
    `mkdir -p node_modules/${dirname(name)} && ln -s ${target} node_modules/${name}`;
  const links = command
    .split(' ')
    .slice(2)
    .map((word) => {
      if (word === '"$CLONE"') return link(word, 'ledgerd');
      const [, name, wanted = ''] = /^(.[^@]*)(?:@(.+))?$/.exec(word);
      const { version } = JSON.parse(read(`node_modules/${name}/package.json`));
      expect(version.slice(0, wanted.length), name).toBe(wanted);
      return link(`"$CLONE/node_modules/${name}"`, name);
    });
  return links.join(' && ');
}

test('the README leads from a clone to an edited contract', { timeout: TIMEOUT_MS }, async () => {
  const [firstScreen] = read('README.md').split(/^## /m);
  const blocks = blocksOf(firstScreen);
  const reader = newReader();
  // Whoever runs this test may have followed the README first.
  const edit = blocks.find(({ language }) => language === 'diff');
  const { before, after } = sidesOf(edit.text);
  const contract = join(reader.folder, edit.file);
  const source = readFileSync(contract, 'utf8');
  if (source.includes(after)) writeFileSync(contract, source.replace(after, before));

  for (const block of blocks) {
    await reader.follow(block);
    if (block !== edit) continue;
    const [, sign] = /first terminal says `(.+?)`/.exec(firstScreen);
    await reader.follow({ language: 'text', terminal: 'network', text: `${sign}...` });
  }

  await reader.run('npm run example', 'Committed <id> in block <number>');
  await reader.pressCtrlC();
});

test('the tutorial works as it is written', { timeout: TIMEOUT_MS }, async () => {
  const reader = newReader();

  for (const block of blocksOf(read('docs/tutorial.md'))) await reader.follow(block);

  const { port, token, winner, loser } = Object.fromEntries(reader.words);
  expect(winner).not.toBe(loser);
  const page = await fetch(`http://127.0.0.1:${port}/?token=${token}`);
  expect([page.status, await page.text()]).toEqual([200, expect.stringMatching(/<html/)]);
  await reader.pressCtrlC();
});

test('the README lists every page of the manual, once', () => {
  const listed = [...read('README.md').matchAll(/^\| \[.+?\]\(docs\/(.+?)\)/gm)].map((it) => it[1]);
  const pages = readdirSync(inProject('docs')).filter((name) => name.endsWith('.md'));

  expect(listed.toSorted()).toEqual(pages.toSorted());
});
