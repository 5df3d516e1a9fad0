import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { InferredOptionTypes } from 'yargs';
import { listChannels } from '../admin/peer/channel.js';
import { type PeerAccess, withConnection } from '../admin/peer/connection.js';
import { type ConsoleOptions, startConsole } from '../console/start.js';
import { MAX_PORT } from '../runtime/address.js';
import type { Logger } from '../runtime/logging/logger.js';
import { loggingFromEnv } from '../runtime/logging/logging.js';
import { messageOf } from '../wire/errors.js';
import { ACCESS_FLAGS, DEV_CONNECTION, readAccess, readConnection } from './bench/target.js';
import type { CliContext } from './context.js';
import { Activity } from './display/progress.js';
import { parser, textFlag } from './parser.js';
import { readFlags } from './peer/flags.js';
import { ORDERER_FLAGS, Session } from './peer/session.js';
import { serveUntilSignal } from './serve.js';

const FLAGS = {
  port: { ...textFlag('The port on 127.0.0.1; 0 takes a free one'), default: '0' },
  channel: {
    type: 'string',
    array: true,
    requiresArg: true,
    describe: "A channel to show; repeat for more. All of the peer's by default",
  },
  ...ACCESS_FLAGS,
  peer: textFlag('The host:port of a peer'),
} as const;

type Flags = InferredOptionTypes<typeof FLAGS>;
type Source = Pick<ConsoleOptions, 'access' | 'invokers'>;

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd console', args, context)
    .command(
      '$0',
      "Serve a web page that shows a peer's channels, blocks and transactions. Without flags it " +
        'reads the network of "ledgerd dev" in this folder, or else the peer of CORE_PEER_ADDRESS',
      (command) => command.options(FLAGS),
      (flags) => serve(flags, context),
    )
    .parseAsync();
}

async function serve(flags: Flags, context: CliContext): Promise<void> {
  const port = readPort(flags.port);
  const logger = loggingFromEnv(context.env, context.stderr).logger('console');
  const source = readSource(flags, context, logger);
  const { channel: channels } = flags;
  await checkAccess(source.access, channels);
  await serveUntilSignal(async () => {
    const running = await startConsole({
      ...source,
      channels,
      port,
      portSetting: '--port',
      logger,
    });
    context.stdout.write(
      `The console of ${source.access.peer.address} is at\n\n  ${running.url}\n\n` +
        'Whoever has this link acts with your identity. Ctrl-C stops it.\n',
    );
    return running;
  });
}

function readSource(flags: Flags, context: CliContext, logger: Logger): Source {
  const { cwd, env } = context;
  const given = Object.keys(ACCESS_FLAGS).filter((name) => name in flags && name !== 'connection');
  if (given.length > 0) return { access: readAccess({ ...flags, channel: undefined }, cwd) };
  const file = resolve(cwd, flags.connection ?? DEV_CONNECTION);
  if (existsSync(file)) return devSource(file, cwd);
  if (flags.connection === undefined && env.CORE_PEER_ADDRESS) {
    const activity = new Activity(undefined, (text) => logger.info(text));
    const session = new Session(context, logger, activity, readFlags(ORDERER_FLAGS, new Map()));
    return { access: session.peer() };
  }
  throw new Error(
    `there is no ${file}: start a network with "ledgerd dev", or name a peer with --peer, ` +
      '--cafile, --mspID and --mspDir, or set CORE_PEER_ADDRESS and the rest as for "peer"',
  );
}

function devSource(file: string, cwd: string): Source {
  const members = readConnection(file, ({ organizations }) =>
    organizations.map(({ peer, user }) => ({
      peer: peer.address,
      cafile: peer.tlsRootCert,
      mspID: user.mspId,
      mspDir: user.msp,
    })),
  );
  return {
    access: readAccess({ connection: file }, cwd),
    invokers: new Map(members.map((member) => [member.mspID, readAccess(member, cwd)])),
  };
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
