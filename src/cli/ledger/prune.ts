import { resolve } from 'node:path';

import type { CliContext } from '../context.js';
import { readCommandLine } from '../peer/arguments.js';
import { text } from '../peer/flags.js';
import { withProgress } from './progress.js';

const PRUNE = {
  summary: "Delete or archive a stopped peer's blocks up to a snapshot",
  flags: {
    channelID: text('The channel', 'c'),
    blockNumber: text("The last block of one of this peer's snapshots; else its newest", 'b'),
    snapshotpath: text('The folder of a snapshot from elsewhere'),
    archive: text('Copy the blocks into this folder first'),
  },
  examples: [
    'ledgerd ledger prune -c mychannel',
    'ledgerd ledger prune -c mychannel -b 100000 --archive /mnt/archive',
  ],
  footer:
    'It reads core.yaml and CORE_* variables, as the peer does. The history of keys goes with ' +
    'the blocks. If it is interrupted, run it again.',
};

export async function run(args: string[], context: CliContext): Promise<void> {
  const line = await readCommandLine('ledgerd ledger prune', PRUNE, args, context);
  if (!line) return;
  const { env, cwd, stdout } = context;
  const { channelID: channelId, blockNumber, snapshotpath, archive } = line.flags;
  if (line.operands.length > 0)
    throw new Error(`trailing args detected: ${line.operands.join(' ')}`);
  if (!channelId) throw new Error('Must supply channel ID, with -c');
  if (blockNumber && snapshotpath)
    throw new Error('give --blockNumber or --snapshotpath, not both');
  if (!/^\d*$/.test(blockNumber)) throw new Error(`${blockNumber} is not a block number`);
  // An unset shell variable must not turn an archive into a deletion, or widen it.
  if (args.some((arg) => arg === '' || /^-[^=]+=$/.test(arg))) {
    throw new Error('a flag has an empty value: give it one, or leave it out');
  }
  const own = blockNumber ? BigInt(blockNumber) : undefined;
  const options = {
    channelId,
    snapshot: snapshotpath ? resolve(cwd, snapshotpath) : own,
    archiveDir: archive ? resolve(cwd, archive) : undefined,
  };
  const { pruneLedger } = await import('../../admin/ledger/prune.js');
  const { loadPeerSettings } = await import('../../peer/settings.js');
  const settings = loadPeerSettings({ env, cwd });
  const { firstBlock, prunedBlocks, archivedIn } = await withProgress(
    context,
    (progress, logging) => pruneLedger({ settings, logging, progress }, options),
  );
  const range = `blocks ${firstBlock - prunedBlocks} to ${firstBlock - 1n}`;
  const outcome = prunedBlocks > 0n ? `Pruned ${range}` : 'Nothing more to prune';
  if (archivedIn) stdout.write(`Archived ${range} in ${archivedIn}\n`);
  stdout.write(`${outcome}: ${channelId} begins at block ${firstBlock}\n`);
}
