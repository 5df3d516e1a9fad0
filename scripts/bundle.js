// Joins the compiled modules of the command line into a few files in dist/program/. Finding and
// reading hundreds of small ones would take a third of a peer's restart. Libraries stay where npm
// put them, and the files lie as deep as those that locate the project's own by a relative path.
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';
import { inProject } from './steps.js';

await build({
  input: inProject('dist/cli/main.js'),
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  preserveEntrySignatures: 'strict',
  output: { dir: inProject('dist/program'), format: 'esm', keepNames: true },
});
