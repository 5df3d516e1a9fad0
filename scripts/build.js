// Generates the wire codecs, then compiles the program and the examples, each only if it has changed.
import { rmSync } from 'node:fs';
import { inProject, run, unlessCurrent } from './steps.js';

const INPUTS = [
  'bin',
  'protos',
  'scripts',
  'src',
  'tsconfig.json',
  'package.json',
  'package-lock.json',
];
const EXAMPLES = ['examples/contract', 'examples/client'];
const TSC = 'node_modules/typescript/bin/tsc';

unlessCurrent('dist/.ledgerd-stamp', INPUTS, () => {
  console.error('Building...');
  run('scripts/generate-wire.js');
  compile('.');
  run('scripts/bundle.js');
  run('scripts/bundle-page.js');
});

// Apart, so that an edit to the example contract does not rebuild a program that may be running.
unlessCurrent('dist/.examples-stamp', EXAMPLES, () => EXAMPLES.forEach(compile));

function compile(project) {
  rmSync(inProject(`${project}/dist`), { recursive: true, force: true });
  // `npm run typecheck` checks the types. Leaving that out halves the wait for a first start.
  run(TSC, '--noCheck', '--project', project);
}
