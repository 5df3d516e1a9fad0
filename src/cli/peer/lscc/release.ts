// What the commands of the 1.x lifecycle have in common.
import type { PeerAccess } from '../../../admin/peer/connection.js';
import { type FlagSet, type FlagValues, shownAs, text } from '../flags.js';
import type { Session } from '../session.js';
import type { PEER_FLAGS } from '../targets.js';
import type { Verb } from '../verb.js';

export const RELEASE_FLAGS = {
  name: text('The chaincode', 'n'),
  version: text("The chaincode's version", 'v'),
  lang: shownAs('golang|java|node', text("The chaincode's language", 'l', 'golang')),
  ctor: text('The arguments of Init, such as {"Args":["init","a","100"]}', 'c', '{}'),
};

/** Fabric gives `--transient` to every `peer chaincode` command, and these do not send it. */
export function lsccVerb<Flags extends FlagSet>(definition: Verb<Flags>): Verb {
  return {
    ...definition,
    summary: `${definition.summary} (1.x lifecycle)`,
    flags: { ...definition.flags, transient: text('Has no effect') },
    run(session, flags, operands): Promise<void> | void {
      if (flags.transient) session.logger.warn('--transient has no effect on this command');
      return definition.run(session, flags as FlagValues<Flags>, operands);
    },
  };
}

/** Checks the name and version, and logs which plugins apply, as Fabric does for each command. */
export function releaseOf(
  { logger }: Session,
  command: string,
  flags: FlagValues<typeof RELEASE_FLAGS> & { readonly escc?: string; readonly vscc?: string },
): { name: string; version: string; language: string } {
  const { name, version, lang: language } = flags;
  if (!name) throw new Error('must supply value for chaincode name parameter, with -n');
  if (!version) throw new Error(`chaincode version is not provided for ${command}: give -v`);
  for (const plugin of ['escc', 'vscc'] as const) {
    logger.info(flags[plugin] ? `Using ${plugin} ${flags[plugin]}` : `Using default ${plugin}`);
  }
  return { name, version, language };
}

/** A connection profile names the peers of channels, so without a channel it is passed over. */
export function onePeer(
  session: Session,
  command: string,
  flags: FlagValues<typeof PEER_FLAGS> & { readonly channelID?: string },
): PeerAccess {
  requireOnePeer(command, flags.peerAddresses);
  if (flags.channelID || !flags.connectionProfile) return session.peer(flags);
  session.logger.warn('--connectionProfile has no effect without a channel');
  return session.peer({ ...flags, connectionProfile: '' });
}

export function requireOnePeer(command: string, { length }: readonly unknown[]): void {
  if (length <= 1) return;
  throw new Error(`'${command}' command can only be executed against one peer. received ${length}`);
}
