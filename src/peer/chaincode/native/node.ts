import { readFile, rename } from 'node:fs/promises';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { splitAddress } from '../../../runtime/address.js';
import { decodeText } from '../../../wire/text.js';
import { explain } from '../explain.js';
import { NAME_FOR_IP } from '../launch/launcher.js';
import type { PeerConnection } from '../launch/launcher.js';
import { exists, requireProgram } from './recipe.js';
import type { Command, Project, Recipe } from './recipe.js';

const LOCK_FILES = ['package-lock.json', 'npm-shrinkwrap.json'];
const QUIET = ['--no-audit', '--no-fund', '--no-update-notifier', '--loglevel=error'];

interface Manifest {
  readonly main: string;
  readonly scripts: ReadonlyMap<string, string>;
}

/** Installs the dependencies beside the sources, and compiles a project that came without its `main`. */
export async function nodeRecipe(project: Project): Promise<Recipe> {
  const { input, output } = project;
  const source = join(input, 'src');
  const manifest = await readManifest(source);
  const start = await startOf(manifest, source);
  await requireProgram(project, 'node');
  await requireProgram(project, 'npm');
  const install = (await hasAny(source, LOCK_FILES)) ? 'ci' : 'install';
  const { main, scripts } = manifest;
  const compiles =
    scripts.has('build') && !(await hasAny(source, [main, `${main}.js`, `${main}/index.js`]));
  const commands = compiles
    ? [npm(install, '--include=dev'), npm('run', 'build'), npm('prune', '--omit=dev')]
    : [npm(install, '--omit=dev')];
  await rename(source, output);
  return { steps: commands.map((command) => ({ command, cwd: output })), start };
}

/** The shim sends the peer's host as the TLS server name, and newer Nodes refuse an IP address. */
export function serverNameFlags({ address, tls }: PeerConnection): string[] {
  return tls && isIP(splitAddress(address).host) ? ['--ssl-target-name-override', NAME_FOR_IP] : [];
}

/** Without the prefix, npm would take a project above the folder for its workspace. */
function npm(...args: string[]): Command {
  return ['npm', ...args, '--prefix=.', ...QUIET];
}

/** What `npm start` would run. Where npm adds nothing, that spares its start-up and its memory. */
async function startOf({ scripts }: Manifest, source: string): Promise<Command> {
  const script = scripts.get('start');
  if (script === undefined && !(await exists(join(source, 'server.js')))) {
    throw new Error(
      'package.json has no start script: add "scripts": {"start": "fabric-chaincode-node start"}',
    );
  }
  if (script === undefined || scripts.has('prestart') || script.includes('npm_')) {
    return [...npm('start'), '--', '--peer.address'];
  }
  const line = `PATH="$PWD/node_modules/.bin:$PATH"; ${script.trim()} "$@"`;
  return ['/bin/sh', '-c', line, 'start', '--peer.address'];
}

async function readManifest(source: string): Promise<Manifest> {
  const file = join(source, 'package.json');
  if (!(await exists(file))) throw new Error('there is no package.json at the top of the sources');
  try {
    const json = JSON.parse(decodeText(await readFile(file))) as Record<string, unknown>;
    const scripts = Object.entries(json.scripts ?? {}).filter(
      (entry): entry is [string, string] => typeof entry[1] === 'string',
    );
    return { main: typeof json.main === 'string' ? json.main : 'index', scripts: new Map(scripts) };
  } catch (error) {
    throw explain('package.json is not a JSON object', error);
  }
}

async function hasAny(folder: string, names: readonly string[]): Promise<boolean> {
  return (await Promise.all(names.map((name) => exists(join(folder, name))))).includes(true);
}
