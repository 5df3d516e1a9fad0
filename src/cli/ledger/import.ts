import { resolve } from 'node:path';

import type { ImportHost, ImportResult } from '../../admin/ledger/import/takeover.js';
import type { CliContext } from '../context.js';
import { withProgress } from './progress.js';
import { parser, textFlag } from '../parser.js';

const PEER_FLAGS = {
  from: { ...textFlag("Fabric's peer.fileSystemPath"), demandOption: true },
  snapshot: {
    type: 'string',
    array: true,
    requiresArg: true,
    describe: 'For a channel that was joined by snapshot: that snapshot, or a later one',
  },
  'skip-damaged': {
    type: 'boolean',
    describe: "Go on without what in Fabric's private data or state does not match the blocks",
  },
} as const;

const ORDERER_FLAGS = {
  from: { ...textFlag("Fabric's FileLedger.Location"), demandOption: true },
  wal: textFlag("Fabric's Consensus.WALDir, if it is not found in --from"),
  snap: textFlag("Fabric's Consensus.SnapDir, if it is not beside the log"),
} as const;

export async function run(args: string[], context: CliContext): Promise<void> {
  const { env, cwd } = context;
  const path = (given: string): string => resolve(cwd, given);
  await parser('ledgerd import', args, context)
    .command(
      'peer',
      "Fill the data folder of core.yaml from a stopped Fabric peer's",
      (command) => command.options(PEER_FLAGS).example('$0 peer --from /var/fabric/peer', ''),
      async (flags) => {
        const { loadPeerSettings } = await import('../../peer/settings.js');
        const { importPeer } = await import('../../admin/ledger/import/peer.js');
        const settings = loadPeerSettings({ env, cwd });
        const snapshots = flags.snapshot?.map(path);
        const source = { from: path(flags.from), snapshots, skipDamaged: flags['skip-damaged'] };
        await show(settings.peer.fileSystemPath, context, (host) =>
          importPeer(settings, source, host),
        );
      },
    )
    .command(
      'orderer',
      "Fill the data folder of orderer.yaml from a stopped Fabric orderer's",
      (command) =>
        command.options(ORDERER_FLAGS).example('$0 orderer --from /var/fabric/orderer', ''),
      async ({ from, wal, snap }) => {
        const { loadOrdererSettings } = await import('../../orderer/settings.js');
        const { importOrderer } = await import('../../admin/ledger/import/orderer.js');
        const settings = loadOrdererSettings({ env, cwd });
        const source = { from: path(from), wal: wal && path(wal), snap: snap && path(snap) };
        await show(settings.FileLedger.Location, context, (host) =>
          importOrderer(settings, source, host),
        );
      },
    )
    .demandCommand(1, 'Name what to import: peer or orderer')
    .example('$0 peer --from /var/fabric/peer', '')
    .epilogue('It never changes the source. If it is interrupted, run it again: it goes on.')
    .parseAsync();
}

async function show(
  to: string,
  context: CliContext,
  work: (host: ImportHost) => Promise<ImportResult>,
): Promise<void> {
  // Held back, so that they neither cross the progress line nor read as success before it is one.
  const lines: string[] = [];
  const { fingerprint, wasDoneBefore } = await withProgress(context, (progress, logging) =>
    work({ progress, logging, report: (line) => lines.push(line) }),
  );
  lines.push(
    `The source is unchanged: SHA-256 ${fingerprint}`,
    wasDoneBefore ? `It has already been imported into ${to}` : `Imported into ${to}`,
  );
  context.stdout.write(`${lines.join('\n')}\n`);
}
