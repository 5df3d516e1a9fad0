import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { commandFirst } from '../peer/arguments.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  [
    'config',
    { summary: "Read and change a channel's configuration", load: () => import('./config.js') },
  ],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('ledgerd channel', COMMANDS, commandFirst(args), context);
}
