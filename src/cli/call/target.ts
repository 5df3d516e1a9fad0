// Which development network a call goes to, which chaincode of it, and as whom.
import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type {
  Connection,
  OrganizationConnection,
  UserConnection,
} from '../../devnet/connection.js';
import { foldersFrom, readTextFile } from '../../runtime/files.js';
import type { CliContext } from '../context.js';

const DATA_FOLDER = '.ledgerd';
const CONNECTION_FILE = 'connection.json';

/** Each is empty unless it was given. */
export interface Choices {
  readonly chaincode: string;
  readonly channel: string;
  readonly org: string;
  readonly user: string;
}

export interface Target {
  readonly channelId: string;
  readonly chaincodeName: string;
  readonly organization: OrganizationConnection;
  readonly user: UserConnection;
}

export function noNetwork(reason: string, cause?: unknown): Error {
  return new Error(`no network is running: ${reason}. Start one with "ledgerd dev"`, { cause });
}

/** The network of `data`, or of `LEDGERD_DATA`, or else the nearest at or above the working folder. */
export function findNetwork(data: string, { cwd, env }: CliContext): Connection {
  const named = data || env.LEDGERD_DATA;
  if (named) {
    const file = resolve(cwd, named, CONNECTION_FILE);
    if (ownerOf(file) !== undefined) return readConnection(file);
    throw noNetwork(`there is no ${file}`);
  }
  // Above, in a folder such as /tmp, the file could be a stranger's, and lead to a stranger's peer.
  const file = foldersFrom(cwd)
    .map((folder) => join(folder, DATA_FOLDER, CONNECTION_FILE))
    .find((path, height) => (height === 0 ? ownerOf(path) !== undefined : isOwn(path)));
  if (file !== undefined) return readConnection(file);
  throw noNetwork(`there is no ${DATA_FOLDER} in ${cwd} or above it (--data names another folder)`);
}

export function chooseTarget(network: Connection, choices: Choices): Target {
  const chaincodeName = choices.chaincode || defaultChaincode(network, choices.channel);
  const home = network.chaincodes.find(({ name }) => name === chaincodeName)?.channel;
  const channelId = choices.channel || (home ?? network.channel);
  // Channels and chaincode can be added with `peer`, so those not listed are the peer's to refuse.
  const members = network.channels.find(({ name }) => name === channelId)?.organizations;
  const organization = choices.org
    ? organizationNamed(network, choices.org)
    : (network.organizations.find(({ mspId }) => members?.includes(mspId)) ?? network);
  if (members && !members.includes(organization.mspId)) {
    throw new Error(
      `${organization.mspId} is not on channel ${channelId}, which has ${members.join(', ')}`,
    );
  }
  return { channelId, chaincodeName, organization, user: userNamed(organization, choices.user) };
}

function defaultChaincode({ chaincode, chaincodes }: Connection, channel: string): string {
  const name = chaincodes.find((it) => it.channel === channel)?.name ?? chaincode;
  if (name) return name;
  throw new Error('the network was started without chaincode: name one with --chaincode');
}

function organizationNamed({ organizations }: Connection, given: string): OrganizationConnection {
  const found = organizations.find(({ name, mspId }, index) =>
    [name, mspId, String(index + 1)].some((it) => it.toLowerCase() === given.toLowerCase()),
  );
  if (found) return found;
  const known = organizations.map(({ name }) => name).join(', ');
  throw new Error(`there is no organisation ${JSON.stringify(given)}. Use one of: ${known}`);
}

function userNamed(organization: OrganizationConnection, given: string): UserConnection {
  if (!given) return organization.user;
  const users = [...organization.users, organization.admin];
  const shortName = ({ name }: UserConnection): string => name.replace(/@[^@]*$/, '');
  const found = users.find((user) =>
    [user.name, shortName(user)].some((it) => it.toLowerCase() === given.toLowerCase()),
  );
  if (found) return found;
  const known = users.map(shortName).join(', ');
  throw new Error(
    `${organization.name} has no user ${JSON.stringify(given)}. Use one of: ${known}`,
  );
}

function readConnection(file: string): Connection {
  const text = readTextFile(file, 'the connection file');
  let cause: unknown;
  try {
    const connection = JSON.parse(text) as Connection;
    const { chaincodes, channels, organizations } = connection;
    if ([chaincodes, channels, organizations].every(Array.isArray)) return connection;
  } catch (error) {
    cause = error;
  }
  throw new Error(`${file} is not as this version of "ledgerd dev" writes it: start that again`, {
    cause,
  });
}

function isOwn(path: string): boolean {
  return ownerOf(path) === (process.getuid?.() ?? 0);
}

function ownerOf(path: string): number | undefined {
  try {
    return statSync(path).uid;
  } catch {
    return undefined;
  }
}
