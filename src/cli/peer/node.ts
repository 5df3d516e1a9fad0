import type { CliContext } from '../context.js';
import { dispatch, type Subcommand, subcommand } from '../dispatch.js';
import { serveUntilSignal } from '../serve.js';
import { commandFirst, readCommandLine } from './arguments.js';
import { toggle } from './flags.js';

const START = {
  summary:
    'Run a peer until SIGTERM or SIGINT, with the settings of core.yaml and CORE_* variables',
  flags: { 'peer-chaincodedev': toggle('Let chaincode that you start yourself register') },
  examples: ['FABRIC_CFG_PATH=config CORE_PEER_ID=peer0.org1.example.com peer node start'],
  footer:
    '"ledgerd doctor peer" checks the set-up without starting it, and "ledgerd config show" ' +
    'prints the settings.',
};

const OFFLINE = {
  pause: 'Leave a channel closed when the peer starts',
  resume: 'Open a paused channel again when the peer starts',
  unjoin: 'Take the peer out of a channel, and delete all that it holds of it',
  reset: 'Cut every channel back to its genesis block',
  rollback: 'Cut a channel back to one of its blocks',
  'rebuild-dbs': 'Drop the databases that the peer can build again from its blocks',
  'upgrade-dbs': 'Bring the databases to the current format',
};

export type OfflineVerb = keyof typeof OFFLINE;

const COMMANDS = new Map<string, Subcommand>([
  subcommand('start', 'Start the peer', start),
  [
    'status',
    { summary: 'Say whether the peer is running', load: () => import('./operations/status.js') },
  ],
  ...Object.entries(OFFLINE).map(([word, summary]) =>
    subcommand(word, summary, async (args, context) => {
      const { runOffline } = await import('../ledger/peer-node.js');
      return runOffline(word as OfflineVerb, summary, args, context);
    }),
  ),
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
