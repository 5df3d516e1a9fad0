import { messageOf } from '../wire/errors.js';
import { type CliContext, ExitError } from './context.js';
import { dispatch, type Subcommand } from './dispatch.js';

const COMMANDS: ReadonlyMap<string, Subcommand> = new Map([
  ['dev', { summary: 'Run a whole network in one process', load: () => import('./dev/main.js') }],
  ['console', { summary: 'Show a ledger in the browser', load: () => import('./console.js') }],
  [
    'invoke',
    {
      summary: 'Submit a transaction to a development network',
      load: () => import('./call/invoke.js'),
    },
  ],
  ['query', { summary: 'Query a development network', load: () => import('./call/query.js') }],
  ['tx', { summary: 'Explain a transaction', load: () => import('./tx/main.js') }],
  ['peer', { summary: 'Run or administer a peer', load: () => import('./peer/main.js') }],
  ['orderer', { summary: 'Run an orderer', load: () => import('./orderer.js') }],
  ['osnadmin', { summary: "Manage an orderer's channels", load: () => import('./osnadmin.js') }],
  ['ca', { summary: 'Run or use a certificate authority', load: () => import('./ca/main.js') }],
  ['channel', { summary: 'Read and change a channel', load: () => import('./channel/main.js') }],
  ['ledger', { summary: "Work on a stopped node's data", load: () => import('./ledger/main.js') }],
  [
    'import',
    { summary: "Take over a Fabric node's data", load: () => import('./ledger/import.js') },
  ],
  ['discover', { summary: 'Find peers and endorsers', load: () => import('./discover.js') }],
  [
    'doctor',
    { summary: 'Check a set-up without starting it', load: () => import('./doctor/main.js') },
  ],
  [
    'config',
    { summary: "Show a node's settings and their sources", load: () => import('./config.js') },
  ],
  ['bench', { summary: 'Measure a network under load', load: () => import('./bench/main.js') }],
  ['cryptogen', { summary: 'Make test key material', load: () => import('./cryptogen.js') }],
  [
    'idemixgen',
    { summary: 'Make Idemix keys and credentials', load: () => import('./idemixgen/main.js') },
  ],
  ['configtxgen', { summary: 'Make a genesis block', load: () => import('./configtxgen.js') }],
  [
    'configtxlator',
    { summary: 'Turn configurations into JSON and back', load: () => import('./configtxlator.js') },
  ],
  [
    'ledgerutil',
    {
      summary: 'Compare snapshots and search blocks',
      load: () => import('./ledger/ledgerutil.js'),
    },
  ],
  [
    'shims',
    { summary: "Write executables under Fabric's names", load: () => import('./shims.js') },
  ],
  [
    'completion',
    { summary: 'Print a script for shell completion', load: () => import('./completion/main.js') },
  ],
  ['health', { summary: 'Ask if a local node is healthy', load: () => import('./health.js') }],
  ['version', { summary: 'Print the version', load: () => import('./version.js') }],
]);

/** The shims that are not named after their command. */
const SHIM_COMMANDS: ReadonlyMap<string, readonly string[]> = new Map([
  ['fabric-ca-server', ['ca', 'server']],
  ['fabric-ca-client', ['ca', 'client']],
]);

/** What a shell asks for completions with, and whether it wants them described. */
const COMPLETION_REQUESTS: ReadonlyMap<string, boolean> = new Map([
  ['__complete', true],
  ['__completeNoDesc', false],
]);

/** Runs one command line, and returns its exit code. */
export async function main(args: readonly string[], context: CliContext): Promise<number> {
  try {
    await run(args, context);
    return 0;
  } catch (error) {
    const message = messageOf(error);
    if (message) context.stderr.write(`Error: ${message}\n`);
    return error instanceof ExitError ? error.exitCode : 1;
  }
}

async function run(given: readonly string[], context: CliContext): Promise<void> {
  // A shim puts its own name first.
  const meant = SHIM_COMMANDS.get(given[0] ?? '');
  const args = meant ? [...meant, ...given.slice(1)] : given;
  const at = meant?.length ?? (COMMANDS.has(args[0] ?? '') ? 1 : 0);
  const withSummaries = COMPLETION_REQUESTS.get(args[at] ?? '');
  if (withSummaries === undefined)
    return dispatch('ledgerd', COMMANDS, args[0] === '--version' ? ['version'] : args, context);
  const { answer } = await import('./completion/answer.js');
  const words = args.length > at + 1 ? args.toSpliced(at, 1) : args.with(at, '');
  context.stdout.write(await answer({ words, withSummaries }, main, context));
}
