import { checkHealth, listenersOf, ROLES } from '../admin/health.js';
import type { CliContext } from './context.js';
import { parser } from './parser.js';

const TIMEOUT_MS = 5000;

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd health', args, context)
    .command(
      '$0 <role>',
      'Exit with 0 if the node that these settings describe is running and healthy, or else with 1',
      (command) =>
        command.positional('role', { choices: [...ROLES, 'ca'] as const, demandOption: true }),
      async ({ role }) => {
        const node = await listenersOf(role, { env: context.env, cwd: context.cwd });
        context.stdout.write(`${await checkHealth(node, TIMEOUT_MS)}\n`);
      },
    )
    .parseAsync();
}
