import { resolve } from 'node:path';
import { type DevNetwork, startDevNetwork } from '../../devnet/network.js';
import { shapeOf } from '../../devnet/shape.js';
import { Cleanup } from '../../runtime/cleanup.js';
import type { Logging } from '../../runtime/logging/logger.js';
import { loggingFromEnv } from '../../runtime/logging/logging.js';
import type { CliContext } from '../context.js';
import { parser } from '../parser.js';
import { serveUntilSignal, type Stoppable } from '../serve.js';
import { type Choices, choicesOf, DEFAULT_DATA, DEV_FLAGS, type DevFlags } from './choices.js';
import {
  checkChaincodes,
  type FolderChaincode,
  greetAndWatch,
  openChaincodes,
} from './contracts.js';
import { postSign } from './signpost.js';
import { welcome } from './welcome.js';

/** Problems, and whatever the contract prints. */
const DEFAULT_LOGGING_SPEC = 'contract,chaincode.native=info:warn';

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd dev', args, context)
    .command(
      '$0 [folders..]',
      'Run a whole network and your chaincode in one process, on loopback',
      (command) =>
        command
          .positional('folders', {
            type: 'string',
            array: true,
            defaultDescription: 'the example contract',
            describe: 'JavaScript, TypeScript, Go or Java projects, each as DIR or NAME=DIR',
          })
          .options(DEV_FLAGS),
      ({ folders = [], ...flags }) => {
        const choices = choicesOf(folders, flags, context.cwd);
        return serveUntilSignal(() =>
          Cleanup.onFailure((cleanup) => start(choices, flags, context, cleanup)),
        );
      },
    )
    .parseAsync();
}

async function start(
  choices: Choices,
  flags: DevFlags,
  { env, cwd, stdout, stderr }: CliContext,
  cleanup: Cleanup,
): Promise<Stoppable> {
  const logging = loggingFromEnv(env, stderr, DEFAULT_LOGGING_SPEC);
  const usual = resolve(cwd, env.LEDGERD_DATA || DEFAULT_DATA);
  const data = resolve(cwd, flags.data ?? usual);
  if (flags.reset) checkChaincodes(choices.chaincodes, shapeOf(choices.description));
  let chaincodes: FolderChaincode[] = [];
  const network = await startDevNetwork({
    ...choices,
    folder: flags.ephemeral ? undefined : data,
    reset: flags.reset,
    chaincodes: async (folder, afterPeers) => {
      chaincodes = await openChaincodes(choices.chaincodes, { folder, logging, env }, afterPeers);
      return chaincodes.map((it) => it.chaincode());
    },
    logging,
    env,
  });
  cleanup.defer(() => network.stop());

  const consoleUrl = flags['no-console']
    ? undefined
    : await openConsole(network, flags['console-port'] ?? anyPortIf(choices), logging, cleanup);
  const isPosted = !flags.ephemeral || postSign(network, data, cleanup);
  const isFound = isPosted && data === usual;
  const isWatching = !flags['no-watch'];
  const greeting = welcome({ network, chaincodes, consoleUrl, isWatching, isFound, cwd });
  if (isWatching) greetAndWatch(network, chaincodes, greeting, stdout, cleanup);
  else {
    // No save can mend code that does not build, so it ends the run.
    await Promise.all(chaincodes.map(({ contract }) => contract.ready()));
    stdout.write(greeting);
  }
  return { stop: () => cleanup.run() };
}

function anyPortIf({ firstPort }: Choices): 0 | undefined {
  return firstPort === 0 ? 0 : undefined;
}

async function openConsole(
  network: DevNetwork,
  port: number | undefined,
  logging: Logging,
  cleanup: Cleanup,
): Promise<string> {
  const { serveConsole } = await import('./console.js');
  const running = await serveConsole(network, port, logging.logger('console'));
  cleanup.defer(() => running.stop());
  return running.url;
}
