// The transactions that configtxgen makes for a network with a system channel. They are unsigned,
// and encoded as a file holds them.
import { computeUpdate } from '../../channel/compute-update.js';
import { ConfigError, within } from '../../channel/errors.js';
import { validateChannelId } from '../../channel/names.js';
import { buildEnvelope } from '../../wire/envelope.js';
import { messageOf } from '../../wire/errors.js';
import { Envelope, HeaderType } from '../../wire/pb/common.js';
import {
  ConfigGroup,
  ConfigPolicy,
  ConfigUpdate,
  ConfigUpdateEnvelope,
  ConfigValue,
  Consortium,
} from '../../wire/pb/config.js';
import { channelGroup } from '../configtx/genesis.js';
import { configValue } from '../configtx/group.js';
import type { ChannelProfile } from '../configtx/profile.js';

/** Creation rewrites the application group, which an orderer starts at version 0. */
const CREATED_APPLICATION_VERSION = 1n;

/**
 * Asks the orderers for a new channel. Without `systemProfile`, it sets only the application
 * section's own values and policies, and names its organisations; the rest comes from the system
 * channel. With it, it sets all that differs from that profile. Throws `ConfigError`.
 */
export function channelCreationTransaction(
  channelId: string,
  profile: ChannelProfile,
  systemProfile?: ChannelProfile,
): Buffer {
  const { consortium } = profile;
  if (!profile.application) {
    throw new ConfigError('cannot define a new channel with no Application section');
  }
  if (!consortium) {
    throw new ConfigError(
      'cannot define a new channel with no Consortium value: name one of the system channel',
    );
  }
  const wanted = channelGroup(profile);
  const name = Consortium.encode({ name: consortium });
  const template = systemProfile
    ? templateFrom(systemProfile, consortium, applicationOf(wanted).groups.keys())
    : withoutApplicationSettings(wanted);
  template.values.set('Consortium', configValue(name));
  const update = computeUpdate(channelId, template, wanted);
  update.readSet?.values.set('Consortium', ConfigValue.create());
  update.writeSet?.values.set('Consortium', ConfigValue.create({ value: name }));
  return transactionOf(update);
}

/** What a creation transaction leaves out of its profile, and why an orderer would refuse it. */
export function creationWarnings(
  channelId: string,
  profile: ChannelProfile,
  systemProfile?: ChannelProfile,
): string[] {
  const warnings: string[] = [];
  try {
    validateChannelId(channelId);
  } catch (error) {
    warnings.push(`an orderer will refuse this channel ID: ${messageOf(error)}`);
  }
  if (profile.orderer && !systemProfile) {
    warnings.push(
      "the profile's Orderer has no effect without -channelCreateTxBaseProfile: the channel gets the system channel's",
    );
  }
  if (!profile.orderer && systemProfile?.orderer) {
    warnings.push(
      'the profile has no Orderer, so this transaction removes that of the base profile, and an orderer will refuse it',
    );
  }
  return warnings;
}

/**
 * Gives an organisation its first anchor peers. It assumes the versions that a plain
 * `channelCreationTransaction` leaves, so an orderer takes it only once. Throws `ConfigError`.
 */
export function anchorPeersTransaction(
  channelId: string,
  profile: ChannelProfile,
  organization: string,
): Buffer {
  if (!profile.application) {
    throw new ConfigError('cannot update anchor peers without an application section');
  }
  const [before, after] = [channelGroup(profile), channelGroup(profile)];
  const application = applicationOf(before);
  application.version = CREATED_APPLICATION_VERSION;
  const group = application.groups.get(organization);
  if (!group) {
    throw new ConfigError(
      `org with name '${organization}' does not exist in config: the application section has ${namesIn(application)}`,
    );
  }
  if (!group.values.delete('AnchorPeers')) {
    throw new ConfigError(`org '${organization}' does not have any anchor peers defined`);
  }
  return transactionOf(computeUpdate(channelId, before, after));
}

function withoutApplicationSettings(root: ConfigGroup): ConfigGroup {
  const bare = { ...applicationOf(root), values: new Map(), policies: new Map() };
  return {
    ...root,
    values: new Map(root.values),
    groups: new Map(root.groups).set('Application', bare),
  };
}

/** What an orderer whose system channel has this profile would start the new channel from. */
function templateFrom(
  systemProfile: ChannelProfile,
  consortiumName: string,
  organizations: Iterable<string>,
): ConfigGroup {
  const root = within('could not parse system channel config', () => channelGroup(systemProfile));
  const consortium = consortiumIn(root, consortiumName);
  const application = ConfigGroup.create();
  application.policies.set('Admins', ConfigPolicy.create());
  for (const name of organizations) {
    const member = consortium.groups.get(name);
    if (!member) {
      throw new ConfigError(
        `consortium ${consortiumName} does not contain member org ${name}: it has ${namesIn(consortium)}`,
      );
    }
    application.groups.set(name, member);
  }
  root.groups.delete('Consortiums');
  root.groups.set('Application', application);
  return root;
}

function consortiumIn(root: ConfigGroup, name: string): ConfigGroup {
  const consortiums = root.groups.get('Consortiums');
  if (!consortiums) {
    throw new ConfigError(
      'supplied system channel group does not appear to be system channel (missing consortiums group)',
    );
  }
  const consortium = consortiums.groups.get(name);
  if (consortium) return consortium;
  throw new ConfigError(
    `supplied system channel group is missing '${name}' consortium: it has ${namesIn(consortiums)}`,
  );
}

function applicationOf(root: ConfigGroup): ConfigGroup {
  return root.groups.get('Application') ?? ConfigGroup.create();
}

function namesIn({ groups }: ConfigGroup): string {
  return [...groups.keys()].join(', ') || 'none';
}

function transactionOf(update: ConfigUpdate): Buffer {
  const data = ConfigUpdateEnvelope.encode({ configUpdate: ConfigUpdate.encode(update) });
  const header = { type: HeaderType.CONFIG_UPDATE, channelId: update.channelId };
  return Envelope.encode(buildEnvelope(header, data));
}
