import { openEnvelope } from '../wire/envelope.js';
import { unlessMalformed } from '../wire/errors.js';
import { HeaderType, type Envelope } from '../wire/pb/common.js';
import {
  ConfigUpdateEnvelope,
  type ConfigEnvelope,
  type ConfigGroup,
  type ConfigUpdate,
} from '../wire/pb/config.js';
import type { SignedData } from '../wire/signing.js';
import { applyUnsigned, applyUpdate } from './apply-update.js';
import { signaturesOf } from './approvals.js';
import { ChannelConfig, openEnvelopeOfType } from './config.js';
import { ConfigError, within } from './errors.js';
import type { Organization } from './organizations.js';
import { isSameGroup } from './same-group.js';

export interface ProposedConfig {
  /** The data of the `CONFIG` transaction that the orderer signs and orders. */
  readonly envelope: ConfigEnvelope;
  readonly config: ChannelConfig;
}

/**
 * For orderers: authorises a `CONFIG_UPDATE` envelope and works out the configuration that follows
 * from it. Throws `ConfigError`. The envelope's own signature is the broadcast filters' business,
 * and the caller asks `config.requireOrdererSupport()`.
 */
export function proposeUpdate(current: ChannelConfig, update: Envelope): ProposedConfig {
  const config = successorOf(current, resultOf(current, update));
  return { envelope: { config: config.proto, lastUpdate: update }, config };
}

/**
 * For those who write or sign an update: the configuration that would follow once it has its
 * signatures. Every other rule is checked. Throws `ConfigError`.
 */
export function previewUpdate(current: ChannelConfig, update: ConfigUpdate): ChannelConfig {
  return successorOf(current, applyUnsigned(current, update));
}

/**
 * For the receivers of a config block: returns its configuration if that is exactly what an
 * authorised update makes of `current`. Throws `ConfigError`. The caller asks
 * `requirePeerSupport()` or `requireOrdererSupport()` of the result.
 */
export function validateConfigEnvelope(
  current: ChannelConfig,
  { config: proto, lastUpdate }: ConfigEnvelope,
): ChannelConfig {
  if (proto === undefined) throw new ConfigError('config envelope has nil config');
  if (proto.sequence !== current.sequence + 1n) {
    throw new ConfigError(
      `config currently at sequence ${current.sequence}, cannot validate config at sequence ${proto.sequence}`,
    );
  }
  if (lastUpdate === undefined) throw new ConfigError('config envelope has no LastUpdate');
  requireSameTree(resultOf(current, lastUpdate), proto.channelGroup);
  const config = new ChannelConfig(current.channelId, proto, current);
  validateTransition(current, config);
  return config;
}

/** What was signed inside a `CONFIG_UPDATE` envelope, for `proveAhead`. Nothing, if it is malformed. */
export function updateSignatures(update: Envelope): SignedData[] {
  const read = (): SignedData[] =>
    signaturesOf(ConfigUpdateEnvelope.decodeRequest(openEnvelope(update).data));
  return unlessMalformed(read) ?? [];
}

function successorOf(current: ChannelConfig, channelGroup: ConfigGroup): ChannelConfig {
  const proto = { sequence: current.sequence + 1n, channelGroup };
  const next = new ChannelConfig(current.channelId, proto, current);
  validateTransition(current, next);
  return next;
}

function resultOf(current: ChannelConfig, update: Envelope): ConfigGroup {
  const signedUpdate = within('error converting envelope to config update', () =>
    ConfigUpdateEnvelope.decode(openEnvelopeOfType(update, HeaderType.CONFIG_UPDATE).data),
  );
  return within('error authorizing update', () => applyUpdate(current, signedUpdate));
}

function requireSameTree(expected: ConfigGroup, supplied: ConfigGroup | undefined): void {
  if (supplied !== undefined && isSameGroup(expected, supplied)) return;
  throw new ConfigError('ConfigEnvelope LastUpdate did not produce the supplied config result');
}

/** What no update may do, whoever signs it. */
function validateTransition(current: ChannelConfig, next: ChannelConfig): void {
  for (const section of ['orderer', 'application'] as const) {
    const [before, after] = [current[section], next[section]];
    if (before === undefined) continue;
    if (after === undefined) {
      throw new ConfigError(`current config has ${section} section, but new config does not`);
    }
    requireSameMspIds(section, before.organizations, after.organizations);
  }
  const [from, to] = [current.orderer?.consensusType, next.orderer?.consensusType];
  if (from !== undefined && from !== to && !current.capabilities.consensusTypeMigration) {
    throw new ConfigError(`attempted to change consensus type from ${from} to ${to ?? ''}`);
  }
  if (current.isSystemChannel !== next.isSystemChannel) {
    throw new ConfigError(
      next.isSystemChannel
        ? 'current config has no consortiums section, but new config does'
        : 'current config has consortiums section, but new config does not',
    );
  }
  for (const [name, { organizations }] of current.consortiums ?? []) {
    const after = next.consortiums?.get(name)?.organizations;
    if (after) requireSameMspIds(`consortium ${name}`, organizations, after);
  }
}

function requireSameMspIds(
  section: string,
  before: ReadonlyMap<string, Organization>,
  after: ReadonlyMap<string, Organization>,
): void {
  for (const [name, { mspId }] of before) {
    const nextMspId = after.get(name)?.mspId ?? mspId;
    if (nextMspId === mspId) continue;
    throw new ConfigError(
      `${section} org ${name} attempted to change MSP ID from ${mspId} to ${nextMspId}`,
    );
  }
}
