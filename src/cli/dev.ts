import { relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type DevNetwork, type DevOptions, startDevNetwork } from '../devnet/network.js';
import { portCount } from '../devnet/nodes.js';
import { MAX_PORT } from '../runtime/address.js';
import { loggingFromEnv } from '../runtime/logging/logging.js';
import type { CliContext } from './context.js';
import { parser } from './parser.js';
import { serveUntilSignal } from './serve.js';

const EXAMPLE_CONTRACT = {
  name: 'assets',
  folder: fileURLToPath(new URL('../../examples/contract', import.meta.url)),
};
/** Each has a peer, and a thread for the contract. */
const MAX_ORGS = 10;
const MAX_FIRST_PORT = MAX_PORT + 1 - portCount(1);
/** Problems, and whatever the contract prints. */
const DEFAULT_LOGGING_SPEC = 'contract,chaincode.native=info:warn';

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd dev', args, context)
    .command(
      '$0',
      'Run an orderer, peers and the example contract in one process, on loopback',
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
            coerce: numberParser('--port', 0, MAX_FIRST_PORT),
            describe: 'The first of the ports to listen on; 0 for any free ones',
          },
          orgs: {
            type: 'string',
            requiresArg: true,
            coerce: numberParser('--orgs', 1, MAX_ORGS),
            defaultDescription: 'as many as the folder has, or 1',
            describe: 'How many organisations there are, each with one peer',
          },
        }),
      ({ data, port, orgs }) =>
        serve({ folder: resolve(context.cwd, data), firstPort: port, orgs }, context),
    )
    .parseAsync();
}

function numberParser(flag: string, min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new Error(`${flag} must be a number from ${min} to ${max}, not ${JSON.stringify(text)}`);
  };
}

function serve(
  choices: Pick<DevOptions, 'folder' | 'firstPort' | 'orgs'>,
  context: CliContext,
): Promise<void> {
  const { env, stdout, stderr } = context;
  return serveUntilSignal(async () => {
    const logging = loggingFromEnv(env, stderr, DEFAULT_LOGGING_SPEC);
    const network = await startDevNetwork({ ...choices, contract: EXAMPLE_CONTRACT, logging, env });
    stdout.write(welcome(network, context));
    return network;
  });
}

function welcome({ connection, connectionFile }: DevNetwork, { cwd }: CliContext): string {
  const { channel, chaincode, peer, orderer, user, organizations } = connection;
  const peers = organizations.map(
    ({ mspId, peer: { address, operations } }) =>
      `  Peer         ${address} (TLS) of ${mspId}, health and metrics at ${operations}`,
  );
  const show = (path: string): string => (path.startsWith(cwd) ? relative(cwd, path) : path);
  return `The network is ready.

  Channel      ${channel}
  Chaincode    ${chaincode}
${peers.join('\n')}
  Orderer      ${orderer.address} (TLS), health and metrics at ${orderer.operations}
  TLS root     ${show(peer.tlsRootCert)}
  Identity     ${user.mspId}, in ${show(user.msp)}
  All of this  ${show(connectionFile)}

In a clone of ledgerd, "npm run example" commits a transaction. Ctrl+C stops the network.
`;
}
