// Joins the compiled modules of the command line into a few files in dist/program/, and those of a
// starting peer into dist/program-peer/. Finding and reading hundreds of small ones would take a
// third of a restart. The files lie as deep as those that locate the project's own by a relative path.
import { readFileSync, writeFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';
import { inProject } from './steps.js';

/** The libraries of many files that every node loads. All others stay where npm put them. */
const JOINED = ['@grpc/grpc-js', '@js-sdsl/ordered-map', 'yaml'];
const PEER_ENTRY = '../../peer/boot.js';

const isLibrary = (id) => !id.startsWith('.') && !isAbsolute(id);
const licenceOf = (name) =>
  `${name}\n\n${readFileSync(inProject(`node_modules/${name}/LICENSE`), 'utf8')}`;

async function bundle(entry, folder) {
  await build({
    input: inProject(entry),
    platform: 'node',
    external: (id) => isLibrary(id) && !JOINED.includes(id),
    plugins: [
      {
        name: 'peer',
        resolveId: (id) =>
          id === PEER_ENTRY ? { id: '../program-peer/boot.js', external: 'absolute' } : null,
      },
    ],
    preserveEntrySignatures: 'allow-extension',
    output: {
      dir: inProject(folder),
      format: 'esm',
      keepNames: true,
      comments: { legal: true, jsdoc: false, annotation: false },
    },
  });
  writeFileSync(inProject(`${folder}/LICENSES.txt`), JOINED.map(licenceOf).join('\n'));
}

await bundle('dist/cli/main.js', 'dist/program');
await bundle('dist/peer/boot.js', 'dist/program-peer');
