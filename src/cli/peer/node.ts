import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { serveUntilSignal } from '../serve.js';
import { commandFirst, readCommandLine } from './arguments.js';
import { toggle } from './flags.js';

const START = {
  summary:
    'Run a peer until SIGTERM or SIGINT, with the settings of core.yaml and CORE_* variables',
  flags: { 'peer-chaincodedev': toggle('Let chaincode that you start yourself register') },
};

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['start', { summary: 'Start the peer', load: () => Promise.resolve({ run: start }) }],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('peer node', COMMANDS, commandFirst(args), context);
}

async function start(args: string[], context: CliContext): Promise<void> {
  const line = await readCommandLine('peer node start', START, args, context);
  if (!line) return;
  // A stray word must not start a peer, least of all `--peer-chaincodedev false` in dev mode.
  if (line.operands.length > 0)
    throw new Error(`trailing args detected: ${line.operands.join(' ')}`);
  const { env, cwd, stderr } = context;
  const value = line.flags['peer-chaincodedev'] ? 'dev' : undefined;
  const overrides = [{ setting: 'chaincode.mode', flag: '--peer-chaincodedev', value }];
  return serveUntilSignal(async () => {
    const { bootPeer } = await import('../../peer/boot.js');
    return bootPeer({ env, cwd, overrides }, stderr, line.warnings);
  });
}
