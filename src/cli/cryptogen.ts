import { resolve } from 'node:path';
import { parseCryptoConfig } from '../admin/cryptogen/config.js';
import { DEFAULT_CONFIG } from '../admin/cryptogen/default-config.js';
import { generateCryptoMaterial } from '../admin/cryptogen/generate.js';
import { readTextFile } from '../runtime/files.js';
import { versionText } from '../runtime/version.js';
import type { CliContext } from './context.js';
import { dispatch, subcommand, type Subcommand } from './dispatch.js';
import { parser } from './parser.js';

const SUBCOMMANDS = new Map([
  subcommand('generate', 'Generate key material', (args, context) =>
    write('generate', args, context),
  ),
  subcommand('extend', 'Add to existing key material', (args, context) =>
    write('extend', args, context),
  ),
  printing('showtemplate', 'Show the default configuration', DEFAULT_CONFIG),
  printing('version', 'Show version information', `${versionText('cryptogen')}\n`),
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('cryptogen', SUBCOMMANDS, args[0] === '--version' ? ['version'] : args, context);
}

async function write(
  verb: 'generate' | 'extend',
  args: string[],
  context: CliContext,
): Promise<void> {
  const folderFlag = verb === 'generate' ? 'output' : 'input';
  const text = { type: 'string', requiresArg: true } as const;
  const flags = await parser(`cryptogen ${verb}`, args, context)
    .option('config', { ...text, describe: 'The configuration file; see showtemplate' })
    .option(folderFlag, { ...text, default: 'crypto-config', describe: 'The key material folder' })
    .parseAsync();
  if (flags.help === true) return;

  const warn = (message: string): boolean => context.stderr.write(`Warning: ${message}\n`);
  const path = flags.config === undefined ? undefined : resolve(context.cwd, last(flags.config));
  const yaml = path === undefined ? DEFAULT_CONFIG : readTextFile(path, '--config');
  const config = parseCryptoConfig(yaml, path ?? 'the default configuration', warn);
  const organizations = generateCryptoMaterial(
    config,
    resolve(context.cwd, last(flags[folderFlag])),
  );

  if (organizations.length === 0) warn('the configuration has no PeerOrgs or OrdererOrgs');
  for (const { kind, domain, dir, created } of organizations) {
    if (kind === 'peer' && (created || verb === 'generate')) context.stdout.write(`${domain}\n`);
    if (verb === 'generate' && !created) warn(`kept the CAs and members that ${dir} already has`);
  }
}

/** yargs makes a list of a flag that is repeated. */
function last(value: string | string[]): string {
  return [value].flat().at(-1) ?? '';
}

function printing(name: string, summary: string, text: string): [string, Subcommand] {
  return subcommand(name, summary, async (args, context) => {
    const flags = await parser(`cryptogen ${name}`, args, context).parseAsync();
    if (flags.help !== true) context.stdout.write(text);
  });
}
