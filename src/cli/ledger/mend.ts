import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';

import { mendBlock } from '../../admin/ledger/mend.js';
import { peerBlockStore } from '../../admin/ledger/stopped-node.js';
import { loadOrdererSettings } from '../../orderer/settings.js';
import { loadPeerSettings } from '../../peer/settings.js';
import { decodeBlock, type WholeBlock } from '../../wire/block.js';
import { messageOf } from '../../wire/errors.js';
import type { CliContext } from '../context.js';
import { parser, textFlag } from '../parser.js';
import { withProgress } from './progress.js';

const OUTCOMES = {
  restored: 'is restored, byte for byte',
  appended: 'was lost, and is back in the chain',
  intact: 'is not damaged',
};

export async function run(args: string[], context: CliContext): Promise<void> {
  const flags = await parser('ledgerd ledger mend', args, context)
    .usage(
      '$0 peer|orderer --channelID NAME --block FILE\n\n' +
        "Restore a damaged block from another node's copy, even while this node runs, or give a " +
        'stopped orderer a block that it has lost. It reads the settings of the node.',
    )
    .demandCommand(1, 1, 'Say which node to mend: peer or orderer')
    .option('channelID', { ...textFlag('The channel'), alias: 'c', demandOption: true })
    .option('block', {
      ...textFlag('A file from "peer channel fetch"'),
      alias: 'b',
      demandOption: true,
    })
    .example('$0 peer -c mychannel -b 17.block', 'Restore block 17')
    .parseAsync();
  if (flags['help']) return;
  const [role] = flags._;
  if (role !== 'peer' && role !== 'orderer') {
    throw new Error(`${JSON.stringify(role)} is not a kind of node: say peer or orderer`);
  }
  const { env, cwd, stdout } = context;
  const store =
    role === 'peer'
      ? peerBlockStore(loadPeerSettings({ env, cwd }))
      : loadOrdererSettings({ env, cwd }).FileLedger.Location;
  const block = await readBlock(resolve(cwd, flags.block));
  const outcome = await withProgress(context, (_, logging) =>
    mendBlock({ role, store, channelId: flags.channelID, logger: logging.logger('ledger') }, block),
  );
  stdout.write(`Block ${block.header.number} ${OUTCOMES[outcome]}\n`);
}

async function readBlock(path: string): Promise<WholeBlock> {
  try {
    return decodeBlock(await readFile(path));
  } catch (cause) {
    throw new Error(`cannot read a block from ${path}: ${messageOf(cause)}`, { cause });
  }
}
