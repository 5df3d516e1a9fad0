import { versionText } from '../runtime/version.js';
import type { Command } from './context.js';

export function versionCommand(program: string): Command {
  return (_args, { stdout }) => {
    stdout.write(`${versionText(program)}\n`);
    return Promise.resolve();
  };
}

export const run: Command = versionCommand('ledgerd');
