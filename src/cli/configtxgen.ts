import { resolve } from 'node:path';
import { formatJson, type Json } from '../admin/config-json/to-json.js';
import {
  type ConfigtxLocation,
  loadChannelProfile,
  loadOrganization,
  loadProfile,
} from '../admin/configtx/file.js';
import {
  inspectBlock,
  inspectOrganization,
  inspectTransaction,
} from '../admin/configtx/inspect.js';
import { writeArtifact, writeGenesisBlock } from '../admin/configtx/write-genesis.js';
import { versionText } from '../runtime/version.js';
import { type CliContext, ExitError } from './context.js';
import { parser, textFlag, UsageError } from './parser.js';

/** That of Go's flag package. */
const BAD_FLAG_EXIT_CODE = 2;

const FLAGS = {
  outputBlock: textFlag('Write the genesis block of a channel to this file'),
  profile: textFlag('The profile of configtx.yaml that describes the channel'),
  channelID: textFlag('The name of the channel'),
  configPath: textFlag('The folder of configtx.yaml, instead of FABRIC_CFG_PATH'),
  inspectBlock: textFlag('Print the block in this file as JSON'),
  inspectChannelCreateTx: textFlag('Print the transaction in this file as JSON'),
  printOrg: textFlag('Print the definition of this organization as JSON, to add it to a channel'),
  version: { type: 'boolean', describe: 'Print the version' },
  outputCreateChannelTx: textFlag(
    'Write the transaction that asks a system channel for a new channel to this file',
  ),
  channelCreateTxBaseProfile: textFlag(
    "The system channel's profile, so that the new channel can differ from it outside Application",
  ),
  outputAnchorPeersUpdate: textFlag(
    'Write the update that gives an organization its first anchor peers to this file',
  ),
  asOrg: textFlag('The name of that organization'),
} as const;

const OUTPUTS = ['outputBlock', 'outputCreateChannelTx', 'outputAnchorPeersUpdate'] as const;
const ACTIONS = [...OUTPUTS, 'inspectBlock', 'inspectChannelCreateTx', 'printOrg'] as const;
/** Each flag that only qualifies another. */
const QUALIFIERS = [
  ['asOrg', 'outputAnchorPeersUpdate'],
  ['channelCreateTxBaseProfile', 'outputCreateChannelTx'],
] as const;

/** What each of `OUTPUTS` is made from. */
interface Job {
  readonly channelId: string;
  readonly profile: string;
  readonly location: ConfigtxLocation;
  /** Resolves the file's name, and reports it once `write` has returned. */
  output(file: string, what: string, write: (path: string) => void): void;
}

type Flags = Partial<Record<Exclude<keyof typeof FLAGS, 'version'>, string>>;

export async function run(args: string[], context: CliContext): Promise<void> {
  const flags = await parser('configtxgen', args, context)
    .usage(
      'Usage: $0 [flags]\n\nMake a genesis block or a transaction from configtx.yaml, or print one as JSON',
    )
    .options(FLAGS)
    .example('$0 -profile Raft -channelID mychannel -outputBlock mychannel.block', '')
    .example('$0 -profile Channel -channelID mychannel -outputCreateChannelTx create.tx', '')
    .example('$0 -printOrg Org3MSP > org3.json', '')
    .parseAsync()
    .catch(withExitCode);
  if (flags.help === true) return;
  if (flags.version) {
    context.stdout.write(`${versionText('configtxgen')}\n`);
    return;
  }
  const { cwd, env, stdout, stderr } = context;
  const location = { configPath: flags.configPath, cwd, env, warn: warnOnce(stderr) };
  const print = (json: Json): boolean => stdout.write(formatJson(json));
  checkUsage(flags, location.warn);
  const job = jobOf(flags, location, stderr);
  if (flags.outputBlock) outputBlock(flags.outputBlock, job);
  if (flags.outputCreateChannelTx) {
    await outputCreation(flags.outputCreateChannelTx, job, flags.channelCreateTxBaseProfile);
  }
  if (flags.outputAnchorPeersUpdate) {
    await outputAnchorPeers(flags.outputAnchorPeersUpdate, job, flags.asOrg ?? '');
  }
  if (flags.inspectBlock) print(inspectBlock(resolve(cwd, flags.inspectBlock)));
  if (flags.inspectChannelCreateTx) {
    print(inspectTransaction(resolve(cwd, flags.inspectChannelCreateTx)));
  }
  if (flags.printOrg) print(inspectOrganization(loadOrganization(flags.printOrg, location)));
}

function withExitCode(error: unknown): never {
  throw error instanceof UsageError ? new ExitError(BAD_FLAG_EXIT_CODE, error.message) : error;
}

/** An organisation may appear in several sections, and its folder is read for each. */
function warnOnce(stderr: CliContext['stderr']): ConfigtxLocation['warn'] {
  const given = new Set<string>();
  return (message) => {
    if (!given.has(message)) stderr.write(`Warning: ${message}\n`);
    given.add(message);
  };
}

function jobOf(flags: Flags, location: ConfigtxLocation, stderr: CliContext['stderr']): Job {
  const { channelID: channelId = '', profile = '' } = flags;
  return {
    channelId,
    profile,
    location,
    output(file, what, write): void {
      const path = resolve(location.cwd, file);
      write(path);
      stderr.write(`Wrote the ${what} of channel ${channelId} to ${path}\n`);
    },
  };
}

function outputBlock(file: string, job: Job): void {
  const profile = loadProfile(job.profile, job.location);
  job.output(file, 'genesis block', (path) => {
    for (const warning of writeGenesisBlock(path, job.channelId, profile))
      job.location.warn(warning);
  });
}

async function outputCreation(file: string, job: Job, base: string | undefined): Promise<void> {
  const { channelCreationTransaction, creationWarnings } =
    await import('../admin/system-channel/transactions.js');
  const profile = loadChannelProfile(job.profile, job.location);
  const system = base ? loadChannelProfile(base, job.location) : undefined;
  const transaction = channelCreationTransaction(job.channelId, profile, system);
  for (const warning of creationWarnings(job.channelId, profile, system))
    job.location.warn(warning);
  job.output(file, 'creation transaction', (path) =>
    writeArtifact(path, transaction, 'channel create tx'),
  );
}

async function outputAnchorPeers(file: string, job: Job, organization: string): Promise<void> {
  const { anchorPeersTransaction } = await import('../admin/system-channel/transactions.js');
  const profile = loadChannelProfile(job.profile, job.location);
  const transaction = anchorPeersTransaction(job.channelId, profile, organization);
  job.output(file, 'anchor peer update', (path) =>
    writeArtifact(path, transaction, 'channel anchor peer update'),
  );
}

function checkUsage(flags: Flags, warn: ConfigtxLocation['warn']): void {
  const output = OUTPUTS.find((name) => flags[name]);
  if (output && !flags.channelID) {
    throw new Error("Missing channelID, please specify it with '-channelID'");
  }
  if (output && !flags.profile) {
    throw new Error(`The '-profile' is required when '-${output}' is specified`);
  }
  if (flags.outputAnchorPeersUpdate && !flags.asOrg) {
    throw new Error('must specify an organization to update the anchor peer for, with -asOrg');
  }
  for (const [name, qualified] of QUALIFIERS) {
    if (flags[name] && !flags[qualified]) warn(`-${name} has no effect without -${qualified}`);
  }
  if (!ACTIONS.some((name) => flags[name])) {
    warn('nothing to do: give -outputBlock, -inspectBlock or -printOrg, or see -help');
  }
}
