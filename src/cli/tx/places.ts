// Where a transaction may be: on which channels, and which peer to ask as whom.
import { listChannels } from '../../admin/peer/channel.js';
import type { PeerAccess } from '../../admin/peer/connection.js';
import type { Connection } from '../../devnet/connection.js';
import { messageOf } from '../../wire/errors.js';
import { findSource, memberAccess, SOURCE_FLAGS } from '../call/source.js';
import type { CliContext } from '../context.js';
import { textFlag } from '../parser.js';

export const PLACE_FLAGS = {
  channel: { ...textFlag("The channel; all of the peer's are searched by default"), alias: 'C' },
  ...SOURCE_FLAGS,
};

type Flags = { readonly [Name in keyof typeof PLACE_FLAGS]?: string | undefined };

interface Place {
  readonly access: PeerAccess;
  readonly channelId: string;
}

export async function placesToLook(flags: Flags, context: CliContext): Promise<Place[]> {
  const { access, network } = await findSource(flags, context);
  const channels =
    flags.channel === undefined
      ? (network?.channels.map(({ name }) => name) ?? (await joinedChannels(access)))
      : [flags.channel];
  return channels.map((channelId) => ({
    channelId,
    access: network ? firstMember(network, channelId, context.cwd) : access,
  }));
}

async function joinedChannels(access: PeerAccess): Promise<string[]> {
  const joined = await listChannels(access).catch((cause: unknown) => {
    const problem = messageOf(cause);
    if (!problem.includes('access denied')) throw cause;
    const advice = "Only the peer's own organisation may: name one with --channel";
    throw new Error(`cannot list the peer's channels: ${problem}. ${advice}`, { cause });
  });
  if (joined.length === 0) throw new Error(`${access.peer.address} has joined no channel`);
  return joined;
}

function firstMember(network: Connection, channelId: string, cwd: string): PeerAccess {
  const first = network.channels.find(({ name }) => name === channelId)?.organizations[0];
  return memberAccess(network.organizations.find(({ mspId }) => mspId === first) ?? network, cwd);
}
