// Joins the compiled modules of the command line into a few files in dist/program/, and those of a
// starting peer into dist/program-peer/. Finding and reading hundreds of small ones would take a
// third of a restart. The files lie as deep as those that locate the project's own by a relative path.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, join, relative } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { build } from 'rolldown';
import { compile, saveBytecode } from '../bin/load.js';
import { inProject } from './steps.js';

/** What most commands load, with all that it needs. Other libraries stay where npm put them. */
const JOINED = [
  '@grpc/grpc-js',
  '@noble/curves',
  'classic-level',
  'lru-cache',
  'p-limit',
  'pino',
  'prom-client',
  'tar-stream',
  'yaml',
  'yargs',
];

/** What the Node shim spends longest loading. src/devnet/shim-libraries.ts hands them to it. */
const SHIM_PACKAGES = [
  '@fidm/x509',
  '@grpc/grpc-js',
  '@hyperledger/fabric-protos',
  'ajv',
  'winston',
];
const SHIM_MODULES = [...SHIM_PACKAGES, '@hyperledger/fabric-protos/lib/peer'];

const OUTPUT = {
  // Node 20 takes bytecode for scripts, but not for ES modules.
  format: 'cjs',
  dynamicImportInCjs: false,
  entryFileNames: '[name].cjs',
  chunkFileNames: '[name]-[hash].cjs',
  keepNames: true,
  comments: { legal: true, jsdoc: false, annotation: false },
};

const LIBRARY_FOLDER = /^.*[/\\]node_modules[/\\](@[^/\\]+[/\\])?[^/\\]+/;
const isLibrary = (id) => !id.startsWith('.') && !isAbsolute(id);
const isJoined = (id) => JOINED.some((name) => id === name || id.startsWith(`${name}/`));
const apart = (id) => ({ id, external: 'absolute' });

function resolveId(id, importer = '') {
  if (id === '../../peer/boot.js') return apart('../program-peer/boot.cjs');
  // It finds LevelDB's machine code by its own path. package.json pins the version, so that the
  // installed machine code fits the joined half.
  if (id === './binding' && importer.includes('classic-level'))
    return apart('classic-level/binding');
  // grpc-js asks for it only to serve channelz and ORCA, which are off.
  if (id === '@grpc/proto-loader') return apart(id);
  return isLibrary(id) && !isJoined(id) && !LIBRARY_FOLDER.test(importer) ? apart(id) : null;
}

async function bundle(entry, folder) {
  const dir = inProject(folder);
  const { output } = await build({
    input: inProject(entry),
    platform: 'node',
    plugins: [{ name: 'libraries', resolveId }],
    // yargs uses it for configuration files, which no command takes.
    transform: { define: { 'import.meta.resolve': 'undefined' } },
    preserveEntrySignatures: 'allow-extension',
    output: { ...OUTPUT, dir, strict: true },
  });
  finish(dir, output);
}

async function bundleShimLibraries(folder) {
  const dir = inProject(folder);
  const fromShim = createRequire(createRequire(import.meta.url).resolve('fabric-shim'));
  const versions = SHIM_PACKAGES.map((name) => [name, fromShim(`${name}/package.json`).version]);
  const modules = SHIM_MODULES.map(
    (name) => `'${name}': () => require(${JSON.stringify(fromShim.resolve(name))})`,
  );
  const entry = `export const versions = ${JSON.stringify(Object.fromEntries(versions))};
    export const modules = { ${modules.join(', ')} };`;
  const plugin = {
    name: 'entry',
    resolveId: (id) => (id === 'libraries' ? id : null),
    load: (id) => (id === 'libraries' ? entry : null),
  };
  const footer = ({ moduleIds }) => {
    const names = libraryFolders(moduleIds).map((it) => manifestIn(it).name);
    return `exports.packages = ${JSON.stringify(names)};`;
  };
  const { output } = await build({
    input: 'libraries',
    platform: 'node',
    plugins: [plugin],
    external: ['@grpc/proto-loader'],
    output: { ...OUTPUT, dir, strict: false, footer },
  });
  finish(dir, output);
}

function finish(dir, output) {
  writeFileSync(join(dir, 'LICENSES.txt'), licences(output.flatMap((it) => it.moduleIds)));
  for (const { fileName } of output) writeBytecode(join(dir, fileName));
}

function libraryFolders(modules) {
  return [...new Set(modules.flatMap((id) => LIBRARY_FOLDER.exec(id)?.[0] ?? []))].sort();
}

function manifestIn(folder) {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

function licences(modules) {
  return libraryFolders(modules).map(licenceIn).join('\n');
}

function licenceIn(folder) {
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  const { name, license } = manifestIn(folder);
  const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`${name} (${license})\n`, ...texts.map(read)].join('\n');
}

/** Of every function, not only the outermost. V8 takes it only under the flags that it ended with. */
function writeBytecode(file) {
  const source = readFileSync(file);
  setFlagsFromString('--no-lazy');
  // Node 20 shows this name in stack traces, wherever the package is installed.
  const script = compile(source, { filename: relative(inProject('.'), file) });
  setFlagsFromString('--lazy');
  saveBytecode(file, source, script.createCachedData());
}

await bundle('dist/cli/main.js', 'dist/program');
await bundle('dist/peer/boot.js', 'dist/program-peer');
await bundleShimLibraries('dist/program-shim');
