import { messageOf } from '../wire/errors.js';
import { type CliContext, ExitError } from './context.js';
import { dispatch, type Subcommand } from './dispatch.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['dev', { summary: 'Run a whole network in one process', load: () => import('./dev.js') }],
  ['peer', { summary: 'Run or administer a peer', load: () => import('./peer/main.js') }],
  ['orderer', { summary: 'Run an orderer', load: () => import('./orderer.js') }],
  ['osnadmin', { summary: "Manage an orderer's channels", load: () => import('./osnadmin.js') }],
  ['channel', { summary: 'Read and change a channel', load: () => import('./channel/main.js') }],
  ['discover', { summary: 'Find peers and endorsers', load: () => import('./discover.js') }],
  ['bench', { summary: 'Measure a network under load', load: () => import('./bench/main.js') }],
  ['cryptogen', { summary: 'Make test key material', load: () => import('./cryptogen.js') }],
  ['configtxgen', { summary: 'Make a genesis block', load: () => import('./configtxgen.js') }],
  [
    'configtxlator',
    { summary: 'Turn configurations into JSON and back', load: () => import('./configtxlator.js') },
  ],
  [
    'shims',
    { summary: "Write executables under Fabric's names", load: () => import('./shims.js') },
  ],
  ['version', { summary: 'Print the version', load: () => import('./version.js') }],
]);

/** Runs one command line, and returns its exit code. */
export async function main(args: readonly string[], context: CliContext): Promise<number> {
  try {
    await dispatch('ledgerd', COMMANDS, args[0] === '--version' ? ['version'] : args, context);
    return 0;
  } catch (error) {
    const message = messageOf(error);
    if (message) context.stderr.write(`Error: ${message}\n`);
    return error instanceof ExitError ? error.exitCode : 1;
  }
}
