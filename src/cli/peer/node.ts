import type { CliContext } from '../context.js';
import { dispatch, subcommand, unsupported } from '../dispatch.js';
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

const NO_CUTTING = 'ledgerd cannot cut a ledger back. Nothing was changed';
const REBUILDING =
  'It rebuilds those that are missing when it starts: stop the peer, and move stateLeveldb, ' +
  'couchdbLocal, historyLeveldb and chains/index out of ledgersData';

const LACKING = {
  pause: 'ledgerd cannot pause a channel. Nothing was changed',
  resume: 'ledgerd cannot pause a channel, so none needs resuming',
  unjoin: 'ledgerd cannot take a peer out of a channel. Nothing was changed',
  reset: NO_CUTTING,
  rollback: NO_CUTTING,
  'rebuild-dbs': `ledgerd has no command that drops its databases. ${REBUILDING}`,
  'upgrade-dbs': "ledgerd's own databases need no upgrade, and it does not convert Fabric's",
};

const COMMANDS = new Map([
  subcommand('start', 'Start the peer', start),
  ...Object.entries(LACKING).map(([word, reason]) => unsupported('peer node', word, reason)),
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
