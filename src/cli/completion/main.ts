import { SHIM_NAMES } from '../../admin/shims.js';
import type { Command } from '../context.js';
import { dispatch, subcommand, unsupported } from '../dispatch.js';
import { readCommandLine } from '../peer/arguments.js';
import { toggle } from '../peer/flags.js';
import { type ScriptOptions, type Shell, SHELLS } from './scripts.js';

const FLAGS = { 'no-descriptions': toggle('Offer the words alone') };

export function completionCommand(programs: ScriptOptions['programs']): Command {
  const group = `${programs[0]} completion`;
  const shells = new Map([
    ...[...SHELLS].map(([name, shell]) =>
      subcommand(name, `Print the script for ${name}`, printScript(name, shell, programs)),
    ),
    unsupported(group, 'powershell', 'ledgerd has scripts for bash, zsh and fish'),
  ]);
  return (args, context) => dispatch(group, shells, args, context);
}

export const run: Command = completionCommand(['ledgerd', ...SHIM_NAMES]);

function printScript(name: string, shell: Shell, programs: ScriptOptions['programs']): Command {
  const [program] = programs;
  const syntax = {
    summary:
      `Print a script that makes ${name} complete ${programs.join(', ')}. ` +
      'Load it into one shell, or save it for every new one',
    examples: shell.install(program),
    flags: FLAGS,
  };
  return async (args, context) => {
    const line = await readCommandLine(`${program} completion ${name}`, syntax, args, context);
    if (!line) return;
    if (line.operands.length > 0)
      throw new Error(`trailing args detected: ${line.operands.join(' ')}`);
    const request = line.flags['no-descriptions'] ? '__completeNoDesc' : '__complete';
    context.stdout.write(shell.script({ programs, request }));
  };
}
