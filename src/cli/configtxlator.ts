import { readFile, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Argv } from 'yargs';
import { messageType } from '../admin/configtxlator/message-types.js';
import { jsonToProto, protoToJson, updateFromConfigs } from '../admin/configtxlator/translate.js';
import { joinAddress } from '../runtime/address.js';
import { versionText } from '../runtime/version.js';
import { messageOf } from '../wire/errors.js';
import type { CliContext } from './context.js';
import { dispatch, subcommand } from './dispatch.js';
import { kingpinArguments, parser, textFlag } from './parser.js';
import { serveUntilSignal } from './serve.js';

const SUMMARIES = {
  proto_encode: 'Turn JSON into a protobuf message',
  proto_decode: 'Turn a protobuf message into JSON',
  compute_update: 'Work out the update between two configurations',
  start: 'Serve the other commands over HTTP',
  version: 'Print the version',
};

const SUBCOMMANDS = new Map([
  subcommand('proto_encode', SUMMARIES.proto_encode, (args, context) =>
    translate('proto_encode', args, context),
  ),
  subcommand('proto_decode', SUMMARIES.proto_decode, (args, context) =>
    translate('proto_decode', args, context),
  ),
  subcommand('compute_update', SUMMARIES.compute_update, compute),
  subcommand('start', SUMMARIES.start, start),
  subcommand('version', SUMMARIES.version, version),
]);

const OUTPUT = textFlag('The file to write, instead of standard output');

export function run(args: string[], context: CliContext): Promise<void> {
  const words = /^--?version$/.test(args[0] ?? '') ? ['version'] : kingpinArguments(args, context);
  return dispatch('configtxlator', SUBCOMMANDS, words, context);
}

function parserOf(verb: keyof typeof SUMMARIES, args: string[], context: CliContext): Argv {
  const usage = `Usage: $0 [flags]\n\n${SUMMARIES[verb]}`;
  return parser(`configtxlator ${verb}`, args, context).usage(usage);
}

async function translate(
  verb: 'proto_encode' | 'proto_decode',
  args: string[],
  context: CliContext,
): Promise<void> {
  const flags = await parserOf(verb, args, context)
    .option('type', { ...textFlag('The message, such as common.Config'), demandOption: true })
    .option('input', textFlag('The file to read, instead of standard input'))
    .option('output', OUTPUT)
    .parseAsync();
  if (flags.help === true) return;
  const type = messageType(flags.type);
  const input = await read(flags.input, '--input', context);
  await write(
    flags.output,
    (verb === 'proto_encode' ? jsonToProto : protoToJson)(type, input),
    context,
  );
}

async function compute(args: string[], context: CliContext): Promise<void> {
  const flags = await parserOf('compute_update', args, context)
    .option('original', textFlag('The file of the current common.Config'))
    .option('updated', textFlag('The file of the common.Config that is wanted'))
    .option('channel_id', textFlag('The name of the channel'))
    .option('output', OUTPUT)
    .demandOption(['original', 'updated', 'channel_id'])
    .parseAsync();
  if (flags.help === true) return;
  const original = await read(flags.original, '--original', context);
  const updated = await read(flags.updated, '--updated', context);
  await write(flags.output, updateFromConfigs(flags.channel_id, original, updated), context);
}

async function start(args: string[], context: CliContext): Promise<void> {
  const flags = await parserOf('start', args, context)
    .option('hostname', { ...textFlag('The address to listen on'), default: '0.0.0.0' })
    .option('port', { ...textFlag('The port to listen on'), default: '7059' })
    .option('CORS', {
      type: 'string',
      array: true,
      requiresArg: true,
      describe: "An origin whose pages may call the server, or '*'; may be repeated",
    })
    .parseAsync();
  if (flags.help === true) return;
  await serveUntilSignal(async () => {
    const [{ loggingFromEnv }, { startConfigtxlator }] = await Promise.all([
      import('../runtime/logging/logging.js'),
      import('../admin/configtxlator/server.js'),
    ]);
    const logger = loggingFromEnv(context.env, context.stderr).logger('configtxlator');
    const server = await startConfigtxlator({
      address: joinAddress(flags.hostname, portOf(flags.port)),
      setting: '--hostname and --port',
      corsOrigins: flags.CORS ?? [],
      logger,
    });
    logger.info(`Serving HTTP requests on ${server.address}`);
    return server;
  });
}

async function version(args: string[], context: CliContext): Promise<void> {
  const flags = await parserOf('version', args, context).parseAsync();
  if (flags.help !== true) context.stdout.write(`${versionText('configtxlator')}\n`);
}

function portOf(text: string): number {
  if (/^\d{1,5}$/.test(text)) return Number(text);
  throw new Error(`--port must be a number from 0 to 65535, not ${JSON.stringify(text)}`);
}

/** The standard streams may be sockets, which cannot be opened by their names under /dev. */
async function read(path: string | undefined, flag: string, context: CliContext): Promise<Buffer> {
  if (path === undefined || path === '/dev/stdin') return buffer(context.stdin);
  return readFile(resolve(context.cwd, path)).catch((cause: unknown) => {
    throw new Error(`cannot read ${flag}: ${messageOf(cause)}`, { cause });
  });
}

async function write(
  path: string | undefined,
  data: Buffer | string,
  context: CliContext,
): Promise<void> {
  if (path === undefined || path === '/dev/stdout') return void context.stdout.write(data);
  await writeFile(resolve(context.cwd, path), data, { mode: 0o600 }).catch((cause: unknown) => {
    throw new Error(`cannot write --output: ${messageOf(cause)}`, { cause });
  });
}
