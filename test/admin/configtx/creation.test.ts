// From configtx.yaml to a channel that a system channel has created.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { fromDeepJson } from '../../../src/admin/config-json/from-json.js';
import { genesisBlock } from '../../../src/admin/configtx/genesis.js';
import {
  anchorPeersTransaction,
  channelCreationTransaction,
} from '../../../src/admin/system-channel/transactions.js';
import { ChannelConfig } from '../../../src/channel/config.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { Block } from '../../../src/wire/pb/common.js';
import { ChaincodeData } from '../../../src/wire/pb/peer.js';
import { organizationProfile } from '../../support/channel.js';
import { adminOf, ledgerd } from '../../support/config-command.js';
import { temporaryFolder } from '../../support/folders.js';
import { channelWith, launchOrderer, ordererOrg, org1, org2 } from '../../support/orderer.js';

const PROFILES = readFileSync(new URL('creation.yaml', import.meta.url), 'utf8');

/** The hash of each update's compact JSON, without the port, from Fabric 2.5's configtxgen. */
const FABRIC_UPDATES = [
  [
    '-profile Plain -outputCreateChannelTx',
    '02e4ec2edbb6cadfac06c89027e80d48612afb74422e07e58f95c7d3e6594661',
  ],
  [
    '-profile Slower -outputCreateChannelTx',
    '02e4ec2edbb6cadfac06c89027e80d48612afb74422e07e58f95c7d3e6594661',
  ],
  [
    '-profile Slower -channelCreateTxBaseProfile System -outputCreateChannelTx',
    '4926852cbc4bc83045b6a14d7a8e8992f47c3a68c8cb47fa4f86548d6aa82082',
  ],
  [
    '-profile Plain -asOrg Near -outputAnchorPeersUpdate',
    '38d2cb38594354751bc4adc580750fb9cabd32e7b9c3b6a124a0596825bb4ac8',
  ],
];

async function heldPort(): Promise<number> {
  const server = createServer();
  onTestFinished(() => void server.close());
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return (server.address() as AddressInfo).port;
}

async function withProfiles() {
  const [dir, port] = [temporaryFolder(), await heldPort()];
  mkdirSync(join(dir, 'msp/cacerts'), { recursive: true });
  writeFileSync(
    join(dir, 'msp/cacerts/ca.pem'),
    '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n',
  );
  writeFileSync(join(dir, 'configtx.yaml'), PROFILES.replaceAll('PORT', String(port)));
  const configtxgen = (line: string) =>
    ledgerd(dir, ['configtxgen', '-channelID', 'ch', ...line.split(' ')]);
  return { dir, port, configtxgen };
}

describe('configtxgen', () => {
  it.each(FABRIC_UPDATES)("writes Fabric's update for %s", async (flags, hash) => {
    const { port, configtxgen } = await withProfiles();
    expect((await configtxgen(`${flags} out/tx`)).code).toBe(0);
    const { payload } = JSON.parse((await configtxgen('-inspectChannelCreateTx out/tx')).stdout);
    expect(payload.header.channel_header).toMatchObject({ type: 2, channel_id: 'ch' });
    const update = JSON.stringify(payload.data).replaceAll(`"port":${port}`, '');
    expect(sha256(Buffer.from(update)).toString('hex')).toBe(hash);
  });

  it.each([
    ['-profile Modern -outputCreateChannelTx', 'no Consortium value'],
    ['-profile System -outputCreateChannelTx', 'no Application section'],
    [
      '-profile Slower -channelCreateTxBaseProfile Modern -outputCreateChannelTx',
      'missing consortiums',
    ],
    [
      '-profile Slower -channelCreateTxBaseProfile Smaller -outputCreateChannelTx',
      'member org Far: it has Near',
    ],
    ['-profile Plain -outputAnchorPeersUpdate', 'with -asOrg'],
    ['-profile Plain -asOrg NearMSP -outputAnchorPeersUpdate', 'section has Near, Far'],
    ['-profile Plain -asOrg Far -outputAnchorPeersUpdate', 'does not have any anchor peers'],
    ['-profile Plain -outputBlock', 'is for -outputCreateChannelTx'],
    ['-profile System -outputBlock', "must be local during bootstrapping: organization 'Far'"],
    ['-printOrg Far -profile', 'SkipAsForeign is set'],
  ])('refuses %s', async (flags, message) => {
    const { dir, configtxgen } = await withProfiles();
    const { code, stderr } = await configtxgen(`${flags} out`);
    expect(stderr).toContain(message);
    expect([code, existsSync(join(dir, 'out'))]).toEqual([1, false]);
  });

  it.each([
    ['-profile Slower', 'Orderer has no effect without -channelCreateTxBaseProfile'],
    ['-profile Plain -channelCreateTxBaseProfile System', 'removes that of the base profile'],
    ['-profile Plain -asOrg Near', '-asOrg has no effect without'],
  ])('warns of %s', async (flags, message) => {
    const { configtxgen } = await withProfiles();
    const { code, stderr } = await configtxgen(`${flags} -outputCreateChannelTx tx`);
    expect(stderr).toContain(message);
    expect(code).toBe(0);
  });
});

describe('peer channel create', () => {
  async function setUp() {
    const [dir, port] = [temporaryFolder(), await heldPort()];
    const write = (name: string, content: Buffer | string) =>
      writeFileSync(join(dir, name), content);
    const { profile } = channelWith({ orgs: [org1], ordererEndpoints: [`127.0.0.1:${port}`] });
    const consortiums = { Traders: [organizationProfile(org1)] };
    write(
      'system.block',
      Block.encode(genesisBlock('system', { ...profile, application: undefined, consortiums })),
    );
    const { address } = await launchOrderer({
      General: { BootstrapMethod: 'file', BootstrapFile: join(dir, 'system.block') },
    });
    const mspConfigPath = org1.writeMspFolder(join(dir, 'admin'), org1.admin);
    write('core.yaml', JSON.stringify({ peer: { localMspId: org1.mspId, mspConfigPath } }));
    const channel = (line: string) =>
      ledgerd(dir, ['peer', 'channel', ...line.split(' '), '-o', address]);
    const configIn = (file: string) =>
      ChannelConfig.fromBlock(Block.decode(readFileSync(join(dir, file))));
    const { application } = profile;
    if (!application) throw new Error('the profile has no application');
    return {
      dir,
      port,
      address,
      write,
      channel,
      configIn,
      wanted: { ...profile, consortium: 'Traders', application },
    };
  }

  it('creates a channel once, whose anchor peers can then be set', async () => {
    const { port, write, channel, configIn, wanted } = await setUp();
    const anchorPeers = [{ host: '127.0.0.1', port }];
    wanted.application = {
      ...wanted.application,
      organizations: [{ ...organizationProfile(org1), anchorPeers }],
    };
    write('create.tx', channelCreationTransaction('ch', wanted));
    write('anchors.tx', anchorPeersTransaction('ch', wanted, org1.mspId));
    expect((await channel('create -c other -f create.tx')).stderr).toContain(
      'mismatched channel ID',
    );
    expect((await channel('create -c ch -f create.tx')).stderr).toContain('Received block: 0');
    expect(configIn('ch.block').application?.capabilities.names).toEqual(['V2_5']);
    expect((await channel('create -c ch -f create.tx')).stderr).toContain('BAD_REQUEST');
    expect((await channel('update -c ch -f anchors.tx')).code).toBe(0);
    await channel('fetch 1 one.block -c ch');
    expect(configIn('one.block').application?.organizations.get(org1.mspId)).toMatchObject({
      anchorPeers,
    });
  });

  it('includes an organisation once it has joined the consortium', async () => {
    const { dir, address, write, channel, configIn, wanted } = await setUp();
    wanted.application = {
      ...wanted.application,
      organizations: [org1, org2].map(organizationProfile),
    };
    write('create.tx', channelCreationTransaction('ch', wanted));
    expect((await channel('create -c ch -f create.tx')).stderr).toContain('Org2MSP');
    const orderer = adminOf(ordererOrg, dir, ['-c', 'system', '-o', address]);
    expect(await orderer.does('add-org', adminOf(org2, dir, []).dir, '--id', 'Org2MSP')).toContain(
      'In force',
    );
    await channel('create -c ch -f create.tx --outputBlock two.block');
    expect(configIn('two.block').application?.organizations.size).toBe(2);
  });

  it('falls back on a profile, and says when only the file could not be written', async () => {
    const { write, channel } = await setUp();
    expect((await channel('create -c ch')).stderr).toContain('without -f');
    const Application = { Organizations: [{ Name: org1.mspId, SkipAsForeign: true }] };
    const Profiles = { SampleSingleMSPChannel: { Consortium: 'Traders', Application } };
    write('configtx.yaml', JSON.stringify({ Profiles }));
    expect((await channel('create -c ch --outputBlock gone/ch.block')).stderr).toContain(
      'The channel was created',
    );
    expect((await channel('fetch 0 -c ch')).code).toBe(0);
  });

  it('gives the reason when block 0 does not come', async () => {
    const { write, channel, wanted } = await setUp();
    const Readers = { type: 'Signature', rule: "OR('Org1MSP.peer')" };
    wanted.application = {
      ...wanted.application,
      policies: { ...wanted.application.policies, Readers },
    };
    write('create.tx', channelCreationTransaction('ch', wanted));
    const { code, stderr } = await channel('create -c ch -f create.tx -t 200ms');
    expect(stderr).toMatch(/timeout waiting for channel creation \(.+\).*may exist/);
    expect(code).toBe(1);
  });
});

it('configtxlator also reads the policy of a 1.x definition as base64', () => {
  const [opened, sealed] = [{ rule: { signed_by: 0 } }, 'EgIIAA=='].map((policy) =>
    fromDeepJson(ChaincodeData, { policy }),
  );
  expect(sealed).toEqual(opened);
});

it.each([
  ['orderer.KafkaMetadata', { last_offset_persisted: '9' }],
  ['protos.ChaincodeDeploymentSpec', { code_package: 'AQI=' }],
  ['protos.ChaincodeData', { name: 'basic', policy: { rule: { signed_by: 0 } } }],
])('configtxlator translates %s both ways', async (type, json) => {
  const dir = temporaryFolder();
  writeFileSync(join(dir, 'in'), JSON.stringify(json));
  await ledgerd(dir, [
    'configtxlator',
    'proto_encode',
    '--type',
    type,
    '--input=in',
    '--output=pb',
  ]);
  const { stdout } = await ledgerd(dir, [
    'configtxlator',
    'proto_decode',
    '--type',
    type,
    '--input=pb',
  ]);
  expect(JSON.parse(stdout)).toMatchObject(json);
});
