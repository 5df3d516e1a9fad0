import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Argv, Options } from 'yargs';
import {
  type AdminEndpoint,
  type AdminReply,
  fetchBlock,
  joinChannel,
  listChannels,
  removeChannel,
  updateChannel,
} from '../admin/participation.js';
import { loadShiftedKeyPair, timeShifted } from '../admin/time-shift.js';
import { parseDuration } from '../runtime/settings/duration.js';
import { loadCertificates, type NamedFile } from '../runtime/tls.js';
import { openTransactionAt } from '../wire/block.js';
import { openEnvelope } from '../wire/envelope.js';
import { messageOf } from '../wire/errors.js';
import { Block, Envelope } from '../wire/pb/common.js';
import { type CliContext, ExitError } from './context.js';
import { kingpinArguments, parser } from './parser.js';

/** Strings, empty objects and lists, punctuation and white space. */
const JSON_LAYOUT = /"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g;

const CONNECTION_FLAGS = {
  'orderer-address': required("The orderer's admin endpoint, host:port", 'o'),
  'ca-file': text("PEM file of the CAs that vouch for the orderer's TLS; turns TLS on"),
  'client-cert': text('PEM file of the TLS client certificate'),
  'client-key': text("PEM file of that certificate's key"),
  'no-status': { type: 'boolean', describe: 'Leave out the HTTP status line' },
} as const;
const CHANNEL = { channelID: required('The channel', 'c') };
const TIME_SHIFT = {
  tlsHandshakeTimeShift: text("Check the orderer's certificate as of this long ago", 't'),
};

const VERBS = {
  join: {
    summary: 'Join the orderer to a channel',
    flags: {
      ...CHANNEL,
      'config-block': required(
        "File of the channel's genesis block, or of its latest config block",
        'b',
      ),
    },
  },
  list: {
    summary: "List the orderer's channels, or describe one",
    flags: { channelID: text('The channel to describe', 'c') },
  },
  remove: { summary: 'Make the orderer leave a channel and delete its blocks', flags: CHANNEL },
  update: {
    summary: 'Submit a signed configuration update',
    flags: {
      ...CHANNEL,
      'config-update-envelope': required('File of the signed update', 'e'),
      ...TIME_SHIFT,
    },
  },
  fetch: {
    summary: 'Write one block to a file',
    flags: {
      ...CHANNEL,
      blockID: required('newest, oldest, config or a number', 'b'),
      outputfile: required('The file to write', 'f'),
      ...TIME_SHIFT,
    },
  },
};

/** A flag's value; empty if it was not given. */
type Flag = (name: string) => string;

interface Invocation {
  readonly send: () => Promise<AdminReply>;
  readonly showStatus: boolean;
  /** Where a successful reply goes, in place of the terminal. */
  readonly outputFile: string | undefined;
}

/** As with Fabric's tool, any answer from the orderer is exit code 0, even a refusal. */
export async function run(args: string[], context: CliContext): Promise<void> {
  const invocation = await parse(args, context).catch((error: unknown) => {
    const [problem = ''] = messageOf(error).split('\n');
    const sentence = problem.endsWith('?') ? problem : `${problem}.`;
    context.stderr.write(`osnadmin: error: parsing arguments: ${sentence} Try --help\n`);
    throw new ExitError(1);
  });
  if (!invocation) return;
  try {
    context.stdout.write(`${render(await invocation.send(), invocation)}\n`);
  } catch (error) {
    context.stdout.write(`Error: ${messageOf(error)}\n\n`);
    throw new ExitError(1);
  }
}

/** Undefined when only help was asked for. */
async function parse(args: string[], context: CliContext): Promise<Invocation | undefined> {
  const words = kingpinArguments(args, context).flatMap(apartFromItsLetter);
  const argv = await parser('osnadmin', words, context)
    .usage("Usage: $0 channel <command> [flags]\n\nCall an orderer's channel participation API")
    .options(CONNECTION_FLAGS)
    .command('channel', "Manage an orderer's channels", defineVerbs)
    .demandCommand(1, 'command not specified')
    .parseAsync();
  const verb = argv._[1];
  if (argv.help === true || typeof verb !== 'string') return undefined;
  const flag: Flag = (name) => {
    const value = argv[name];
    if (Array.isArray(value)) throw new Error(`flag '${name}' cannot be repeated`);
    return typeof value === 'string' ? value : '';
  };
  const path: Flag = (name) => flag(name) && resolve(context.cwd, flag(name));
  const send = requestOf(verb, endpointOf(flag, path), flag, path);
  return { send, showStatus: !argv['no-status'], outputFile: path('outputfile') || undefined };
}

/** `-cmychannel` is `-c mychannel`, unless it spells a long flag. */
function apartFromItsLetter(word: string): string[] {
  const flags = [CONNECTION_FLAGS, ...Object.values(VERBS).map((verb) => verb.flags)];
  const options = flags.flatMap((set) => Object.entries<Options>(set));
  const [, name = '', letter, value = ''] = /^-(([a-z])[^=]+)(=.*)?$/s.exec(word) ?? [];
  const isShort = options.some(([, { alias }]) => letter !== undefined && alias === letter);
  if (!isShort || options.some(([long]) => long === name)) return [word];
  return [word.slice(0, 2), name.slice(1) + value];
}

function defineVerbs(channel: Argv): Argv {
  for (const [verb, { summary, flags }] of Object.entries(VERBS))
    channel.command(verb, summary, flags);
  return channel.demandCommand(1, `command not specified: use ${Object.keys(VERBS).join(', ')}`);
}

function endpointOf(flag: Flag, path: Flag): AdminEndpoint {
  const address = flag('orderer-address');
  if (flag('ca-file') === '') return { address };
  const file = (name: string): NamedFile => ({ path: path(name), setting: `--${name}` });
  const roots = loadCertificates([path('ca-file')], '--ca-file');
  const shiftMs = parseDuration(flag('tlsHandshakeTimeShift') || '0');
  const keyPair = loadShiftedKeyPair(file('client-cert'), file('client-key'), shiftMs);
  return { address, tls: timeShifted({ roots, keyPair }, shiftMs) };
}

function requestOf(
  verb: string,
  orderer: AdminEndpoint,
  flag: Flag,
  path: Flag,
): Invocation['send'] {
  const channelId = flag('channelID');
  if (verb === 'join') {
    const block = readFor(channelId, 'config block', path('config-block'), channelOfBlock);
    return () => joinChannel(orderer, block);
  }
  if (verb === 'update') {
    const file = path('config-update-envelope');
    const envelope = readFor(channelId, 'config update envelope', file, channelOfEnvelope);
    return () => updateChannel(orderer, envelope);
  }
  if (verb === 'fetch') {
    const blockId = flag('blockID');
    if (/^(newest|oldest|config|\d+)$/.test(blockId))
      return () => fetchBlock(orderer, channelId, blockId);
    throw new Error(`'${blockId}' not equal <newest|oldest|config|(number)>`);
  }
  return () => (verb === 'remove' ? removeChannel : listChannels)(orderer, channelId);
}

/** Reads a file, and makes sure that it is about the channel that the user named. */
function readFor(
  channelId: string,
  what: string,
  path: string,
  channelOf: (bytes: Buffer) => string,
): Buffer {
  let bytes: Buffer;
  let named: string;
  try {
    bytes = readFileSync(path);
    named = channelOf(bytes);
  } catch (cause) {
    throw new Error(`reading ${what}: ${messageOf(cause)}`, { cause });
  }
  if (named === channelId) return bytes;
  throw new Error(
    `specified --channelID ${channelId} does not match channel ID ${named} in ${what}`,
  );
}

function channelOfBlock(bytes: Buffer): string {
  return openTransactionAt(Block.decode(bytes), 0).channelHeader.channelId;
}

function channelOfEnvelope(bytes: Buffer): string {
  return openEnvelope(Envelope.decode(bytes)).channelHeader.channelId;
}

function render({ status, body }: AdminReply, { showStatus, outputFile }: Invocation): string {
  const heading = showStatus ? `Status: ${status}\n` : '';
  if (body.length === 0) return heading;
  if (status === 200 && outputFile !== undefined) {
    writeFileSync(outputFile, body);
    return heading;
  }
  try {
    return `${heading}${indented(body.toString())}\n`;
  } catch (cause) {
    const reply = `${status} ${JSON.stringify(body.toString('utf8', 0, 200))}`;
    throw new Error(`the reply is not from the channel participation API: ${reply}`, { cause });
  }
}

/** Changes only the white space, so that 64-bit numbers and escapes stay as the orderer wrote them. */
function indented(json: string): string {
  JSON.parse(json);
  let depth = 0;
  const newline = (): string => `\n${'\t'.repeat(depth)}`;
  return json.replace(JSON_LAYOUT, (token) => {
    if (token.startsWith('"')) return token;
    if (token === ':') return ': ';
    if (token === ',') return token + newline();
    const opens = token === '{' || token === '[';
    if (!opens && token !== '}' && token !== ']') return token.replace(/\s/g, '');
    depth += opens ? 1 : -1;
    return opens ? token + newline() : newline() + token;
  });
}

function text(describe: string, alias?: string): Options {
  return { type: 'string', requiresArg: true, describe, alias };
}

function required(describe: string, alias: string): Options {
  return { ...text(describe, alias), demandOption: true };
}
