import { resolve } from 'node:path';
import { writeShims } from '../admin/shims.js';
import type { CliContext } from './context.js';
import { parser } from './parser.js';

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd shims', args, context)
    .command(
      '$0 <dir>',
      "Write executables under Fabric's own names, so that existing scripts run unchanged",
      (command) => command.positional('dir', { type: 'string', demandOption: true }),
      async ({ dir }) => {
        const folder = resolve(context.cwd, dir);
        const names = await writeShims(folder);
        context.stdout.write(`Wrote ${names.join(', ')} to ${folder}\n`);
      },
    )
    .parseAsync();
}
