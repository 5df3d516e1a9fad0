import { resolve } from 'node:path';
import { parseCryptoConfig } from '../admin/cryptogen/config.js';
import { DEFAULT_CONFIG } from '../admin/cryptogen/default-config.js';
import { writeOrganizations } from '../admin/cryptogen/generate.js';
import { type OrgPlan, planOrganizations } from '../admin/cryptogen/plan.js';
import { readTextFile } from '../runtime/files.js';
import { versionText } from '../runtime/version.js';
import { messageOf } from '../wire/errors.js';
import { type CliContext, ExitError } from './context.js';
import { dispatch, subcommand, type Subcommand } from './dispatch.js';
import { statusLine } from './display/progress.js';
import { kingpinArguments, parser, textFlag } from './parser.js';

/** As in Fabric, where a file that is missing is 1. */
const BAD_CONFIGURATION_EXIT_CODE = 255;
const MEMBERS_PER_REDRAW = 50;

const SUMMARIES = {
  generate: 'Make CAs, MSP folders and TLS certificates for a test network',
  extend: 'Add the organisations, nodes and users that existing key material lacks',
};

const SUBCOMMANDS = new Map([
  subcommand('generate', SUMMARIES.generate, (args, context) => write('generate', args, context)),
  subcommand('extend', SUMMARIES.extend, (args, context) => write('extend', args, context)),
  printing('showtemplate', 'Show the default configuration', DEFAULT_CONFIG),
  printing('version', 'Show version information', `${versionText('cryptogen')}\n`),
]);

export function run(args: string[], context: CliContext): Promise<void> {
  const words = /^--?version$/.test(args[0] ?? '') ? ['version'] : kingpinArguments(args, context);
  return dispatch('cryptogen', SUBCOMMANDS, words, context);
}

async function write(
  verb: 'generate' | 'extend',
  args: string[],
  context: CliContext,
): Promise<void> {
  const folderFlag = verb === 'generate' ? 'output' : 'input';
  const flags = await parser(`cryptogen ${verb}`, args, context)
    .usage(`Usage: $0 [flags]\n\n${SUMMARIES[verb]}`)
    .option('config', textFlag('The configuration file; by default what showtemplate prints'))
    .option(folderFlag, { ...textFlag('The folder of the key material'), default: 'crypto-config' })
    .example(`$0 --config crypto-config.yaml --${folderFlag} organizations`, '')
    .parseAsync();
  if (flags.help === true) return;

  const warn = (message: string): boolean => context.stderr.write(`Warning: ${message}\n`);
  const plans = plan(flags.config && resolve(context.cwd, flags.config), warn);
  const organizations = withProgress(context, (progress) =>
    writeOrganizations(plans, resolve(context.cwd, flags[folderFlag]), progress),
  );

  if (organizations.length === 0) warn('the configuration has no PeerOrgs or OrdererOrgs');
  for (const { kind, domain, dir, created } of organizations) {
    if (kind === 'peer' && (created || verb === 'generate')) context.stdout.write(`${domain}\n`);
    if (verb === 'generate' && !created) warn(`kept the CAs and members that ${dir} already has`);
  }
}

function plan(path: string | undefined, warn: (message: string) => void): OrgPlan[] {
  if (path === '') throw new Error('--config is empty: give it a file, or leave it out');
  const yaml = path === undefined ? DEFAULT_CONFIG : readTextFile(path, '--config');
  try {
    return planOrganizations(parseCryptoConfig(yaml, path ?? 'the default configuration', warn));
  } catch (error) {
    throw new ExitError(BAD_CONFIGURATION_EXIT_CODE, messageOf(error));
  }
}

function withProgress<T>(
  { stderr, env }: CliContext,
  work: (progress: (done: number, total: number) => void) => T,
): T {
  const line = statusLine(stderr, env.TERM);
  try {
    return work((done, total) => {
      if (done % MEMBERS_PER_REDRAW === 0) line?.show(`Made ${done} of ${total} nodes and users`);
    });
  } finally {
    line?.clear();
  }
}

function printing(name: string, summary: string, text: string): [string, Subcommand] {
  return subcommand(name, summary, async (args, context) => {
    const flags = await parser(`cryptogen ${name}`, args, context)
      .usage(`Usage: $0\n\n${summary}`)
      .parseAsync();
    if (flags.help !== true) context.stdout.write(text);
  });
}
