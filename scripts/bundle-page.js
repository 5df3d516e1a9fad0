// Builds the console's page into dist/page/, or into the folder given: one script, with
// Preact and its licence inside, and one style sheet.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { inProject } from './steps.js';

const STYLES = ['theme', 'shell', 'parts', 'views'];

const folder = process.argv[2] ?? inProject('dist/page');
const source = (name) => inProject(`src/console/page/${name}`);
const licence = readFileSync(inProject('node_modules/preact/LICENSE'), 'utf8');

await build({
  input: source('main.tsx'),
  platform: 'browser',
  tsconfig: source('tsconfig.json'),
  output: {
    file: join(folder, 'app.js'),
    format: 'esm',
    minify: true,
    postBanner: `/*! Includes Preact, under this licence:\n\n${licence}*/`,
  },
});
const styles = STYLES.map((name) => readFileSync(source(`styles/${name}.css`), 'utf8'));
writeFileSync(join(folder, 'app.css'), styles.join('\n'));
for (const name of ['index.html', 'icon.svg']) copyFileSync(source(name), join(folder, name));
