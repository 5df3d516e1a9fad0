import { versionText } from '../runtime/version.js';
import type { Command } from './context.js';
import { asksForHelp } from './dispatch.js';
import { helpPage } from './display/help.js';

const SUMMARY =
  'Print the Fabric release that ledgerd follows, as "Version", and its own, as "Commit SHA".';

export function versionCommand(program: string, release?: string): Command {
  return (args, { stdout, stderr }) => {
    if (args.length > 0 && !asksForHelp(args))
      stderr.write(`Warning: these arguments have no effect: ${args.join(' ')}\n`);
    const usage = `${program} version`;
    stdout.write(
      asksForHelp(args)
        ? helpPage({ usage, summary: SUMMARY })
        : `${versionText(program, release)}\n`,
    );
    return Promise.resolve();
  };
}

export const run: Command = versionCommand('ledgerd');
