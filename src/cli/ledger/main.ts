import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['verify', { summary: "Check a stopped node's data", load: () => import('./verify.js') }],
  [
    'mend',
    {
      summary: 'Restore a damaged or lost block from another node',
      load: () => import('./mend.js'),
    },
  ],
  [
    'prune',
    { summary: "Drop a stopped peer's blocks up to a snapshot", load: () => import('./prune.js') },
  ],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('ledgerd ledger', COMMANDS, args, context);
}
