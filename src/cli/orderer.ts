import { versionText } from '../runtime/version.js';
import type { CliContext } from './context.js';
import { dispatch, type Subcommand } from './dispatch.js';
import { serveUntilSignal } from './serve.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  [
    'start',
    { summary: 'Start the orderer (the default)', load: () => Promise.resolve({ run: start }) },
  ],
  ['version', { summary: 'Print the version', load: () => Promise.resolve({ run: version }) }],
]);

const START_USAGE = `Usage: orderer start

Runs an orderer until SIGTERM or SIGINT. It takes no flags: its settings come from orderer.yaml in
FABRIC_CFG_PATH, and from ORDERER_* variables such as ORDERER_GENERAL_LISTENPORT.
`;

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('orderer', COMMANDS, args.length === 0 ? ['start'] : args, context);
}

async function start([extra]: string[], { env, cwd, stdout, stderr }: CliContext): Promise<void> {
  if (extra === '--help' || extra === '-h') return void stdout.write(START_USAGE);
  if (extra !== undefined) throw new Error(`unexpected ${JSON.stringify(extra)}\n${START_USAGE}`);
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

function version(_args: string[], { stdout }: CliContext): Promise<void> {
  stdout.write(`${versionText('orderer')}\n`);
  return Promise.resolve();
}
