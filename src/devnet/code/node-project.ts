// What a Node project's files say about building and starting it.
import { posix } from 'node:path';
import { explain } from '../../peer/chaincode/explain.js';
import { isMapping } from '../../runtime/yaml.js';
import { decodeText } from '../../wire/text.js';
import { type Files, filterFiles } from './sources.js';

const TYPESCRIPT = /(?<!\.d)\.[cm]?tsx?$/;
const OUTPUT_FOLDER = /^(?:dist|build|out)\//;
const USUAL_START = /^(?:set -x && )?fabric-chaincode-node start$/;

export interface NodeProject {
  /** package.json. */
  readonly manifest: Readonly<Record<string, unknown>>;
  readonly main: string;
  readonly isTypeScript: boolean;
  /** What makes `main`, unless it is written by hand. */
  readonly compiler: 'script' | 'tsc' | undefined;
  /** Whether `npm start` does anything but start the official shim. */
  readonly startsItself: boolean;
  /** The files, less those that the compiler made. */
  readonly inputs: Files;
}

export function readNodeProject(files: Files): NodeProject {
  const manifest = manifestIn(files);
  const scripts = isMapping(manifest.scripts) ? manifest.scripts : {};
  const main = posix.normalize(typeof manifest.main === 'string' ? manifest.main : 'index.js');
  const sources = [...files.keys()].filter(isTypeScriptFile);
  const isMade = OUTPUT_FOLDER.test(main) || mainIn(files, main) === undefined;
  const isTypeScript =
    sources.length > 0 && (isMade || sources.some((name) => stemOf(name) === stemOf(main)));
  const hasScript = typeof scripts.build === 'string' && (isMade || isTypeScript);
  const hasConfig = isTypeScript && files.has('tsconfig.json');
  const compiler = hasScript ? 'script' : hasConfig ? 'tsc' : undefined;
  const output = compiler && /^[^/]+\//.exec(main)?.[0];
  const isProduct = (name: string): boolean =>
    output !== undefined && name.startsWith(output) && !sources.some((it) => it.startsWith(output));
  const { start, prestart } = scripts;
  return {
    manifest,
    main,
    isTypeScript,
    compiler,
    startsItself: typeof start === 'string' && (!USUAL_START.test(start.trim()) || !!prestart),
    inputs: filterFiles(files, (name) => !isProduct(name) && !name.endsWith('.tsbuildinfo')),
  };
}

/** Whether the developer's own last build came after every edit. */
export function isCompiled({ main, inputs }: NodeProject, files: Files): boolean {
  const builtMs = files.get(mainIn(files, main) ?? '')?.modifiedMs;
  return builtMs !== undefined && [...inputs.values()].every((it) => it.modifiedMs <= builtMs);
}

export function isTypeScriptFile(name: string): boolean {
  return TYPESCRIPT.test(name);
}

/** The file that Node takes `main` for. */
export function mainIn(files: Files, main: string): string | undefined {
  return [main, `${main}.js`, posix.join(main, 'index.js')].find((name) => files.has(name));
}

export function dependenciesOf({ manifest }: NodeProject, forCompiling: boolean): string[] {
  const lists = [manifest.dependencies, forCompiling ? manifest.devDependencies : undefined];
  return lists.filter(isMapping).flatMap((list) => Object.keys(list));
}

function manifestIn(files: Files): Record<string, unknown> {
  const file = files.get('package.json');
  if (!file) throw new Error('there is no package.json');
  try {
    const manifest: unknown = JSON.parse(decodeText(file.content));
    if (isMapping(manifest)) return manifest;
  } catch (error) {
    throw explain('package.json is not JSON', error);
  }
  throw new Error('package.json must hold a JSON object');
}

function stemOf(name: string): string {
  return posix.parse(name).name;
}
