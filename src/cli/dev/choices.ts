// What the command line and ledgerd.yaml ask for. A flag overrides the file.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { InferredOptionTypes } from 'yargs';
import { EXAMPLE_CONTRACT } from '../../devnet/chaincode.js';
import { MAX_FIRST_PORT } from '../../devnet/ports.js';
import { withoutUndefined } from '../../devnet/record.js';
import { CONSENSUS_TYPES, LIMITS, type NetworkDescription } from '../../devnet/shape.js';
import { MAX_PORT } from '../../runtime/address.js';
import { type TextFlag, textFlag } from '../parser.js';
import { type DevFile, readCollections, readDevFile, type WantedChaincode } from './file.js';

export const DEFAULT_DATA = '.ledgerd';
const DEFAULT_FILE = 'ledgerd.yaml';
const DEFAULT_FIRST_PORT = 7050;

export const DEV_FLAGS = {
  config: textFlag(`A file that describes the network; ${DEFAULT_FILE} if there is one`),
  orgs: numberFlag('orgs', 1, LIMITS.organizations, 'How many organisations there are'),
  peers: numberFlag('peers', 1, LIMITS.peers, 'How many peers each organisation has'),
  orderers: numberFlag('orderers', 1, LIMITS.orderers, 'How many orderers there are'),
  consensus: {
    ...textFlag('By default solo for one orderer, and raft for more'),
    choices: CONSENSUS_TYPES,
  },
  channel: {
    type: 'string',
    array: true,
    requiresArg: true,
    describe: 'A channel to make in place of mychannel; repeat it for more',
  },
  policy: textFlag(`Who must endorse, such as "OR('Org1MSP.peer', 'Org2MSP.peer')"`),
  collections: textFlag("A file of private data collections, in place of the folder's own"),
  'no-tls': { type: 'boolean', describe: 'Let clients connect in plain text' },
  ca: { type: 'boolean', describe: 'Run a CA for each organisation, in later runs too' },
  'no-ca': { type: 'boolean', describe: 'Leave the CAs of earlier runs off' },
  data: {
    ...textFlag('The folder that keeps keys and ledgers between runs'),
    defaultDescription: `$LEDGERD_DATA, or ${DEFAULT_DATA}`,
  },
  reset: { type: 'boolean', describe: 'Delete the keys and ledgers of earlier runs first' },
  ephemeral: { type: 'boolean', describe: 'Start from nothing, and keep nothing' },
  port: {
    ...numberFlag(
      'port',
      0,
      MAX_FIRST_PORT,
      'The first of the ports to listen on; 0 for any free ones',
    ),
    defaultDescription: String(DEFAULT_FIRST_PORT),
  },
  'console-port': numberFlag('console-port', 0, MAX_PORT, 'Where the web console listens'),
  'no-console': { type: 'boolean', describe: 'Serve no web console' },
  'no-watch': { type: 'boolean', describe: 'Do not rebuild chaincode when it is saved' },
} as const;

export type DevFlags = InferredOptionTypes<typeof DEV_FLAGS>;

export interface Choices {
  readonly description: NetworkDescription;
  readonly firstPort: number;
  readonly chaincodes: readonly WantedChaincode[];
}

export function choicesOf(folders: readonly string[], flags: DevFlags, cwd: string): Choices {
  if (flags.reset && flags.ephemeral) {
    throw new Error('--ephemeral leaves the data folder alone, so it cannot go with --reset');
  }
  if (flags.ca && flags['no-ca']) throw new Error('give --ca or --no-ca, not both');
  const path = resolve(cwd, flags.config ?? DEFAULT_FILE);
  const file = flags.config !== undefined || existsSync(path) ? readDevFile(path) : {};
  const terms = withoutUndefined({
    policy: flags.policy,
    collections:
      flags.collections === undefined
        ? undefined
        : readCollections(resolve(cwd, flags.collections)),
  });
  const named = folders.map((word) => namedChaincode(word, file, cwd));
  const chaincodes = named.length > 0 ? named : (file.chaincodes ?? [EXAMPLE_CONTRACT]);
  return {
    description: descriptionOf(flags, file),
    firstPort: flags.port ?? file.port ?? DEFAULT_FIRST_PORT,
    chaincodes: chaincodes.map((chaincode) => ({ ...chaincode, ...terms })),
  };
}

function descriptionOf(flags: DevFlags, file: DevFile): NetworkDescription {
  const described = (name: string): NonNullable<DevFile['channels']>[number] =>
    file.channels?.find((it) => typeof it !== 'string' && it.name === name) ?? name;
  return {
    organizations: flags.orgs ?? file.organizations,
    peers: flags.peers ?? file.peers,
    orderers: flags.orderers ?? file.orderers,
    consensus: CONSENSUS_TYPES.find((it) => it === flags.consensus) ?? file.consensus,
    channels: flags.channel?.map(described) ?? file.channels,
    tls: flags['no-tls'] ? false : file.tls,
    ca: flags['no-ca'] ? false : (flags.ca ?? file.ca),
  };
}

/** `DIR` or `NAME=DIR`, with whatever the file says of that folder. */
function namedChaincode(word: string, file: DevFile, cwd: string): WantedChaincode {
  const isNamed = !existsSync(resolve(cwd, word));
  const [, name, path = word] = (isNamed && /^([^=/\\]+)=(.+)$/.exec(word)) || [];
  const folder = resolve(cwd, path);
  const entries = file.chaincodes?.filter((it) => it.folder === folder) ?? [];
  const described = entries.find((it) => it.name === name) ?? entries[0];
  return { ...described, folder, name: name ?? described?.name };
}

function numberFlag(
  flag: string,
  min: number,
  max: number,
  describe: string,
): Omit<TextFlag, 'coerce'> & { coerce: (value: string | string[]) => number } {
  const asText = textFlag(describe);
  const coerce = (value: string | string[]): number => {
    const text = asText.coerce(value);
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new Error(
      `--${flag} must be a number from ${min} to ${max}, not ${JSON.stringify(text)}`,
    );
  };
  return { ...asText, coerce };
}
