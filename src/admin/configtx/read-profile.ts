import {
  FOLDER_TYPES,
  type FolderType,
  organizationType,
  readFolderAs,
} from '../../msp/folder-type.js';
import type { Entry } from './entry.js';
import type {
  ApplicationProfile,
  ChannelProfile,
  OrdererProfile,
  OrganizationProfile,
  PolicySpec,
  PolicySpecs,
  Profile,
} from './profile.js';
import { CONSENSUS_KEYS, readConsensus } from './read-consensus.js';
import { CHANNEL_POLICIES, memberPolicies, ORDERER_POLICIES } from './standard-policies.js';

const SECTION_KEYS = ['Organizations', 'Capabilities', 'Policies'] as const;
const ORGANIZATION_KEYS = [
  'Name',
  'ID',
  'MSPDir',
  'MSPType',
  'Policies',
  'AnchorPeers',
  'OrdererEndpoints',
  'SkipAsForeign',
  'AdminPrincipal',
] as const;

/** Fabric 1.4 gave a group without `Policies` the standard ones. Later releases refuse it. */
type Dialect = 'v1' | 'v2';

export function readProfile(entry: Entry): Profile {
  const { orderer, ...rest } = readChannelProfile(entry);
  if (orderer !== undefined) return { ...rest, orderer };
  const advice = rest.consortium
    ? '. A profile with a Consortium is for -outputCreateChannelTx'
    : '';
  throw entry.error(
    `has no Orderer: refusing to generate block which is missing orderer section${advice}`,
  );
}

export function readChannelProfile(entry: Entry): ChannelProfile {
  const keys = entry.fields(
    'Capabilities',
    'Policies',
    'Orderer',
    'Application',
    'Consortium',
    'Consortiums',
  );
  const dialect = dialectOf([entry, keys.Orderer, keys.Application]);
  return {
    capabilities: readCapabilities(keys.Capabilities),
    policies: readPolicies(keys.Policies, dialect, CHANNEL_POLICIES),
    orderer: keys.Orderer.optional((it) => readOrderer(it, dialect)),
    application: keys.Application.optional((it) => readApplication(it, dialect)),
    consortium: keys.Consortium.text(),
    consortiums: keys.Consortiums.optional((consortiums) =>
      readRecord(consortiums, (it) =>
        readOrganizations(it.fields('Organizations').Organizations, dialect),
      ),
    ),
  };
}

/** A profile that mentions a capability from `V2_0` on was not written for Fabric 1.4. */
function dialectOf(groups: readonly Entry[]): Dialect {
  const capabilities = groups.flatMap((group) => group.field('Capabilities').entries());
  return capabilities.every(([name]) => name.startsWith('V1_')) ? 'v1' : 'v2';
}

export function readOrganization(entry: Entry, dialect: Dialect = 'v2'): OrganizationProfile {
  const keys = entry.fields(...ORGANIZATION_KEYS);
  if (keys.SkipAsForeign.flag()) {
    return { name: keys.Name.requiredText(), msp: undefined, policies: {} };
  }
  const [name, mspId, dir] = [
    keys.Name.requiredText(),
    keys.ID.requiredText(),
    keys.MSPDir.filePath(),
  ];
  const type = readMspType(keys, dir);
  return {
    name,
    msp: keys.MSPDir.attempt(() => readFolderAs(type, dir, mspId, entry.warn.bind(entry))),
    policies: readOrganizationPolicies(keys, dialect),
    anchorPeers: keys.AnchorPeers.list().map((peer) => {
      const { Host, Port } = peer.fields('Host', 'Port');
      return { host: Host.requiredText(), port: Port.port() };
    }),
    ordererEndpoints: readTexts(keys.OrdererEndpoints),
  };
}

function readMspType(
  { MSPType, MSPDir }: Record<'MSPType' | 'MSPDir', Entry>,
  dir: string,
): FolderType {
  const type = FOLDER_TYPES.find((it) => it === (MSPType.text() || 'bccsp'));
  if (!type) throw MSPType.error(`is an unknown MSP type, ${MSPType.text()}: give bccsp or idemix`);
  if (type === 'bccsp' && organizationType(dir) === 'idemix')
    throw MSPDir.error('is an Idemix folder: add "MSPType: idemix"');
  return type;
}

function readOrganizationPolicies(
  { ID, Policies, AdminPrincipal }: Record<'ID' | 'Policies' | 'AdminPrincipal', Entry>,
  dialect: Dialect,
): PolicySpecs {
  const adminRole = AdminPrincipal.text() === 'Role.MEMBER' ? 'member' : 'admin';
  if (!['', 'Role.ADMIN'].includes(AdminPrincipal.text()) && Policies.entries().length > 0) {
    AdminPrincipal.report('has no effect: Policies.Admins says who the admins are');
  }
  return readPolicies(Policies, dialect, memberPolicies(ID.text(), adminRole));
}

function readOrderer(entry: Entry, dialect: Dialect): OrdererProfile {
  const own = ['Addresses', 'BatchTimeout', 'BatchSize', 'MaxChannels'] as const;
  const keys = entry.fields(...CONSENSUS_KEYS, ...own, ...SECTION_KEYS);
  const size = keys.BatchSize.fields('MaxMessageCount', 'AbsoluteMaxBytes', 'PreferredMaxBytes');
  const section = readSection(keys, dialect);
  const { BlockValidation } = ORDERER_POLICIES;
  return {
    ...section,
    policies: { ...(dialect === 'v1' && { BlockValidation }), ...section.policies },
    consensus: readConsensus(keys),
    addresses: readTexts(keys.Addresses),
    batchTimeoutMs: keys.BatchTimeout.durationMs(),
    batchSize: {
      maxMessageCount: size.MaxMessageCount.count(),
      absoluteMaxBytes: size.AbsoluteMaxBytes.count(),
      preferredMaxBytes: size.PreferredMaxBytes.count(),
    },
    maxChannels: keys.MaxChannels.longCount(),
  };
}

function readApplication(entry: Entry, dialect: Dialect): ApplicationProfile {
  const keys = entry.fields(...SECTION_KEYS, 'ACLs', 'Resources');
  keys.Resources.optional((it) => it.report('has no effect: ACLs took its place'));
  return { ...readSection(keys, dialect), acls: readRecord(keys.ACLs, (path) => path.text()) };
}

function readSection(
  keys: Record<(typeof SECTION_KEYS)[number], Entry>,
  dialect: Dialect,
): ApplicationProfile {
  return {
    organizations: readOrganizations(keys.Organizations, dialect),
    capabilities: readCapabilities(keys.Capabilities),
    policies: readPolicies(keys.Policies, dialect, CHANNEL_POLICIES),
  };
}

function readOrganizations(entry: Entry, dialect: Dialect): OrganizationProfile[] {
  return entry.list().map((it) => readOrganization(it, dialect));
}

/** Capabilities that are all switched off still make a value, which is empty. */
function readCapabilities(entry: Entry): string[] | undefined {
  const listed = entry.entries();
  if (listed.length === 0) return undefined;
  return listed.filter(([, enabled]) => enabled.flag()).map(([name]) => name);
}

function readPolicies(entry: Entry, dialect: Dialect, standard: PolicySpecs): PolicySpecs {
  if (dialect === 'v2' || entry.entries().length > 0) return readRecord(entry, readPolicy);
  const rules = Object.entries(standard).map(([name, { rule }]) => `${name}: ${rule}`);
  entry.report(`is missing, so the defaults of Fabric 1.4 apply (${rules.join('; ')})`);
  return standard;
}

function readPolicy(entry: Entry): PolicySpec {
  const { Type, Rule } = entry.fields('Type', 'Rule');
  return { type: Type.requiredText(), rule: Rule.requiredText() };
}

function readRecord<T>(entry: Entry, read: (member: Entry) => T): Record<string, T> {
  return Object.fromEntries(entry.entries().map(([name, member]) => [name, read(member)]));
}

function readTexts(entry: Entry): string[] {
  return entry.list().map((item) => item.requiredText());
}
