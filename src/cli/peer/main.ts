import type { CliContext, Command } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { versionCommand } from '../version.js';
import { commandFirst } from './arguments.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map<string, Subcommand>([
  ['node', { summary: 'Run a peer', load: () => import('./node.js') }],
  [
    'channel',
    { summary: 'Create, join, read and update channels', load: () => import('./channel.js') },
  ],
  ['lifecycle', { summary: 'Install and define chaincode', load: () => import('./lifecycle.js') }],
  [
    'chaincode',
    { summary: 'Call chaincode, or deploy it as in 1.x', load: () => import('./chaincode.js') },
  ],
  ['snapshot', { summary: 'Ask for snapshots of a ledger', load: () => import('./snapshot.js') }],
  [
    'logging',
    {
      summary: "Read and set a running peer's log levels",
      load: () => import('./operations/logging.js'),
    },
  ],
  ['completion', { summary: 'Print a script for shell completion', load: loadCompletion }],
  [
    'version',
    { summary: 'Print the version', load: () => Promise.resolve({ run: versionCommand('peer') }) },
  ],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('peer', COMMANDS, commandFirst(args), context);
}

async function loadCompletion(): Promise<{ run: Command }> {
  const { completionCommand } = await import('../completion/main.js');
  return { run: completionCommand(['peer']) };
}
