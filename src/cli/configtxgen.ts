import { resolve } from 'node:path';
import { formatJson, type Json } from '../admin/config-json/to-json.js';
import { type ConfigtxLocation, loadOrganization, loadProfile } from '../admin/configtx/file.js';
import {
  inspectBlock,
  inspectOrganization,
  inspectTransaction,
} from '../admin/configtx/inspect.js';
import { writeGenesisBlock } from '../admin/configtx/write-genesis.js';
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
  asOrg: textFlag('Has no effect'),
  outputCreateChannelTx: textFlag('Not supported: it needs a system channel'),
  channelCreateTxBaseProfile: textFlag('Has no effect'),
  outputAnchorPeersUpdate: textFlag('Not supported: it needs a system channel'),
} as const;

const SYSTEM_CHANNEL_FLAGS = ['outputCreateChannelTx', 'outputAnchorPeersUpdate'] as const;
const IDLE_FLAGS = ['asOrg', 'channelCreateTxBaseProfile'] as const;
const ACTIONS = ['outputBlock', 'inspectBlock', 'inspectChannelCreateTx', 'printOrg'] as const;

type Flags = Partial<Record<Exclude<keyof typeof FLAGS, 'version'>, string>>;

export async function run(args: string[], context: CliContext): Promise<void> {
  const flags = await parser('configtxgen', args, context)
    .usage('Usage: $0 [flags]\n\nMake a genesis block from configtx.yaml, or print one as JSON')
    .options(FLAGS)
    .example('$0 -profile Raft -channelID mychannel -outputBlock mychannel.block', '')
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
  if (flags.outputBlock) outputBlock(resolve(cwd, flags.outputBlock), flags, location, stderr);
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

function outputBlock(
  path: string,
  { channelID, profile }: Flags,
  location: ConfigtxLocation,
  stderr: CliContext['stderr'],
): void {
  if (!channelID) throw new Error("Missing channelID, please specify it with '-channelID'");
  if (!profile) throw new Error("The '-profile' is required when '-outputBlock' is specified");
  const warnings = writeGenesisBlock(path, channelID, loadProfile(profile, location));
  for (const warning of warnings) location.warn(warning);
  stderr.write(`Wrote the genesis block of channel ${channelID} to ${path}\n`);
}

function checkUsage(flags: Flags, warn: ConfigtxLocation['warn']): void {
  const unsupported = SYSTEM_CHANNEL_FLAGS.find((name) => flags[name]);
  if (unsupported !== undefined) {
    throw new Error(
      `-${unsupported} is not supported: it needs a system channel, which ledgerd does not have. ` +
        'Make a genesis block with -outputBlock, which includes the anchor peers, and give it to ' +
        '"osnadmin channel join"',
    );
  }
  for (const name of IDLE_FLAGS.filter((it) => flags[it])) warn(`-${name} has no effect`);
  if (!ACTIONS.some((name) => flags[name])) {
    warn('nothing to do: give -outputBlock, -inspectBlock or -printOrg, or see -help');
  }
}
