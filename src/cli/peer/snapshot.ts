import { cancelSnapshot, pendingSnapshots, requestSnapshot } from '../../admin/peer/snapshot.js';
import type { Command } from '../context.js';
import { count, type Flag, type FlagValues, text } from './flags.js';
import { verb, verbGroup } from './verb.js';

const FLAGS = {
  channelID: text('The channel', 'c'),
  peerAddress: text("The peer's host:port, if not that of the settings"),
  tlsRootCertFile: text("PEM file of that peer's TLS CA"),
};

const submitrequest = verb({
  summary: 'Ask the peer for a snapshot of a channel',
  examples: [
    'peer snapshot submitrequest -c mychannel',
    `peer snapshot submitrequest -c mychannel -b 1000 \\\n  --peerAddress peer0.org1.example.com:7051 --tlsRootCertFile ca.crt`,
  ],
  flags: { ...FLAGS, blockNumber: block('Its last block; 0 for the last one committed') },
  async run(session, flags): Promise<void> {
    const choice = { channelId: channelOf(flags), blockNumber: flags.blockNumber };
    await requestSnapshot(session.peer(flags), choice);
    session.print('Snapshot request submitted successfully');
  },
});

const cancelrequest = verb({
  summary: 'Cancel a request for a snapshot that has not begun',
  examples: ['peer snapshot cancelrequest -c mychannel -b 1000'],
  flags: { ...FLAGS, blockNumber: block('The block of the request') },
  async run(session, flags): Promise<void> {
    const choice = { channelId: channelOf(flags), blockNumber: flags.blockNumber };
    if (choice.blockNumber === 0n) {
      throw new Error(
        "the required parameter 'blockNumber' is empty or set to 0. Rerun the command with -b flag",
      );
    }
    await cancelSnapshot(session.peer(flags), choice);
    session.print('Snapshot request cancelled successfully');
  },
});

const listpending = verb({
  summary: 'List the blocks whose snapshots are not yet complete',
  examples: ['peer snapshot listpending -c mychannel'],
  flags: FLAGS,
  async run(session, flags): Promise<void> {
    const channelId = channelOf(flags);
    const blocks = await pendingSnapshots(session.peer(flags), channelId);
    session.print(`Successfully got pending snapshot requests: [${blocks.join(' ')}]`);
  },
});

export const run: Command = verbGroup('peer snapshot', {
  submitrequest,
  cancelrequest,
  listpending,
});

function block(describe: string): Flag<bigint> {
  const flag = count(describe);
  return { ...flag, option: { ...flag.option, alias: 'b' } };
}

function channelOf({ channelID }: FlagValues<typeof FLAGS>): string {
  if (channelID) return channelID;
  throw new Error("the required parameter 'channelID' is empty. Rerun the command with -c flag");
}
