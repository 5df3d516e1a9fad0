import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { serveUntilSignal } from '../serve.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['start', { summary: 'Start the peer', load: () => Promise.resolve({ run: start }) }],
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('peer node', COMMANDS, args, context);
}

async function start(args: string[], context: CliContext): Promise<void> {
  // A restart is quicker without yargs, and a peer is nearly always started without flags.
  if (args.length === 0) return serve(false, context);
  const { parser } = await import('../parser.js');
  await parser('peer node start', args, context)
    .command(
      '$0',
      'Run a peer until SIGTERM or SIGINT, with the settings of core.yaml and CORE_* variables',
      (command) =>
        command.option('peer-chaincodedev', {
          type: 'boolean',
          default: false,
          describe: 'Let chaincode that you start yourself register',
        }),
      (flags) => serve(flags['peer-chaincodedev'], context),
    )
    .parseAsync();
}

function serve(devMode: boolean, { env, cwd, stderr }: CliContext): Promise<void> {
  const value = devMode ? 'dev' : undefined;
  const overrides = [{ setting: 'chaincode.mode', flag: '--peer-chaincodedev', value }];
  return serveUntilSignal(async () => {
    const [{ loggingFromEnv }, { loadPeerSettings }, { startPeer }] = await Promise.all([
      import('../../runtime/logging/logging.js'),
      import('../../peer/settings.js'),
      import('../../peer/start.js'),
    ]);
    const settings = loadPeerSettings({ env, cwd, overrides });
    return startPeer(settings, { logging: loggingFromEnv(env, stderr), env });
  });
}
