import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { ChannelConfig } from '../../../src/channel/config.js';
import { main } from '../../../src/cli/main.js';
import { blockDataHash, decodeBlock, lastConfigIndex } from '../../../src/wire/block.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { SAVED_FORMS } from '../../support/saved-forms.js';

const CORNERS = readFileSync(new URL('configtx.yaml', import.meta.url), 'utf8');
const SAMPLE = readFileSync(new URL('../../../sampleconfig/configtx.yaml', import.meta.url));

/** The hash of the config envelope's compact JSON, from Fabric 3.1's configtxgen and configtxlator. */
const FABRIC_CONFIGS = [
  ['Defaults', 'b210682270aefc388806f9bfb8569c79ad9b0fcb5549dce7274b8ad0c3ce6626'],
  ['Raft', '40af6adbea58c725d6dbb76f449fa48c91d4a1b7b46620e478e21a216a274f82'],
  ['BFT', 'bf5a82dea6a96c55752d1cc316188a606835263bce1cfa13fffa2ce7ed4ee89d'],
  ['TunedBFT', '2a138321393dbd52124ed5b0c3abe561e85179c5fcb7b5de0bd3c8cedcdca038'],
  ['System', '598c8ee8a2dc6ad092c0c74c0d69b3e96b99f9433f6e4d4e7fe0fdd8f31e4fc7'],
];

let dir: string;

beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'ledgerd-configtx-'));
  mkdirSync(join(dir, 'msp/cacerts'), { recursive: true });
  write('msp/cacerts/ca.pem', '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n');
  write('client.pem', 'client');
  write('server.pem', 'server');
  write('configtx.yaml', CORNERS);
});

afterEach(() => {
  rmSync(dir, { recursive: true });
});

function write(name: string, contents: string | Buffer): void {
  writeFileSync(join(dir, name), contents);
}

async function ledgerd(line: string, env: Record<string, string> = {}, cwd = dir) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const code = await main(line.split(' '), { env, cwd, stdin, stdout, stderr });
  return { code, out: await text(stdout.end()), err: await text(stderr.end()) };
}

const generate = (profile: string, env?: Record<string, string>, cwd?: string) =>
  ledgerd(`configtxgen -profile ${profile} -channelID ch -outputBlock out/ch.block`, env, cwd);

async function configOf(profile: string): Promise<string> {
  expect((await generate(profile)).code).toBe(0);
  const { out } = await ledgerd('configtxgen -inspectBlock out/ch.block');
  const block = JSON.parse(out) as { data: { data: { payload: { data: unknown } }[] } };
  return JSON.stringify(block.data.data[0]?.payload.data);
}

describe('configtxgen', () => {
  it.each(FABRIC_CONFIGS)(
    'makes the same config of profile %s as Fabric',
    async (profile, hash) => {
      expect(sha256(Buffer.from(await configOf(profile))).toString('hex')).toBe(hash);
    },
  );

  it("makes servable channels of the sample's profiles and cryptogen's template", async () => {
    write('configtx.yaml', SAMPLE);
    expect((await ledgerd('cryptogen generate')).code).toBe(0);
    for (const [profile, type] of Object.entries({ Solo: 'solo', Raft: 'etcdraft', BFT: 'BFT' })) {
      expect((await generate(profile)).err).not.toContain('Warning');
      const block = decodeBlock(readFileSync(join(dir, 'out/ch.block')));
      expect(block.header.dataHash).toEqual(blockDataHash(block.data.data));
      expect(lastConfigIndex(block)).toBe(0n);
      expect(ChannelConfig.fromBlock(block).orderer?.consensusType).toBe(type);
    }
  });

  it.each(SAVED_FORMS)('makes the same config of files with %s', async (_, save) => {
    const files = ['configtx.yaml', 'msp/cacerts/ca.pem', 'server.pem'];
    write('server.pem', readFileSync(join(dir, 'msp/cacerts/ca.pem')));
    const clean = await configOf('BFT');
    for (const name of files) write(name, save(readFileSync(join(dir, name), 'utf8')));
    expect(await configOf('BFT')).toBe(clean);
  });

  it("keeps a consenter's private key out of the block", async () => {
    const clean = await configOf('Raft');
    write('server.pem', 'server-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n');
    expect((await generate('Raft')).err).toMatch(/private key in .*server\.pem/);
    expect(await configOf('Raft')).toBe(clean);
  });

  it("gives a profile of Fabric 1.4 that release's default policies", async () => {
    write(
      'configtx.yaml',
      `Any: &Any { Type: ImplicitMeta, Rule: ANY Writers }
Meta: &Meta
  Readers: { Type: ImplicitMeta, Rule: ANY Readers }
  Writers: *Any
  Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }
Org: &Org { Name: A, ID: A, MSPDir: msp }
Member: &Member { Type: Signature, Rule: "OR('A.member')" }
Members: &Members { Readers: *Member, Writers: *Member, Admins: *Member }
Admin: &Admin { Type: Signature, Rule: "OR('A.admin')" }
Profiles:
  Implied:
    Capabilities: { V1_4_3: true }
    Orderer: { Organizations: [*Org] }
    Application: { Organizations: [{ <<: *Org, AdminPrincipal: Role.MEMBER }] }
  Written:
    Capabilities: { V1_4_3: true }
    Policies: *Meta
    Orderer:
      Policies: { <<: *Meta, BlockValidation: *Any }
      Organizations: [{ <<: *Org, Policies: { <<: *Members, Admins: *Admin } }]
    Application: { Policies: *Meta, Organizations: [{ <<: *Org, Policies: *Members }] }`,
    );
    expect((await generate('Implied')).err.match(/defaults of Fabric 1\.4/g)).toHaveLength(5);
    expect(await configOf('Implied')).toBe(await configOf('Written'));
  });

  it.each([
    [
      'BatchTimeout',
      'BatchTimout',
      'BatchTimout is unknown and has no effect. Did you mean BatchTimeout?',
    ],
    ['MaxChannels', 'Colour', 'Colour is unknown and has no effect. The keys here are OrdererType'],
    ['Role.ADMIN', 'Role.MEMBER', 'AdminPrincipal has no effect'],
    ['MaxChannels: 7', 'BatchTimeout: 7s', 'is given twice'],
    ['ACLs:', 'Resources:', 'Application.Resources has no effect'],
    ['client.pem', 'configtx.yaml', 'configtx.yaml, which holds no certificate'],
  ])('warns when %j is written as %j', async (from, to, warning) => {
    write('configtx.yaml', CORNERS.replace(from, to));
    const { code, err } = await generate('Raft');
    expect(err).toContain(warning);
    expect(code).toBe(0);
  });

  it('warns of variables that have no effect, but not of those for another profile', async () => {
    const { err } = await generate('Raft', {
      CONFIGTX_ORDERER_BATCHTIMEOUT: '1s',
      CONFIGTX_PROFILES_RAFT_ORDERER_BATCHTIMOUT: '1s',
      CONFIGTX_PROFILES_RAFT_ORDERER_MAXCHANNELS: '1',
      CONFIGTX_PROFILES_BFT_ORDERER_BATCHTIMEOUT: '1s',
    });
    const advice = 'has no effect. Did you mean CONFIGTX_PROFILES_RAFT_ORDERER_BATCHTIMEOUT?';
    expect(err.match(/CONFIGTX_.*/g)).toEqual([
      `CONFIGTX_ORDERER_BATCHTIMEOUT ${advice}`,
      `CONFIGTX_PROFILES_RAFT_ORDERER_BATCHTIMOUT ${advice}`,
    ]);
  });

  it('warns of a block that nodes would refuse', async () => {
    expect((await generate('Defaults')).err).toMatch(/Warning: .*organization Orderers/);
  });

  it('warns once of a CRL that it leaves out because it is not PEM', async () => {
    mkdirSync(join(dir, 'msp/crls'));
    write('msp/crls/revoked.der', Buffer.of(0x30, 0));
    for (const { err } of [await generate('Raft'), await ledgerd('configtxgen -printOrg Peers')]) {
      expect(err.match(/Warning: passing over .*revoked\.der/g)).toHaveLength(1);
    }
  });

  it('finds its file through FABRIC_CFG_PATH, and takes overrides from the environment', async () => {
    const env = { FABRIC_CFG_PATH: '..', CONFIGTX_PROFILES_RAFT_ORDERER_BATCHTIMEOUT: '7s' };
    expect((await generate('Raft', env, join(dir, 'msp'))).code).toBe(0);
    const { out } = await ledgerd('configtxgen --inspectBlock=msp/out/ch.block');
    expect(out).toContain('"timeout": "7s"');
  });

  it('prints an organisation as its section would hold it', async () => {
    const print = async (name: string): Promise<unknown> =>
      JSON.parse((await ledgerd(`configtxgen -printOrg Nobody -printOrg ${name}`)).out);
    expect(await print('Peers')).toMatchObject({
      values: { AnchorPeers: { value: { anchor_peers: [{ host: 'peer0', port: 7051 }] } } },
    });
    expect(await print('Orderers')).toMatchObject({
      values: { Endpoints: { value: { addresses: ['orderer:7050'] } } },
    });
  });

  it.each([
    ['Raft', '90500ms', 'soon', 'Profiles.Raft.Orderer.BatchTimeout: invalid duration'],
    ['Raft', '99 MB', '4 GB', 'AbsoluteMaxBytes is 4 GB, which is more than the limit'],
    ['Raft', 'client.pem', 'gone.pem', 'Consenters[0].ClientTLSCert: could not read'],
    ['Raft', 'Port: 7050', 'Port: 70500', 'must be a port from 1 to 65535'],
    ['Raft', 'ElectionTick: 20', 'ElectionTick: 1', 'election tick must be greater'],
    ['Raft', 'Type: etcdraft', 'Type: paxos', 'unknown orderer type: paxos'],
    ['Raft', 'V3_0: false', 'V3_0: true', 'global orderer endpoints exist'],
    ['BFT', 'V3_0: true', 'V2_0: true', 'BFT must be used with V3_0'],
    ['BFT', 'OrdererEndpoints: orderer:7050', '', 'orderer endpoints for organization Orderers'],
    ['Defaults', 'mspdir: msp', 'mspdir: gone', 'Organizations[0].MSPDir'],
    ['Defaults', 'AdminPrincipal: Role.ADMIN', 'MSPType: x509', 'give bccsp or idemix'],
    ['Defaults', ', BlockValidation: *Any', '', 'no BlockValidation policy defined'],
    ['Defaults', "'007x.peer'", "'007x.boss'", 'organization Orderers: policy Admins: invalid'],
    ['Defaults', '    Policies: *Members\n', '', 'organization Peers: no policies defined'],
    ['Defaults', ', Orderer: *Orderer }', ' }', 'missing orderer section'],
    ['Defaults', 'Profiles:', 'Profiles: [', 'is not valid YAML'],
    ['Other', '', '', 'Could not find profile: Other'],
  ])('explains a mistake in %s: %j written as %j', async (profile, from, to, message) => {
    write('configtx.yaml', CORNERS.replace(from, to));
    const { code, err } = await generate(profile);
    expect(err).toContain(message);
    expect([code, existsSync(join(dir, 'out'))]).toEqual([1, false]);
  });

  it.each([
    ['-outputBlock b -profile Raft', 'Missing channelID'],
    ['-outputBlock b -channelID ch', "'-profile' is required"],
    ['-outputCreateChannelTx tx', 'Missing channelID'],
    ['-printOrg Peers -configPath msp', 'Could not find configtx.yaml'],
    ['-printOrg Nobody', 'organization Nobody not found'],
    ['-inspectBlock configtx.yaml', 'could not read block'],
  ])('refuses %s', async (flags, message) => {
    const { code, err } = await ledgerd(`configtxgen ${flags}`);
    expect(err).toContain(message);
    expect(code).toBe(1);
  });

  it('prints its version', async () => {
    expect((await ledgerd('configtxgen -version')).out).toMatch(/^configtxgen:\n Version: /);
  });
});
