// Generates the wire codecs, then compiles the program and the examples, unless nothing has changed.
import { rmSync } from 'node:fs';
import { inProject, run, unlessCurrent } from './steps.js';

const INPUTS = ['protos', 'scripts', 'src', 'examples', 'tsconfig.json', 'package.json'];
const PROJECTS = ['.', 'examples/contract', 'examples/client'];
const TSC = 'node_modules/typescript/bin/tsc';

unlessCurrent('dist/.ledgerd-stamp', INPUTS, () => {
  console.error('Building...');
  run('scripts/generate-wire.js');
  for (const project of PROJECTS) {
    rmSync(inProject(`${project}/dist`), { recursive: true, force: true });
    // `npm run typecheck` checks the types. Leaving that out halves the wait for a first start.
    run(TSC, '--noCheck', '--project', project);
  }
  run('scripts/bundle.js');
  run('scripts/bundle-page.js');
});
