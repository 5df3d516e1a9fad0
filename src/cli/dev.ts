import { relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type DevNetwork, startDevNetwork } from '../devnet/network.js';
import { PORT_OFFSETS } from '../devnet/nodes.js';
import { loggingFromEnv } from '../runtime/logging/logging.js';
import type { CliContext } from './context.js';
import { parser } from './parser.js';
import { serveUntilSignal } from './serve.js';

const EXAMPLE_CONTRACT = {
  name: 'assets',
  folder: fileURLToPath(new URL('../../examples/contract', import.meta.url)),
};
const PORT_COUNT = Object.keys(PORT_OFFSETS).length;
const MAX_FIRST_PORT = 65_536 - PORT_COUNT;
/** Problems, and whatever the contract prints. */
const DEFAULT_LOGGING_SPEC = 'contract=info:warn';

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd dev', args, context)
    .command(
      '$0',
      'Run an orderer, a peer and the example contract in one process, on loopback',
      (command) =>
        command.options({
          data: {
            type: 'string',
            default: '.ledgerd',
            requiresArg: true,
            describe: 'The folder that keeps keys and ledgers between runs',
          },
          port: {
            type: 'string',
            default: '7050',
            requiresArg: true,
            coerce: parsePort,
            describe: `The first of ${PORT_COUNT} ports to listen on; 0 for any free ones`,
          },
        }),
      ({ data, port }) => serve(resolve(context.cwd, data), port, context),
    )
    .parseAsync();
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_FIRST_PORT) return Number(text);
  throw new Error(
    `--port must be a number from 0 to ${MAX_FIRST_PORT}, not ${JSON.stringify(text)}`,
  );
}

function serve(folder: string, firstPort: number, context: CliContext): Promise<void> {
  const { env, stdout, stderr } = context;
  return serveUntilSignal(async () => {
    const logging = loggingFromEnv(env, stderr, DEFAULT_LOGGING_SPEC);
    const network = await startDevNetwork({
      folder,
      firstPort,
      contract: EXAMPLE_CONTRACT,
      logging,
      env,
    });
    stdout.write(welcome(network, context));
    return network;
  });
}

function welcome({ connection, connectionFile }: DevNetwork, { cwd }: CliContext): string {
  const { channel, chaincode, peer, orderer, user } = connection;
  const show = (path: string): string => (path.startsWith(cwd) ? relative(cwd, path) : path);
  return `The network is ready.

  Channel      ${channel}
  Chaincode    ${chaincode}
  Peer         ${peer.address} (TLS), health and metrics at ${peer.operations}
  Orderer      ${orderer.address} (TLS), health and metrics at ${orderer.operations}
  TLS root     ${show(peer.tlsRootCert)}
  Identity     ${user.mspId}, in ${show(user.msp)}
  All of this  ${show(connectionFile)}

In a clone of ledgerd, "npm run example" commits a transaction. Ctrl+C stops the network.
`;
}
