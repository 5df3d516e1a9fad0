import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['explain', { summary: 'Say why a transaction is invalid', load: () => import('./explain.js') }],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('ledgerd tx', COMMANDS, args, context);
}
