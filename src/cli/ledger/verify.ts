import { ROLES } from '../../admin/health.js';
import type { ChannelReport } from '../../admin/ledger/verify/channel.js';
import { Damage, type Part } from '../../admin/ledger/verify/damage.js';
import type { VerifyOptions } from '../../admin/ledger/verify/node.js';
import type { Logging } from '../../runtime/logging/logger.js';
import { type CliContext, ExitError } from '../context.js';
import { parser, textFlag } from '../parser.js';
import { withProgress } from './progress.js';

type Role = (typeof ROLES)[number];

const EXIT_DAMAGED = 2;

const REBUILD = 'Run "peer node rebuild-dbs", and start the peer.';
const RESTORE = 'Restore the block with "ledgerd ledger mend", or its file from a backup.';
const REMEDIES: Readonly<Record<Part, string>> = {
  blocks: RESTORE,
  'commit hashes': RESTORE,
  snapshot: "Restore the channel's folder from a backup, or unjoin the channel and join it again.",
  index: REBUILD,
  state: REBUILD,
  history: REBUILD,
  'private data':
    'Restore pvtdataStore from a backup, or move it away, and the peer fetches its private data ' +
    'again from other peers that hold it.',
};

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd ledger verify', args, context)
    .command(
      '$0 [role]',
      "Check a stopped node's blocks, and all that derives from them, and name the first damage. " +
        `Exits with 0 if there is none, ${EXIT_DAMAGED} if there is, and 1 if it could not check`,
      (command) =>
        command
          .positional('role', {
            choices: ROLES,
            default: 'peer' as const,
            describe: 'Whose data: core.yaml or orderer.yaml says where it is',
          })
          .option('channelID', { ...textFlag('Check only this channel'), alias: 'c' })
          .example('FABRIC_CFG_PATH=config $0 peer -c mychannel', ''),
      ({ role, channelID }) => verify(role, channelID, context),
    )
    .parseAsync();
}

async function verify(
  role: Role,
  channelId: string | undefined,
  context: CliContext,
): Promise<void> {
  const reports: ChannelReport[] = [];
  try {
    await withProgress(context, (progress, logging) => {
      const onReport = (report: ChannelReport): number => reports.push(report);
      return verifyNode(role, context, logging, { channelId, progress, onReport });
    });
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    throw new ExitError(EXIT_DAMAGED, `${error.message}\n${remedy(role, error)}`);
  } finally {
    for (const report of reports) context.stdout.write(describe(role, report));
  }
  if (reports.length === 0) context.stdout.write(`The ${role} has no channels.\n`);
  if (reports.some(({ damage }) => damage)) throw new ExitError(EXIT_DAMAGED);
}

async function verifyNode(
  role: Role,
  { env, cwd }: CliContext,
  logging: Logging,
  options: VerifyOptions,
): Promise<void> {
  if (role === 'orderer') {
    const { loadOrdererSettings } = await import('../../orderer/settings.js');
    const { verifyOrderer } = await import('../../admin/ledger/verify/node.js');
    return verifyOrderer(loadOrdererSettings({ env, cwd }).FileLedger.Location, options);
  }
  const { loadPeerSettings } = await import('../../peer/settings.js');
  const { verifyPeer } = await import('../../admin/ledger/verify/peer.js');
  return verifyPeer(loadPeerSettings({ env, cwd }), logging.logger('ledger'), options);
}

function describe(
  role: Role,
  { channelId, firstBlock, height, notes, damage }: ChannelReport,
): string {
  const range = height > firstBlock ? `blocks ${firstBlock} to ${height - 1n}` : 'no blocks yet';
  const verdict = damage ? damage.message : `sound (${range})`;
  const details = damage ? [...notes, remedy(role, damage)] : notes;
  return [`${channelId}: ${verdict}`, ...details].join('\n  ') + '\n';
}

function remedy(role: Role, { part }: Damage): string {
  const isOrderersIndex = role === 'orderer' && part === 'index';
  return isOrderersIndex ? 'Delete the index folder, and start the orderer.' : REMEDIES[part];
}
