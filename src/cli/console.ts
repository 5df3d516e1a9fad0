import type { InferredOptionTypes } from 'yargs';
import { listChannels } from '../admin/peer/channel.js';
import { type PeerAccess, withConnection } from '../admin/peer/connection.js';
import { startConsole } from '../console/start.js';
import { MAX_PORT } from '../runtime/address.js';
import { loggingFromEnv } from '../runtime/logging/logging.js';
import { messageOf } from '../wire/errors.js';
import { findSource, memberAccess, SOURCE_FLAGS } from './call/source.js';
import type { CliContext } from './context.js';
import { parser, textFlag } from './parser.js';
import { serveUntilSignal } from './serve.js';

const FLAGS = {
  port: { ...textFlag('The port on 127.0.0.1; 0 takes a free one'), default: '0' },
  channel: {
    type: 'string',
    array: true,
    requiresArg: true,
    describe: "A channel to show; repeat for more. All of the peer's by default",
  },
  ...SOURCE_FLAGS,
} as const;

type Flags = InferredOptionTypes<typeof FLAGS>;

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd console', args, context)
    .command(
      '$0',
      "Serve a web page that shows a peer's channels, blocks and transactions. Without flags it " +
        'reads the network of "ledgerd dev" that is running here, or else the peer of CORE_PEER_ADDRESS',
      (command) => command.options(FLAGS),
      (flags) => serve(flags, context),
    )
    .parseAsync();
}

async function serve(flags: Flags, context: CliContext): Promise<void> {
  const port = readPort(flags.port);
  const logger = loggingFromEnv(context.env, context.stderr).logger('console');
  const { access, network } = await findSource(flags, context);
  const { channel: channels } = flags;
  await checkAccess(access, channels);
  const invokers = new Map(
    network?.organizations.map((it) => [it.mspId, memberAccess(it, context.cwd)]),
  );
  const options = { access, invokers, channels, port, portSetting: '--port', logger };
  await serveUntilSignal(async () => {
    const running = await startConsole(options);
    context.stdout.write(
      `The console of ${access.peer.address} is at\n\n  ${running.url}\n\n` +
        'Whoever has this link acts with your identity. Ctrl-C stops it.\n',
    );
    return running;
  });
}

/** A wrong address or identity is better told here than in the browser. */
async function checkAccess(access: PeerAccess, channels: string[] | undefined): Promise<void> {
  await withConnection(access.peer, () => Promise.resolve());
  if (channels) return;
  await listChannels(access).catch((cause: unknown) => {
    const advice = "Only the peer's own organisation may list them: name each with --channel";
    throw new Error(`cannot list the peer's channels: ${messageOf(cause)}. ${advice}`, { cause });
  });
}

function readPort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= MAX_PORT) return Number(text);
  throw new Error(`--port must be a number from 0 to ${MAX_PORT}, not ${JSON.stringify(text)}`);
}
