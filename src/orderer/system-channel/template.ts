// The configuration of a new channel: its request, applied to a template cut from the system channel.
import { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { type ProposedConfig, proposeUpdate } from '../../channel/update.js';
import type { OpenedEnvelope } from '../../wire/envelope.js';
import {
  ConfigGroup,
  ConfigUpdate,
  ConfigUpdateEnvelope,
  Consortium,
} from '../../wire/pb/config.js';

/** Anyone may send a creation: no policy is met before its signatures are verified, one by one. */
const MAX_SIGNATURES = 1000;
const MAX_SIGNED_BYTES = 128 * 1024 * 1024;

const FAILING = 'Failing initial channel config creation';

/** What a creation transaction asks for. */
interface Request {
  readonly consortium: string;
  readonly application: ConfigGroup;
}

/** Throws `ConfigError` unless the request is sound, and signed as its consortium demands. */
export function proposeChannel(system: ChannelConfig, update: OpenedEnvelope): ProposedConfig {
  const { channelId } = update.channelHeader;
  const channelGroup = templateOf(system, readRequest(update));
  const template = new ChannelConfig(channelId, { sequence: 0n, channelGroup }, system);
  return within(
    `error validating channel creation transaction for new channel '${channelId}', ` +
      'could not successfully apply update to template configuration',
    () => proposeUpdate(template, update.envelope),
  );
}

function readRequest({ channelHeader, data }: OpenedEnvelope): Request {
  const { channelId, writeSet } = within(FAILING, () => decodeUpdate(data));
  if (channelId !== channelHeader.channelId) {
    throw new ConfigError(
      `${FAILING}: mismatched channel IDs: '${channelId}' != '${channelHeader.channelId}'`,
    );
  }
  if (!writeSet) throw new ConfigError('Config update has an empty writeset');
  const application = writeSet.groups.get('Application');
  if (!application) throw notCreation('Config update has missing application group');
  if (application.version !== 1n) {
    throw notCreation(
      'Config update for channel creation does not set application group version to 1, ' +
        `was ${application.version}`,
    );
  }
  const named = writeSet.values.get('Consortium');
  if (!named) throw notCreation('Consortium config value missing');
  const { name } = within('Error reading unmarshalling consortium name', () =>
    Consortium.decode(named.value),
  );
  return { consortium: name, application };
}

function decodeUpdate(data: Buffer): ConfigUpdate {
  const { configUpdate, signatures } = ConfigUpdateEnvelope.decodeRequest(data);
  if (signatures.length > MAX_SIGNATURES) {
    throw new ConfigError(`it has more than ${MAX_SIGNATURES} signatures`);
  }
  if (signatures.length * configUpdate.length > MAX_SIGNED_BYTES) {
    throw new ConfigError(`its signatures cover more than ${MAX_SIGNED_BYTES} bytes together`);
  }
  return ConfigUpdate.decodeRequest(configUpdate);
}

/** An ordinary update with a mistyped channel name ends up here too. */
function notCreation(problem: string): ConfigError {
  return new ConfigError(
    `${problem}: this orderer has no channel of that name, so it took the update for a creation`,
  );
}

function templateOf(system: ChannelConfig, request: Request): ConfigGroup {
  const { root } = system;
  const application = applicationOf(system, request);
  const consortium = Consortium.encode({ name: request.consortium });
  const template = ConfigGroup.create({
    policies: root.policies,
    values: new Map(root.values).set('Consortium', {
      version: 0n,
      modPolicy: 'Admins',
      value: consortium,
    }),
    groups: new Map([...root.groups].filter(([name]) => name === 'Orderer')).set(
      'Application',
      application,
    ),
  });
  if (!system.requireOrdererSupport().capabilities.predictableChannelTemplate) return template;
  return { ...atVersionZero(template), modPolicy: root.modPolicy };
}

/** The members that the request names, under the consortium's creation policy. */
function applicationOf(system: ChannelConfig, request: Request): ConfigGroup {
  const consortium = system.consortiums?.get(request.consortium);
  const members = system.root.groups.get('Consortiums')?.groups.get(request.consortium)?.groups;
  if (!consortium || !members) {
    throw new ConfigError(`Unknown consortium name: ${request.consortium}`);
  }
  const modPolicy = creationPolicyName(system, request.application);
  return ConfigGroup.create({
    modPolicy,
    policies: new Map([[modPolicy, { modPolicy, policy: consortium.creationPolicy }]]),
    groups: chosenMembers(members, [...request.application.groups.keys()]),
  });
}

function chosenMembers(
  members: ReadonlyMap<string, ConfigGroup>,
  names: readonly string[],
): Map<string, ConfigGroup> {
  // An empty consortium leaves the request to define organisations, if its policy can be met.
  if (members.size === 0) return new Map();
  if (names.length === 0) {
    throw new ConfigError(
      'Proposed configuration has no application group members, but consortium contains members',
    );
  }
  const member = (name: string): [string, ConfigGroup] => {
    const group = members.get(name);
    if (group) return [name, group];
    throw new ConfigError(`Attempted to include member ${name} which is not in the consortium`);
  };
  return new Map(names.map(member));
}

/**
 * From V2_0 on it stands in as `Admins`, so that `/Channel/Admins` can be met. That is not for a
 * request which brings an `Admins` of its own at version 0, or no policy at all.
 */
function creationPolicyName(system: ChannelConfig, { policies }: ConfigGroup): string {
  const { useChannelCreationPolicyAsAdmins } = system.requireOrdererSupport().capabilities;
  const expectsAdmins = policies.size > 0 && policies.get('Admins')?.version !== 0n;
  return useChannelCreationPolicyAsAdmins && expectsAdmins ? 'Admins' : 'ChannelCreationPolicy';
}

function atVersionZero(group: ConfigGroup): ConfigGroup {
  const reset = <T>(item: T): T => ({ ...item, version: 0n });
  const each = <T>(items: Map<string, T>, change: (item: T) => T): Map<string, T> =>
    new Map([...items].map(([name, item]) => [name, change(item)]));
  return {
    ...reset(group),
    groups: each(group.groups, atVersionZero),
    values: each(group.values, reset),
    policies: each(group.policies, reset),
  };
}
