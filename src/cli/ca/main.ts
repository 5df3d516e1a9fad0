import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['server', { summary: 'Run a certificate authority', load: () => import('./server.js') }],
  ['client', { summary: 'Enroll, register and revoke', load: () => import('./client.js') }],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('ledgerd ca', COMMANDS, args, context);
}
