import type { CliContext } from './context.js';
import { asksForHelp, dispatch, subcommand } from './dispatch.js';
import { helpPage } from './display/help.js';
import { serveUntilSignal } from './serve.js';
import { versionCommand } from './version.js';

const COMMANDS = new Map([
  subcommand('start', 'Start the orderer (the default)', start),
  subcommand('version', 'Print the version', versionCommand('orderer')),
]);

const START_HELP = {
  usage: 'orderer start',
  summary:
    'Run an orderer until SIGTERM or SIGINT. It takes no flags: its settings come from ' +
    'orderer.yaml in FABRIC_CFG_PATH, and from ORDERER_* variables.',
  examples: ['FABRIC_CFG_PATH=config ORDERER_GENERAL_LISTENPORT=7050 orderer'],
  footer:
    '"ledgerd doctor orderer" checks the set-up without starting it, and "ledgerd config show" ' +
    'prints the settings.',
};

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('orderer', COMMANDS, args.length === 0 ? ['start'] : args, context);
}

async function start(args: string[], { env, cwd, stdout, stderr }: CliContext): Promise<void> {
  if (asksForHelp(args)) return void stdout.write(helpPage(START_HELP));
  if (args.length > 0) {
    throw new Error(
      `unexpected ${JSON.stringify(args[0])}: the orderer takes its settings from orderer.yaml ` +
        'and ORDERER_* variables. Run "orderer start --help" for usage.',
    );
  }
  await serveUntilSignal(async () => {
    const [{ loggingFromEnv }, { loadOrdererSettings }, { startOrderer }] = await Promise.all([
      import('../runtime/logging/logging.js'),
      import('../orderer/settings.js'),
      import('../orderer/start.js'),
    ]);
    return startOrderer(loadOrdererSettings({ env, cwd }), {
      logging: loggingFromEnv(env, stderr),
    });
  });
}
