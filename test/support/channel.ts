// Channels of test organisations: profiles, genesis blocks and signed configuration updates.
import { genesisBlock } from '../../src/admin/configtx/genesis.js';
import type {
  ApplicationProfile,
  OrdererProfile,
  OrganizationProfile,
  Profile,
} from '../../src/admin/configtx/profile.js';
import {
  APPLICATION_POLICIES,
  CHANNEL_POLICIES,
  ORDERER_POLICIES,
  applicationOrganizationPolicies,
  ordererOrganizationPolicies,
} from '../../src/admin/configtx/standard-policies.js';
import { computeUpdate as updateBetween } from '../../src/channel/compute-update.js';
import { ChannelConfig } from '../../src/channel/config.js';
import type { WholeBlock } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { HeaderType, SignatureHeader, type Envelope } from '../../src/wire/pb/common.js';
import { ConfigGroup, ConfigUpdate, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { newSignatureHeader, type Signer } from '../../src/wire/signing.js';
import { createOrganization, type TestOrganization } from './organizations.js';

export interface ChannelOptions {
  channelId?: string;
  /** The application organisations. Org1MSP and Org2MSP by default. */
  orgs?: TestOrganization[];
  ordererOrg?: TestOrganization;
  ordererEndpoints?: string[];
  /** Channel capabilities. V2_0 by default. */
  capabilities?: string[];
  /** Overrides, such as `{ batchTimeoutMs: 50, batchSize: { maxMessageCount: 1 } }`. */
  orderer?: Partial<OrdererProfile>;
  /** Overrides, such as `{ acls: { 'peer/Propose': 'Admins' } }`. */
  application?: Partial<ApplicationProfile>;
}

export interface TestChannel {
  channelId: string;
  orgs: TestOrganization[];
  ordererOrg: TestOrganization;
  profile: Profile;
  genesis: WholeBlock;
  config: ChannelConfig;
}

/** A solo channel with the usual policies and application capability V2_5. */
export function createChannel(options: ChannelOptions = {}): TestChannel {
  const {
    channelId = 'mychannel',
    orgs = [createOrganization('Org1MSP'), createOrganization('Org2MSP')],
    ordererOrg = createOrganization('OrdererMSP'),
    ordererEndpoints = ['127.0.0.1:7050'],
  } = options;
  const policies = ordererOrganizationPolicies(ordererOrg.mspId);
  const profile: Profile = {
    capabilities: options.capabilities ?? ['V2_0'],
    policies: CHANNEL_POLICIES,
    orderer: {
      capabilities: ['V2_0'],
      policies: ORDERER_POLICIES,
      organizations: [{ ...organizationProfile(ordererOrg), policies, ordererEndpoints }],
      ...options.orderer,
    },
    application: {
      capabilities: ['V2_5'],
      policies: APPLICATION_POLICIES,
      organizations: orgs.map(organizationProfile),
      ...options.application,
    },
  };
  const genesis = genesisBlock(channelId, profile);
  const config = ChannelConfig.fromBlock(genesis);
  return { channelId, orgs, ordererOrg, profile, genesis, config };
}

/** An application organisation whose group is named after its MSP ID. */
export function organizationProfile({ mspId, mspConfig }: TestOrganization): OrganizationProfile {
  return { name: mspId, msp: mspConfig, policies: applicationOrganizationPolicies(mspId) };
}

/** The group at a path below the root, such as `groupAt(root, 'Application', 'Org1MSP')`. */
export function groupAt(root: ConfigGroup, ...path: string[]): ConfigGroup {
  return path.reduce((group, name) => {
    const child = group.groups.get(name);
    if (!child) throw new Error(`there is no group ${name}`);
    return child;
  }, root);
}

/** Sets or adds a value in a tree that is being edited. */
export function setValue(group: ConfigGroup, name: string, value: Buffer): void {
  group.values.set(name, { version: 0n, modPolicy: 'Admins', ...group.values.get(name), value });
}

/** The update that turns `config` into what `edit` makes of a copy of its tree. */
export function computeUpdate(
  config: ChannelConfig,
  edit: (root: ConfigGroup) => void,
): ConfigUpdate {
  const edited = ConfigGroup.create(config.root);
  edit(edited);
  return updateBetween(config.channelId, config.root, edited);
}

/** A CONFIG_UPDATE envelope, signed by all of `signers` and sent by the first. */
export function signUpdate(update: ConfigUpdate, signers: Signer[]): Envelope {
  const configUpdate = ConfigUpdate.encode(update);
  const signatures = signers.map((signer) => {
    const signatureHeader = SignatureHeader.encode(newSignatureHeader(signer));
    const signature = signer.sign(Buffer.concat([signatureHeader, configUpdate]));
    return { signatureHeader, signature };
  });
  const data = ConfigUpdateEnvelope.encode({ configUpdate, signatures });
  const header = { type: HeaderType.CONFIG_UPDATE, channelId: update.channelId };
  return buildEnvelope(header, data, signers[0]);
}
