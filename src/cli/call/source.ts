// Which peer a command that reads a ledger asks, and as whom.
import { resolve } from 'node:path';
import { type PeerAccess, withConnection } from '../../admin/peer/connection.js';
import type { Connection, OrganizationConnection } from '../../devnet/connection.js';
import { messageOf } from '../../wire/errors.js';
import { ACCESS_FLAGS, readAccess, readConnection } from '../bench/target.js';
import type { CliContext } from '../context.js';
import { textFlag } from '../parser.js';
import { findNetwork, noNetwork } from './target.js';

export const SOURCE_FLAGS = {
  data: textFlag("A development network's data folder; the nearest .ledgerd by default"),
  ...ACCESS_FLAGS,
  connection: textFlag('A connection.json that "ledgerd dev" wrote'),
  peer: textFlag('The host:port of a peer'),
};

type Flags = { readonly [Name in keyof typeof SOURCE_FLAGS]?: string | undefined };

export interface Source {
  readonly access: PeerAccess;
  /** Set if it is a running development network. */
  readonly network?: Connection;
}

/** The peer of the flags, or else a running development network, or else CORE_PEER_ADDRESS. */
export async function findSource(flags: Flags, context: CliContext): Promise<Source> {
  const given = Object.keys(ACCESS_FLAGS).filter((name) => name in flags && name !== 'connection');
  if (given.length > 0) return { access: readAccess(flags, context.cwd) };
  try {
    return await runningNetwork(flags, context);
  } catch (cause) {
    if (flags.connection ?? flags.data) throw cause;
    if (context.env.CORE_PEER_ADDRESS) return { access: await configuredAccess(context) };
    throw new Error(
      `${messageOf(cause)}; or name a peer with --peer, --cafile, --mspID and --mspDir; or set ` +
        'CORE_PEER_ADDRESS and the rest as for "peer"',
      { cause },
    );
  }
}

/** An organisation of a development network, as its user. */
export function memberAccess({ peer, user }: OrganizationConnection, cwd: string): PeerAccess {
  const identity = { mspID: user.mspId, mspDir: user.msp };
  return readAccess({ peer: peer.address, cafile: peer.tlsRootCert, ...identity }, cwd);
}

async function runningNetwork(flags: Flags, context: CliContext): Promise<Source> {
  const { cwd } = context;
  const network =
    flags.connection === undefined
      ? findNetwork(flags.data ?? '', context)
      : readConnection(resolve(cwd, flags.connection), withLists);
  const access = memberAccess(network, cwd);
  await withConnection(access.peer, () => Promise.resolve()).catch((cause: unknown) => {
    throw noNetwork(`its peer does not answer (${messageOf(cause)})`, cause);
  });
  return { access, network };
}

/** Throws for a file that lacks them. */
function withLists(connection: Connection): Connection {
  const [first, ...rest] = connection.organizations;
  return { ...connection, channels: [...connection.channels], organizations: [first, ...rest] };
}

/** The peer and the identity that the `peer` command would use. */
async function configuredAccess(context: CliContext): Promise<PeerAccess> {
  const [{ loggingFromEnv }, { Activity }, { readFlags }, { ORDERER_FLAGS, Session }] =
    await Promise.all([
      import('../../runtime/logging/logging.js'),
      import('../display/progress.js'),
      import('../peer/flags.js'),
      import('../peer/session.js'),
    ]);
  const logger = loggingFromEnv(context.env, context.stderr).logger('cli');
  const activity = new Activity(undefined, (text) => logger.info(text));
  return new Session(context, logger, activity, readFlags(ORDERER_FLAGS, new Map())).peer();
}
