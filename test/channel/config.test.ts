import { describe, expect, it } from 'vitest';
import { capabilitiesValue, configGroup } from '../../src/admin/configtx/group.js';
import { isLocalResource, localRoleFor, policyPathFor } from '../../src/channel/acl.js';
import { applicationCapabilities, channelCapabilities } from '../../src/channel/capabilities.js';
import { ChannelConfig } from '../../src/channel/config.js';
import { ConfigError, UnsupportedConfigError } from '../../src/channel/errors.js';
import { validateChannelId } from '../../src/channel/names.js';
import { MspVersion } from '../../src/msp/msp.js';
import { buildBlock } from '../../src/wire/block.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../src/wire/pb/common.js';
import {
  ConfigGroup,
  Consortium,
  HashingAlgorithm,
  OrdererAddresses,
} from '../../src/wire/pb/config.js';
import { MSPConfig } from '../../src/wire/pb/msp.js';
import { BatchSize, BatchTimeout } from '../../src/wire/pb/orderer.js';
import { MSPRoleType } from '../../src/wire/pb/policies.js';
import type { Signer } from '../../src/wire/signing.js';
import { createChannel, groupAt, organizationProfile, setValue } from '../support/channel.js';
import { createOrganization } from '../support/organizations.js';

const [org1, org2] = [createOrganization('Org1MSP'), createOrganization('Org2MSP')];
const { config, ordererOrg } = createChannel({ orgs: [org1, org2] });
const members = { orgs: [org1, org2], ordererOrg };
const globalAddresses = OrdererAddresses.encode({ addresses: ['global:7050'] });

type Edit = (root: ConfigGroup) => unknown;

function edited(...edits: Edit[]): ChannelConfig {
  const channelGroup = ConfigGroup.create(config.root);
  for (const edit of edits) edit(channelGroup);
  return new ChannelConfig('mychannel', { sequence: 0n, channelGroup });
}

function locate(root: ConfigGroup, path: string): [ConfigGroup, string] {
  const names = path.split('/');
  return [groupAt(root, ...names.slice(0, -1)), names.at(-1) ?? ''];
}

const set =
  (path: string, value: Buffer): Edit =>
  (root) => {
    setValue(...locate(root, path), value);
  };
const unset =
  (path: string): Edit =>
  (root) => {
    const [group, name] = locate(root, path);
    return group.values.delete(name);
  };
const addGroup =
  (path: string): Edit =>
  (root) => {
    const [group, name] = locate(root, path);
    return group.groups.set(name, configGroup({}));
  };
const enable = (section: string, ...names: string[]) =>
  set(`${section}Capabilities`, capabilitiesValue(names)?.value ?? EMPTY);
const batchSize = (change: Partial<BatchSize>) =>
  set('Orderer/BatchSize', BatchSize.encode({ ...config.orderer?.batchSize, ...change }));
const batchTimeout = (timeout: string) =>
  set('Orderer/BatchTimeout', BatchTimeout.encode({ timeout }));

describe('a channel configuration', () => {
  it('exposes its sections', () => {
    expect(config.requireOrdererSupport()).toMatchObject({
      consensusType: 'solo',
      batchTimeoutMs: 2000,
      batchSize: { maxMessageCount: 500 },
      capabilities: { expirationCheck: true },
    });
    expect([...config.requirePeerSupport().organizations.keys()]).toEqual(['Org1MSP', 'Org2MSP']);
    expect(config.msps.deserialize(ordererOrg.orderer.serialized).mspId).toBe('OrdererMSP');
    expect(config.tlsRoots).toEqual([ordererOrg, org1, org2].map(({ tlsCa }) => tlsCa.certPem));
  });

  it('authorises signed data by a policy path', () => {
    const data = Buffer.from('request');
    const may = (path: string, by: Signer) =>
      config.authorize(path, [{ identity: by.serialized, data, signature: by.sign(data) }])
        .satisfied;
    expect(may('/Channel/Writers', org1.client)).toBe(true);
    expect(may('/Channel/Writers', org1.peer)).toBe(false);
    expect(may('/Channel/Writers', createOrganization('Org1MSP').client)).toBe(false);
    expect(may('/Channel/Nothing', org1.admin)).toBe(false);
  });

  it("prefers the organisations' endpoints to the global addresses", () => {
    const tlsRoots = [ordererOrg.tlsCa.certPem];
    const withGlobal = set('OrdererAddresses', globalAddresses);
    expect(edited(withGlobal).ordererEndpoints).toEqual([{ address: '127.0.0.1:7050', tlsRoots }]);
    expect(edited(withGlobal, unset('Orderer/OrdererMSP/Endpoints')).ordererEndpoints).toEqual([
      { address: 'global:7050', tlsRoots },
    ]);
  });

  it('tolerates a consortium name, and organisations that share one MSP', () => {
    expect(edited(set('Consortium', Consortium.encode({ name: 'Old' }))).isSystemChannel).toBe(
      false,
    );
    const organizations = [
      organizationProfile(org1),
      { ...organizationProfile(org1), name: 'Twin' },
    ];
    const shared = createChannel({ ...members, application: { organizations } });
    expect(shared.config.msps.all()).toHaveLength(2);
  });

  it.each<[string, ...Edit[]]>([
    [
      'Unknown hashing algorithm type: MD5',
      set('HashingAlgorithm', HashingAlgorithm.encode({ name: 'MD5' })),
    ],
    ['width only supported at MaxUint32', unset('BlockDataHashingStructure')],
    ['Unexpected key toString', set('toString', EMPTY)],
    ['failed to deserialize values: BatchSize', set('Orderer/BatchSize', Buffer.of(0xff))],
    ['Disallowed channel group: Extra', addGroup('Extra')],
    ['does not allow sub-groups', addGroup('Application/Org1MSP/Sub')],
    ["config ID 'Org_3' contains illegal characters", addGroup('Application/Org_3')],
    ['organization Org3: it has no MSP value', addGroup('Application/Org3')],
    ['max message count to an invalid value: 0', batchSize({ maxMessageCount: 0 })],
    ['greater than the absolute max bytes (1)', batchSize({ absoluteMaxBytes: 1 })],
    ['batch timeout to a invalid value', batchTimeout('2')],
    ['batch timeout to a non-positive value', batchTimeout('0s')],
    ['cannot enable channel capabilities without orderer support', unset('Orderer/Capabilities')],
    ['Must set some OrdererAddresses', enable('', 'V1_3')],
    [
      'cannot contain endpoints value',
      enable('', 'V1_3'),
      set('OrdererAddresses', globalAddresses),
    ],
    ['not allowed with V3_0', enable('', 'V3_0'), set('OrdererAddresses', globalAddresses)],
    [
      'endpoints are empty: [OrdererMSP]',
      enable('', 'V3_0'),
      unset('Orderer/OrdererMSP/Endpoints'),
    ],
    ['ACLs may not be specified', enable('Application/', 'V1_1'), set('Application/ACLs', EMPTY)],
    [
      'two different versions of MSP: Org1MSP',
      set('Application/Org2MSP/MSP', MSPConfig.encode(createOrganization('Org1MSP').mspConfig)),
    ],
    ['setting up the MSP manager failed', set('Application/Org2MSP/MSP', EMPTY)],
  ])('refuses: %s', (message, ...edits) => {
    expect(() => edited(...edits)).toThrow(ConfigError);
    expect(() => edited(...edits)).toThrow(message);
  });

  it('refuses a block that is not a config block', () => {
    const transaction = Envelope.encode(buildEnvelope({ type: HeaderType.MESSAGE }, EMPTY));
    for (const data of [[], [Buffer.of(0xff)], [EMPTY], [transaction]]) {
      expect(() => ChannelConfig.fromBlock(buildBlock(0n, EMPTY, data))).toThrow(ConfigError);
    }
  });
});

describe('what ledgerd lacks', () => {
  it('stops only the role that needs the capability', () => {
    const application = edited(enable('Application/', 'V2_5', 'V9_9'));
    expect(application.requireOrdererSupport().consensusType).toBe('solo');
    expect(() => application.requirePeerSupport()).toThrow(
      'Application capability V9_9 is required but not supported',
    );
    const orderer = edited(enable('Orderer/', 'V9_9'));
    expect(orderer.requirePeerSupport().capabilities.purgePrivateData).toBe(true);
    expect(() => orderer.requireOrdererSupport()).toThrow('Orderer capability V9_9');
    const channel = edited(enable('', 'V2_0', 'V9_9'));
    expect(() => channel.requirePeerSupport()).toThrow(UnsupportedConfigError);
    expect(() => channel.requireOrdererSupport()).toThrow(UnsupportedConfigError);
  });

  it('blames an unknown capability rather than the rules that it may have changed', () => {
    expect(() => edited(enable('', 'V9_9'))).toThrow('Channel capability V9_9');
  });

  it('includes neither a bad Idemix MSP nor the application capabilities before V2_0', () => {
    expect(() => edited(enable('Application/', 'V1_4_2')).requirePeerSupport()).not.toThrow();
    const idemix = set('Application/Org2MSP/MSP', MSPConfig.encode({ type: 1 }));
    expect(() => edited(idemix)).toThrow(expect.objectContaining({ name: 'ConfigError' }));
  });
});

describe('capabilities', () => {
  it.each([
    [[], MspVersion.V1_0],
    [['V1_1'], MspVersion.V1_1],
    [['V1_4_2'], MspVersion.V1_3],
    [['V1_1', 'V2_0'], MspVersion.V1_4_3],
    [['V3_0'], MspVersion.V3_0],
  ])('%j choose MSP version %d', (names, version) => {
    expect(channelCapabilities(names).mspVersion).toBe(version);
  });

  it('imply the earlier ones but not the later', () => {
    expect(applicationCapabilities(['V2_0', 'V1_1_PVTDATA_EXPERIMENTAL'])).toMatchObject({
      unknown: [],
      acls: true,
      v20Validation: true,
      purgePrivateData: false,
    });
  });
});

describe('ACLs', () => {
  it('override the default policy of a channel resource', () => {
    const acls = {
      'peer/Propose': 'Admins',
      'event/Block': '/Channel/Readers',
      'qscc/GetChainInfo': '',
    };
    const channel = createChannel({ ...members, application: { acls } }).config;
    expect(policyPathFor(config, 'peer/Propose')).toBe('/Channel/Application/Writers');
    expect(policyPathFor(channel, 'peer/Propose')).toBe('/Channel/Application/Admins');
    expect(policyPathFor(channel, 'event/Block')).toBe('/Channel/Readers');
    expect(policyPathFor(channel, 'qscc/GetChainInfo')).toBe('/Channel/Application/Readers');
  });

  it("leave the peer's own resources to its MSP", () => {
    expect([isLocalResource('cscc/JoinChain'), isLocalResource('peer/Propose')]).toEqual([
      true,
      false,
    ]);
    expect(localRoleFor('cscc/JoinChain')).toBe(MSPRoleType.ADMIN);
    expect(localRoleFor('cscc/GetChannels')).toBe(MSPRoleType.MEMBER);
  });
});

describe('channel IDs', () => {
  it.each(['a', 'my-channel.2', 'a'.repeat(249)])('accepts case %#', (id) => {
    expect(() => {
      validateChannelId(id);
    }).not.toThrow();
  });

  it.each(['', 'Upper', '1a', 'a_b', '../a', 'a/b', 'a\n', 'a'.repeat(250)])(
    'refuses case %#',
    (id) => {
      expect(() => {
        validateChannelId(id);
      }).toThrow(ConfigError);
    },
  );
});
