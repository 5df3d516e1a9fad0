// The tools around an Idemix organisation, on folders and blocks, with no node running.
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { idemixConfigOf } from '../../src/admin/governance/idemix.js';
import { previewUpdate } from '../../src/channel/update.js';
import { openUpdate } from '../../src/admin/peer/config-update.js';
import { loadPeerClientSettings, loadPeerSettings } from '../../src/peer/settings.js';
import { Block, Envelope } from '../../src/wire/pb/common.js';
import { Config, ConfigUpdate } from '../../src/wire/pb/config.js';
import { SignerConfig } from '../../src/wire/pb/idemix.js';
import { SerializedIdemixIdentity, SerializedIdentity } from '../../src/wire/pb/msp.js';
import { computeUpdate, createChannel, groupAt, signUpdate } from '../support/channel.js';
import { adminOf, ledgerd } from '../support/config-command.js';
import { readAccess } from '../../src/cli/bench/target.js';
import { issueCrl } from '../support/crl.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization } from '../support/organizations.js';

const [org1, org2, ordererOrg] = [
  createOrganization('Org1MSP'),
  createOrganization('Org2MSP'),
  createOrganization('OrdererMSP'),
];
let shared: string;

const run = (dir: string, line: string, env?: Record<string, string>) =>
  ledgerd(dir, line.split(' '), env);

async function succeed(dir: string, line: string, env?: Record<string, string>) {
  const { code, stdout, stderr } = await run(dir, line, env);
  if (code !== 0) throw new Error(stdout + stderr);
  return stdout + stderr;
}

async function fail(dir: string, line: string, env?: Record<string, string>) {
  const { code, stdout, stderr } = await run(dir, line, env);
  expect(code).toBe(1);
  return stdout + stderr;
}

/** Holds `issuer`, and the folders of its member `ann` and its admin `bob`. */
function setUp(): string {
  const dir = temporaryFolder();
  cpSync(shared, dir, { recursive: true });
  return dir;
}

const signerIn = (dir: string) => SignerConfig.decode(readFileSync(join(dir, 'user/SignerConfig')));

beforeAll(async () => {
  shared = mkdtempSync(join(tmpdir(), 'ledgerd-idemixgen-'));
  await succeed(shared, 'idemixgen --output issuer -c FP256BN_AMCL ca-keygen');
  await succeed(
    shared,
    'idemixgen signerconfig --ca-input issuer --output ann -usales -e ann --no-admin',
  );
  await succeed(
    shared,
    'idemixgen signerconfig --ca-input=issuer --output bob -u board -e bob -r 7 -a',
  );
});

afterAll(() => rmSync(shared, { recursive: true }));

describe('idemixgen', () => {
  it("writes Fabric's files, and only the owner can read the secret ones", () => {
    for (const file of [
      'issuer/ca/IssuerSecretKey',
      'issuer/ca/RevocationKey',
      'ann/user/SignerConfig',
    ])
      expect(statSync(join(shared, file)).mode & 0o077).toBe(0);
    for (const file of ['msp/IssuerPublicKey', 'msp/RevocationPublicKey'])
      expect(readFileSync(join(shared, 'ann', file))).toEqual(
        readFileSync(join(shared, 'issuer', file)),
      );
    expect(existsSync(join(shared, 'ann/ca'))).toBe(false);
    expect(signerIn(join(shared, 'ann'))).toMatchObject({
      organizationalUnitIdentifier: 'sales',
      role: 1,
      enrollmentId: 'ann',
    });
    expect(signerIn(join(shared, 'bob'))).toMatchObject({ role: 2, revocationHandle: '7' });
  });

  it.each([
    ['ca-keygen --output issuer', 'ca already exists'],
    ['ca-keygen --output ann', 'msp already exists'],
    ['ca-keygen --output ann/user/SignerConfig', 'is a file: give --output a folder'],
    ['signerconfig --ca-input issuer --output ann -u a -e b', 'already contains a directory'],
    ['signerconfig --ca-input issuer -e b', 'give --org-unit'],
    ['signerconfig --ca-input issuer -u a', 'give --enrollmentId'],
    ['signerconfig --ca-input ann -u a -e b', 'failed to open issuer secret key file'],
    ['ca-keygen --curve BN254', 'curve "BN254" is not supported'],
    ['--aries ca-keygen', '--aries is not supported'],
    ['keygen', 'Use one of: ca-keygen, signerconfig, version'],
  ])('refuses "%s", and writes nothing', async (line, reason) => {
    const dir = setUp();
    expect(await fail(dir, `idemixgen ${line}`)).toContain(reason);
    expect(existsSync(join(dir, 'idemix-config'))).toBe(false);
    expect(signerIn(join(dir, 'ann'))).toEqual(signerIn(join(shared, 'ann')));
  });

  it("neither replaces another issuer's public key, nor issues with a wrong secret", async () => {
    const dir = setUp();
    mkdirSync(join(dir, 'other/msp'), { recursive: true });
    writeFileSync(join(dir, 'other/msp/IssuerPublicKey'), 'theirs');
    const line = 'idemixgen signerconfig --ca-input issuer -u a -e b --output';
    expect(await fail(dir, `${line} other`)).toContain("is another issuer's key");
    writeFileSync(join(dir, 'issuer/ca/IssuerSecretKey'), Buffer.alloc(32, 1));
    expect(await fail(dir, `${line} new`)).toMatch(/cannot use .*IssuerSecretKey/);
    expect(existsSync(join(dir, 'new'))).toBe(false);
  });
});

describe('configtxgen', () => {
  async function printOrg(more: object, outcome = succeed) {
    const dir = setUp();
    const Policies = { Readers: { Type: 'Signature', Rule: "OR('Anon.member')" } };
    const all = { ...Policies, Writers: Policies.Readers, Admins: Policies.Readers };
    const Organizations = [{ Name: 'Anon', ID: 'Anon', MSPDir: 'ann', Policies: all, ...more }];
    writeFileSync(join(dir, 'configtx.yaml'), JSON.stringify({ Organizations }));
    return await outcome(dir, 'configtxgen -printOrg Anon');
  }

  it("takes the public keys of a folder, and never its signer's secret", async () => {
    const printed = await printOrg({ MSPType: 'idemix' });
    expect(printed).toContain(readFileSync(join(shared, 'ann/msp/IssuerPublicKey'), 'base64'));
    expect(printed).toContain('"signer": null');
  });

  it('says when MSPType is missing', async () => {
    expect(await printOrg({}, fail)).toContain('add "MSPType: idemix"');
  });
});

describe('channel config', () => {
  function channelOf(...orgs: (typeof org1)[]) {
    const dir = setUp();
    const { genesis, config } = createChannel({ orgs, ordererOrg });
    writeFileSync(join(dir, 'config.block'), Block.encode(genesis));
    const proposed = () => {
      const { update } = openUpdate(readFileSync(join(dir, 'update.tx')));
      return previewUpdate(config, ConfigUpdate.decode(update.configUpdate));
    };
    return { dir, proposed, admin: adminOf(org1, dir, ['--block', 'config.block']) };
  }
  const ADD = ['add-org', 'ann', '--id', 'Anon'];

  it('adds an organisation from its folder, and says what that means', async () => {
    const { admin, proposed } = channelOf(org1, org2);
    const text = await admin.does(...ADD, '--out', 'update.tx');
    expect(text).toContain('Anon has no peers, yet counts towards every MAJORITY');
    expect(text).not.toContain('Warning');
    const msp = idemixConfigOf(groupAt(proposed().root, 'Application', 'Anon'));
    expect(msp).toMatchObject({ name: 'Anon', signer: undefined });
  });

  it('stops where nothing could be endorsed any more', async () => {
    expect(await channelOf(org1).admin.fails(...ADD, '--out', 'update.tx')).toContain(
      'LifecycleEndorsement needs 2 of 2 organisations, but Anon can have no peers',
    );
  });

  it('gives it no nodes', async () => {
    const { admin } = channelOf(org1, org2);
    expect(await admin.fails(...ADD, '--anchorPeer', 'localhost:1')).toContain('runs no nodes');
    expect(await admin.fails(...ADD, '--section', 'orderer', '--out', 'update.tx')).toContain(
      'cannot run an orderer',
    );
  });

  it("takes a CA client's folder for X.509 unless it is told otherwise", async () => {
    const { admin, dir } = channelOf(org1, org2);
    const both = createOrganization('Org3MSP').writeMspFolder(join(dir, 'both'));
    cpSync(join(dir, 'ann/msp/IssuerPublicKey'), join(both, 'IssuerPublicKey'));
    cpSync(join(dir, 'ann/msp/RevocationPublicKey'), join(both, 'IssuerRevocationPublicKey'));
    const add = ['add-org', both, '--id', 'Org3MSP', '--dry-run'];
    expect(await admin.does(...add)).not.toContain('has no peers');
    expect(await admin.does(...add, '--mspType', 'idemix')).toContain('has no peers');
    expect(await admin.fails(...add, '--mspType', 'x509')).toContain('bccsp or idemix');
  });

  it("leaves out the secret key that Fabric's -printOrg includes", async () => {
    const { admin, dir, proposed } = channelOf(org1, org2);
    const base64 = (file: string) => readFileSync(join(dir, 'ann/msp', file), 'base64');
    const signer = { sk: signerIn(join(dir, 'ann')).sk.toString('base64') };
    const config = {
      name: 'Anon',
      ipk: base64('IssuerPublicKey'),
      revocation_pk: base64('RevocationPublicKey'),
      signer,
    };
    const MSP = { mod_policy: 'Admins', value: { type: 1, config } };
    writeFileSync(
      join(dir, 'anon.json'),
      JSON.stringify({ mod_policy: 'Admins', values: { MSP } }),
    );
    expect(await admin.does('add-org', 'anon.json', '--force', '--out', 'update.tx')).toContain(
      'is left out',
    );
    expect(idemixConfigOf(groupAt(proposed().root, 'Application', 'Anon'))?.signer).toBeUndefined();
  });

  it('shows, changes and signs for a channel that has one', async () => {
    const { admin, dir, proposed } = channelOf(org1, org2);
    await admin.does(...ADD, '--out', 'update.tx');
    writeFileSync(join(dir, 'config.block'), Config.encode(proposed().proto));
    const flags = ['-c', 'mychannel', '--dry-run'];
    expect(await admin.does('show')).toMatch(/Ipk +\d+ bytes/);
    expect(await admin.does('set', 'Application/Anon/MSP=issuer', ...flags)).toContain(
      'Nothing to change',
    );
    writeFileSync(join(dir, 'crl.pem'), issueCrl(org1.ca, [7n]));
    expect(await admin.does('add-crl', 'crl.pem', ...flags)).toContain('revokes 1 more');
    const text = await admin.does(
      'remove-org',
      'Anon',
      '--cosigner',
      'Anon=bob',
      '-c',
      'mychannel',
      '--out',
      'removal.tx',
    );
    expect(text).toContain('It has every signature');
  });
});

describe('localMspType: idemix', () => {
  const env = { CORE_PEER_LOCALMSPTYPE: 'idemix', CORE_PEER_LOCALMSPID: 'Anon' };

  it('is for commands, and not for a node', () => {
    const cwd = temporaryFolder();
    const sources = { env: { ...env, FABRIC_CFG_PATH: cwd }, cwd };
    writeFileSync(join(cwd, 'core.yaml'), 'peer: {}');
    expect(loadPeerClientSettings(sources).peer.localMspType).toBe('idemix');
    expect(() => loadPeerSettings(sources)).toThrow('a node needs an X.509 identity');
  });

  it('signs, and is suggested where it is missing', async () => {
    const dir = setUp();
    const { config } = createChannel({ orgs: [org1], ordererOrg });
    const update = computeUpdate(config, (root) => void (root.modPolicy = 'Writers'));
    writeFileSync(join(dir, 'update.tx'), Envelope.encode(signUpdate(update, [org1.admin])));
    writeFileSync(join(dir, 'core.yaml'), 'peer: {}');
    const [line, folder] = [
      'peer channel signconfigtx -f update.tx',
      { CORE_PEER_MSPCONFIGPATH: join(dir, 'ann') },
    ];
    expect(await fail(dir, line, folder)).toContain('set CORE_PEER_LOCALMSPTYPE=idemix');
    await succeed(dir, line, { ...env, ...folder });
    expect(openUpdate(readFileSync(join(dir, 'update.tx'))).update.signatures).toHaveLength(2);
  });
});

describe('--mspDir of the commands that call one peer', () => {
  it('takes an Idemix folder', () => {
    const { signer } = readAccess({ peer: 'localhost:1', mspID: 'Anon', mspDir: 'ann' }, shared);
    const { idBytes } = SerializedIdentity.decode(signer.serialized);
    expect(SerializedIdemixIdentity.decode(idBytes).ou.toString()).toContain('sales');
  });
});

describe('doctor msp', () => {
  it("passes an issuer's folder, and says what a credential proves", async () => {
    expect(await succeed(shared, 'doctor msp issuer --json')).toContain('public keys are sound');
    expect(await succeed(shared, 'doctor msp bob --role admin --json')).toContain(
      'proves an anonymous admin',
    );
  });

  it('finds a wrong role, a secret that others can read, and a credential that was edited', async () => {
    const dir = setUp();
    const file = join(dir, 'ann/user/SignerConfig');
    expect(await fail(dir, 'doctor msp ann --role peer')).toContain('cannot run a peer');
    chmodSync(file, 0o644);
    expect(await fail(dir, 'doctor msp ann --role admin')).toMatch(
      /may read its secret key[^]*not an admin's/,
    );
    writeFileSync(
      file,
      SignerConfig.encode({ ...signerIn(join(dir, 'ann')), organizationalUnitIdentifier: 'board' }),
    );
    expect(await fail(dir, 'doctor msp ann')).toContain('cannot sign with');
  });
});
