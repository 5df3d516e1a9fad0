import { describe, expect, it } from 'vitest';
import { configGroup, configValue } from '../../src/admin/configtx/group.js';
import { applicationOrganizationGroup } from '../../src/admin/configtx/organization-groups.js';
import { approvalsOf } from '../../src/channel/approvals.js';
import { ChannelConfig } from '../../src/channel/config.js';
import { ConfigError } from '../../src/channel/errors.js';
import { pathOf } from '../../src/channel/tree.js';
import { previewUpdate, proposeUpdate, validateConfigEnvelope } from '../../src/channel/update.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { buildEnvelope, openEnvelope } from '../../src/wire/envelope.js';
import { HeaderType } from '../../src/wire/pb/common.js';
import {
  ConfigEnvelope,
  ConfigGroup,
  ConfigUpdate,
  ConfigUpdateEnvelope,
} from '../../src/wire/pb/config.js';
import { MSPConfig } from '../../src/wire/pb/msp.js';
import { BatchTimeout } from '../../src/wire/pb/orderer.js';
import { AnchorPeers } from '../../src/wire/pb/peer.js';
import type { Signer } from '../../src/wire/signing.js';
import {
  computeUpdate,
  createChannel,
  groupAt,
  organizationProfile,
  setValue,
  signUpdate,
} from '../support/channel.js';
import { createOrganization } from '../support/organizations.js';

const [org1, org2] = [createOrganization('Org1MSP'), createOrganization('Org2MSP')];
const org3 = createOrganization('Org3MSP');
const { config, ordererOrg } = createChannel({ orgs: [org1, org2] });
const everyone = [org1.admin, org2.admin, ordererOrg.admin];

const propose = (update: ConfigUpdate, signers: Signer[] = everyone, current = config) =>
  proposeUpdate(current, signUpdate(update, signers));

const timeoutUpdate = (timeout = '5s') =>
  computeUpdate(config, (root) => {
    setValue(groupAt(root, 'Orderer'), 'BatchTimeout', BatchTimeout.encode({ timeout }));
  });

/** An update that reads the orderer group and writes only the given values into it. */
function ordererWrite(values: Parameters<typeof configGroup>[0]['values']): ConfigUpdate {
  return ConfigUpdate.create({
    channelId: 'mychannel',
    readSet: configGroup({ groups: { Orderer: configGroup({}) } }),
    writeSet: configGroup({ groups: { Orderer: configGroup({ values }) } }),
  });
}

const timeoutAt = (version: bigint, modPolicy = 'Admins') => ({
  ...configValue(BatchTimeout.encode({ timeout: '5s' }), modPolicy),
  version,
});

describe('proposing an update', () => {
  it('changes what the write set raises, and keeps the rest', () => {
    const next = propose(ordererWrite({ BatchTimeout: timeoutAt(1n) }), [ordererOrg.admin]).config;
    expect(next.sequence).toBe(1n);
    expect(next.orderer).toMatchObject({
      batchTimeoutMs: 5000,
      batchSize: config.orderer?.batchSize,
    });
    expect(groupAt(next.root, 'Application')).toEqual(groupAt(config.root, 'Application'));
    expect(config.orderer?.batchTimeoutMs).toBe(2000);
  });

  it("needs the signatures of the changed element's mod_policy", () => {
    for (const signer of [org1.admin, ordererOrg.orderer]) {
      expect(() => propose(timeoutUpdate(), [signer])).toThrow(
        'policy for [Value]  /Channel/Orderer/BatchTimeout not satisfied: implicit policy evaluation failed',
      );
    }
  });

  it('lets an organisation add its own anchor peers, and no other', () => {
    const anchorPeers = [{ host: 'peer0', port: 7051 }];
    const update = computeUpdate(config, (root) => {
      setValue(
        groupAt(root, 'Application', 'Org1MSP'),
        'AnchorPeers',
        AnchorPeers.encode({ anchorPeers }),
      );
    });
    const { application } = propose(update, [org1.admin]).config;
    expect(application?.organizations.get('Org1MSP')?.anchorPeers).toEqual(anchorPeers);
    expect(() => propose(update, [org2.admin])).toThrow('[Group]  /Channel/Application/Org1MSP');
  });

  it('adds and removes organisations with a majority, counting each admin once', () => {
    const update = computeUpdate(config, (root) => {
      const { groups } = groupAt(root, 'Application');
      groups.set('Org3MSP', applicationOrganizationGroup(organizationProfile(org3)));
      groups.delete('Org2MSP');
    });
    expect(() => propose(update, [org1.admin, org1.admin, org3.admin])).toThrow('not satisfied');
    const { msps } = propose(update, [org1.admin, org2.admin]).config;
    expect([msps.get('Org2MSP'), msps.get('Org3MSP')?.id]).toEqual([undefined, 'Org3MSP']);
  });

  it('refuses a replay', () => {
    const next = propose(timeoutUpdate()).config;
    expect(() => propose(timeoutUpdate(), everyone, next)).toThrow(
      'attempt to set key [Value]  /Channel/Orderer/BatchTimeout to version 1, but key is at version 1',
    );
    expect(() => propose({ ...timeoutUpdate(), readSet: config.root }, everyone, next)).toThrow(
      'requires that key [Value]  /Channel/Orderer/BatchTimeout be at version 0, but it is currently at version 1',
    );
  });

  it('drops new elements whose parent does not change, however deep they nest', () => {
    let orphan = configGroup({});
    for (let i = 0; i < 1000; i++) orphan = configGroup({ groups: { ['x'.repeat(249)]: orphan } });
    const update = ordererWrite({});
    update.writeSet?.groups.set('Orphan', orphan);
    expect(propose(update, []).config.root).toEqual(config.root);
  });

  it('fills in the mod_policy of elements that have none', () => {
    const channelGroup = ConfigGroup.create(config.root);
    groupAt(channelGroup, 'Application').modPolicy = '';
    const old = new ChannelConfig('mychannel', { sequence: 0n, channelGroup });
    const next = propose(ordererWrite({ BatchTimeout: timeoutAt(1n) }), everyone, old).config;
    expect(groupAt(next.root, 'Application').modPolicy).toBe('Admins');
  });

  it('judges by the old mod_policy, and locks an element whose policy does not exist', () => {
    const locked = propose(ordererWrite({ BatchTimeout: timeoutAt(1n, 'Nobody') })).config;
    expect(() => propose(ordererWrite({ BatchTimeout: timeoutAt(2n) }), everyone, locked)).toThrow(
      'unexpected missing policy Nobody for item [Value]  /Channel/Orderer/BatchTimeout',
    );
  });

  it.each<[string, ConfigUpdate]>([
    ["ConfigUpdate for channel 'other'", { ...timeoutUpdate(), channelId: 'other' }],
    ['update would have no effect', ordererWrite({})],
    ['to version 2, but key is at version 0', ordererWrite({ BatchTimeout: timeoutAt(2n) })],
    ['to version 1, but key does not exist', ordererWrite({ Extra: timeoutAt(1n) })],
    ['mod_policy not set', ordererWrite({ BatchTimeout: timeoutAt(1n, '') })],
    [
      "name '..' for config ID is not allowed",
      ordererWrite({ BatchTimeout: timeoutAt(1n, '../Admins') }),
    ],
    ['illegal characters in key', ordererWrite({ 'a/b': timeoutAt(0n) })],
    [
      'does not contain element for [Group]  /Channel/Extra',
      { ...timeoutUpdate(), readSet: configGroup({ groups: { Extra: configGroup({}) } }) },
    ],
    ['batch timeout to a non-positive value', timeoutUpdate('-1s')],
    [
      'has application section, but new config does not',
      computeUpdate(config, (root) => root.groups.delete('Application')),
    ],
    [
      'has no consortiums section',
      computeUpdate(config, (root) => root.groups.set('Consortiums', configGroup({}))),
    ],
    [
      'application org Org2MSP attempted to change MSP ID from Org2MSP to Org3MSP',
      computeUpdate(config, (root) => {
        setValue(groupAt(root, 'Application', 'Org2MSP'), 'MSP', MSPConfig.encode(org3.mspConfig));
      }),
    ],
  ])('refuses: %s', (message, update) => {
    expect(() => propose(update)).toThrow(ConfigError);
    expect(() => propose(update)).toThrow(message);
    expect(() => previewUpdate(config, update)).toThrow(message);
  });

  it('refuses envelopes that hold no update', () => {
    const wrongType = buildEnvelope({ type: HeaderType.CONFIG }, EMPTY);
    expect(() => proposeUpdate(config, wrongType)).toThrow(
      'invalid type CONFIG, expected CONFIG_UPDATE',
    );
    const garbage = buildEnvelope({ type: HeaderType.CONFIG_UPDATE }, Buffer.of(0xff));
    expect(() => proposeUpdate(config, garbage)).toThrow(ConfigError);
  });
});

describe('validating a config envelope', () => {
  const { envelope, config: next } = propose(timeoutUpdate());

  it('accepts what the update produces, once', () => {
    const received = ConfigEnvelope.create(envelope);
    expect(validateConfigEnvelope(config, received).orderer?.batchTimeoutMs).toBe(5000);
    expect(() => validateConfigEnvelope(next, received)).toThrow(
      'config currently at sequence 1, cannot validate config at sequence 1',
    );
  });

  it('refuses a result that the orderer altered or that nobody authorised', () => {
    const altered = { ...envelope, config: propose(timeoutUpdate('9s')).envelope.config };
    expect(() => validateConfigEnvelope(config, altered)).toThrow(
      'did not produce the supplied config',
    );
    const unsigned = { ...envelope, lastUpdate: signUpdate(timeoutUpdate(), []) };
    expect(() => validateConfigEnvelope(config, unsigned)).toThrow('not satisfied');
    expect(() => validateConfigEnvelope(config, { config: envelope.config })).toThrow(ConfigError);
    expect(() => validateConfigEnvelope(config, {})).toThrow('nil config');
  });
});

describe('fields that the schema lacks', () => {
  const [x, y] = [Buffer.of(0xa0, 1, 5), Buffer.of(0xaa, 1, 1, 7)];
  const update = computeUpdate(config, (root) => {
    const orderer = groupAt(root, 'Orderer');
    setValue(orderer, 'BatchTimeout', BatchTimeout.encode({ timeout: '5s' }));
    orderer.policies.set('Extra', { ...orderer.policies.get('Admins')! });
  });
  const carriers = (root: ConfigGroup | undefined) => {
    const orderer = groupAt(root!, 'Orderer');
    const extra = orderer.policies.get('Extra')!;
    return [orderer, orderer.values.get('BatchTimeout')!, extra, extra.policy!];
  };
  for (const carrier of carriers(update.writeSet)) carrier.unknownFields = Buffer.concat([x, y]);
  const proposed = () => ConfigEnvelope.create(propose(update).envelope);

  it('reach the config block, and outlast a change elsewhere', () => {
    const next = validateConfigEnvelope(config, proposed());
    const other = computeUpdate(next, (root) => (root.modPolicy = 'Writers'));
    for (const { root } of [next, propose(other, everyone, next).config]) {
      expect(carriers(root).map((it) => it.unknownFields)).toEqual(
        Array(4).fill(Buffer.concat([x, y])),
      );
    }
  });

  it.each([0, 1, 2, 3])('may be reordered in the block, but not dropped (place %d)', (place) => {
    const envelope = proposed();
    const carrier = carriers(envelope.config?.channelGroup)[place]!;
    carrier.unknownFields = Buffer.concat([y, x]);
    expect(validateConfigEnvelope(config, envelope).sequence).toBe(1n);
    carrier.unknownFields = x;
    expect(() => validateConfigEnvelope(config, envelope)).toThrow('did not produce');
  });
});

describe('whose signatures an update needs', () => {
  const update = computeUpdate(config, (root) => {
    setValue(groupAt(root, 'Orderer'), 'BatchTimeout', BatchTimeout.encode({ timeout: '5s' }));
    const org = applicationOrganizationGroup(organizationProfile(org3));
    groupAt(root, 'Application').groups.set('Org3MSP', org);
  });
  const needs = (signers: Signer[]) => {
    const signed = ConfigUpdateEnvelope.decode(openEnvelope(signUpdate(update, signers)).data);
    return approvalsOf(config, signed)
      .map(({ policyPath, elements, verdict }) => [
        policyPath,
        ...elements.map(pathOf),
        verdict.satisfied || verdict.missing(),
      ])
      .sort();
  };

  it('lists each policy with its elements, and what it still lacks', () => {
    const application = ['/Channel/Application/Admins', '/Channel/Application'];
    const orderer = ['/Channel/Orderer/Admins', '/Channel/Orderer/BatchTimeout'];
    expect(needs([])).toEqual([
      [...application, "AND('Org1MSP.admin', 'Org2MSP.admin')"],
      [...orderer, "'OrdererMSP.admin'"],
    ]);
    expect(needs([org1.admin, org2.client, ordererOrg.admin])).toEqual([
      [...application, "'Org2MSP.admin'"],
      [...orderer, true],
    ]);
  });

  it('can be previewed without them', () => {
    expect(previewUpdate(config, update).proto).toEqual(propose(update).config.proto);
  });

  it('names them all in a refusal', () => {
    expect(() => propose(update, [org1.admin])).toThrow(
      "Signatures still needed: 'Org2MSP.admin' for /Channel/Application/Admins; 'OrdererMSP.admin' for /Channel/Orderer/Admins",
    );
  });
});
