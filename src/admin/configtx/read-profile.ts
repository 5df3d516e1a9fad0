import { readMspFolder } from '../../msp/folder.js';
import type { Entry } from './entry.js';
import type {
  ApplicationProfile,
  OrdererProfile,
  OrganizationProfile,
  PolicySpec,
  Profile,
} from './profile.js';
import { CONSENSUS_KEYS, readConsensus } from './read-consensus.js';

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
  // Fabric accepts this key and ignores it.
  'AdminPrincipal',
] as const;

export function readProfile(entry: Entry): Profile {
  const keys = entry.fields(
    'Capabilities',
    'Policies',
    'Orderer',
    'Application',
    'Consortium',
    'Consortiums',
  );
  const orderer = keys.Orderer.optional(readOrderer);
  if (orderer === undefined) {
    throw entry.error(
      'has no Orderer: refusing to generate block which is missing orderer section',
    );
  }
  return {
    capabilities: readCapabilities(keys.Capabilities),
    policies: readRecord(keys.Policies, readPolicy),
    orderer,
    application: keys.Application.optional(readApplication),
    consortium: keys.Consortium.text(),
    consortiums: keys.Consortiums.optional((consortiums) =>
      readRecord(consortiums, (it) => readOrganizations(it.fields('Organizations').Organizations)),
    ),
  };
}

export function readOrganization(entry: Entry): OrganizationProfile {
  const keys = entry.fields(...ORGANIZATION_KEYS);
  if (keys.SkipAsForeign.flag()) {
    throw keys.SkipAsForeign.error(
      'is set, but all org definitions must be local during bootstrapping',
    );
  }
  if (!['', 'bccsp'].includes(keys.MSPType.text())) {
    throw keys.MSPType.error(`is ${keys.MSPType.text()}, but ledgerd has only bccsp (X.509) MSPs`);
  }
  const [name, mspId, dir] = [
    keys.Name.requiredText(),
    keys.ID.requiredText(),
    keys.MSPDir.filePath(),
  ];
  return {
    name,
    msp: keys.MSPDir.attempt(() => readMspFolder(dir, mspId, entry.warn.bind(entry))),
    policies: readRecord(keys.Policies, readPolicy),
    anchorPeers: keys.AnchorPeers.list().map((peer) => {
      const { Host, Port } = peer.fields('Host', 'Port');
      return { host: Host.requiredText(), port: Port.port() };
    }),
    ordererEndpoints: readTexts(keys.OrdererEndpoints),
  };
}

function readOrderer(entry: Entry): OrdererProfile {
  const own = ['Addresses', 'BatchTimeout', 'BatchSize', 'MaxChannels'] as const;
  const keys = entry.fields(...CONSENSUS_KEYS, ...own, ...SECTION_KEYS);
  const size = keys.BatchSize.fields('MaxMessageCount', 'AbsoluteMaxBytes', 'PreferredMaxBytes');
  return {
    ...readSection(keys),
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

function readApplication(entry: Entry): ApplicationProfile {
  const keys = entry.fields(...SECTION_KEYS, 'ACLs');
  return { ...readSection(keys), acls: readRecord(keys.ACLs, (path) => path.text()) };
}

function readSection(keys: Record<(typeof SECTION_KEYS)[number], Entry>): ApplicationProfile {
  return {
    organizations: readOrganizations(keys.Organizations),
    capabilities: readCapabilities(keys.Capabilities),
    policies: readRecord(keys.Policies, readPolicy),
  };
}

function readOrganizations(entry: Entry): OrganizationProfile[] {
  return entry.list().map(readOrganization);
}

/** Capabilities that are all switched off still make a value, which is empty. */
function readCapabilities(entry: Entry): string[] | undefined {
  const listed = entry.entries();
  if (listed.length === 0) return undefined;
  return listed.filter(([, enabled]) => enabled.flag()).map(([name]) => name);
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
