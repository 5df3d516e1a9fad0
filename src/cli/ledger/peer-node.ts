// The commands of `peer node` that work on a stopped peer's data.
import { dropDatabases, upgradeDatabases } from '../../admin/ledger/databases.js';
import { setPaused, unjoin } from '../../admin/ledger/membership.js';
import { reset, rollBack } from '../../admin/ledger/rollback.js';
import type { OfflinePeer } from '../../admin/ledger/stopped-node.js';
import { loadPeerSettings } from '../../peer/settings.js';
import type { CliContext } from '../context.js';
import { readCommandLine } from '../peer/arguments.js';
import { count, type FlagSet, type FlagValues, text } from '../peer/flags.js';
import type { OfflineVerb } from '../peer/node.js';
import { withProgress } from './progress.js';

interface Offline<Flags extends FlagSet = FlagSet> {
  readonly flags: Flags;
  /** The flags of the example in its help. */
  readonly example?: string;
  /** Resolves with what to log. */
  run(peer: OfflinePeer, flags: FlagValues<Flags>): Promise<string>;
}

const FOOTER =
  'The peer must be stopped. Its data is found through core.yaml in FABRIC_CFG_PATH, or CORE_* ' +
  'variables. If the command is interrupted, run it again.';

const CHANNEL = { channelID: text('The channel', 'c') };
const NUMBER = count('The last block to keep');
const BLOCK = {
  blockNumber: { ...NUMBER, option: { ...NUMBER.option, alias: 'b', fallback: '0' } },
};

const VERBS: Readonly<Record<OfflineVerb, Offline>> = {
  pause: onChannel('paused', (peer, channel) => setPaused(peer, channel, true)),
  resume: onChannel('resumed', (peer, channel) => setPaused(peer, channel, false)),
  unjoin: onChannel('unjoined', unjoin),
  reset: offline({
    flags: {},
    async run(peer) {
      await reset(peer);
      return 'All channel ledgers have been successfully reset to the genesis block';
    },
  }),
  rollback: offline({
    flags: { ...CHANNEL, ...BLOCK },
    example: '-c mychannel -b 150',
    async run(peer, { channelID, blockNumber }) {
      await rollBack(peer, channelID, blockNumber);
      return `The channel [${channelID}] has been successfully rolled back to the block number [${blockNumber}]`;
    },
  }),
  'rebuild-dbs': offline({
    flags: {},
    async run(peer) {
      await dropDatabases(peer);
      return 'The databases have been dropped, and are built again when the peer starts';
    },
  }),
  'upgrade-dbs': offline({ flags: {}, run: upgradeDatabases }),
};

export async function runOffline(
  word: OfflineVerb,
  summary: string,
  args: string[],
  context: CliContext,
): Promise<void> {
  const verb = VERBS[word];
  const name = `peer node ${word}`;
  const examples = [`FABRIC_CFG_PATH=config ${name} ${verb.example ?? ''}`.trim()];
  const syntax = { summary, flags: verb.flags, examples, footer: FOOTER };
  const line = await readCommandLine(name, syntax, args, context);
  if (!line) return;
  // "peer node reset mychannel" must not reset every channel.
  if (line.operands.length > 0) {
    throw new Error(`trailing args detected: ${line.operands.join(' ')}`);
  }
  if (line.flags['channelID'] === '') throw new Error('Must supply channel ID');
  // An unset shell variable must not turn a rollback into a reset.
  if (args.some((arg) => arg === '' || /^-[^=]+=$/.test(arg))) {
    throw new Error('a flag has an empty value: give it one, or leave it out');
  }
  const settings = loadPeerSettings({ env: context.env, cwd: context.cwd });
  await withProgress(context, async (progress, logging) => {
    const logger = logging.logger('ledger');
    for (const warning of line.warnings) logger.warn(warning);
    logger.info(await verb.run({ settings, logging, progress }, line.flags));
  });
}

/** Infers the types of a verb's flags. */
function offline<Flags extends FlagSet>(verb: Offline<Flags>): Offline {
  return verb;
}

function onChannel(
  outcome: string,
  act: (peer: OfflinePeer, channelId: string) => Promise<void>,
): Offline {
  return offline({
    flags: CHANNEL,
    example: '-c mychannel',
    async run(peer, { channelID }) {
      await act(peer, channelID);
      return `The channel [${channelID}] has been successfully ${outcome}`;
    },
  });
}
