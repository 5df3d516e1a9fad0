import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { caSettings } from '../../src/ca/settings.js';
import { startCa } from '../../src/ca/start.js';
import { parsePemCertificate, usableKey } from '../../src/crypto/certificate.js';
import { acceptedSignature, curveOf, CURVES } from '../../src/crypto/ecdsa.js';
import { CryptoError, HsmError } from '../../src/crypto/errors.js';
import { generatePrivateKey, keyIdentifier, publicKeyBits } from '../../src/crypto/keys.js';
import type { Pkcs11Options } from '../../src/crypto/pkcs11/options.js';
import { Pkcs11Provider } from '../../src/crypto/pkcs11/provider.js';
import { barePoint } from '../../src/crypto/pkcs11/session.js';
import type { Key } from '../../src/crypto/provider.js';
import { SoftwareProvider } from '../../src/crypto/software/provider.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { splitAddress } from '../../src/runtime/address.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { GrpcClient } from '../../src/runtime/grpc/client.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Block, HeaderType, Status } from '../../src/wire/pb/common.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { createChannel } from '../support/channel.js';
import { ledgerd } from '../support/config-command.js';
import { loggingIn, raftChannel, startEitherPeer } from '../support/either-node.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization, type TestOrganization } from '../support/organizations.js';
import { createSoftHsm, LIBRARY, PIN, type SoftHsm } from '../support/softhsm.js';

const MESSAGE = Buffer.from('a message');
const PATIENTLY = { timeout: 60_000, interval: 50 };
const BCCSP = { Default: 'PKCS11', PKCS11: { Library: LIBRARY, Label: 'one', Pin: PIN } };
const CLI_ENV = {
  CORE_PEER_BCCSP_DEFAULT: 'PKCS11',
  CORE_PEER_BCCSP_PKCS11_LIBRARY: LIBRARY,
  CORE_PEER_BCCSP_PKCS11_LABEL: 'one',
  CORE_PEER_BCCSP_PKCS11_PIN: PIN,
};

let hsm: SoftHsm;
beforeAll(() => void (hsm = createSoftHsm('one', 'two')));
afterAll(() => hsm.remove());

function open(options: Partial<Pkcs11Options> = {}) {
  const provider = new Pkcs11Provider({ library: LIBRARY, label: 'one', pin: PIN, ...options });
  onTestFinished(() => provider.close());
  return provider;
}

function signs(provider: Pkcs11Provider, key: Key) {
  return new SoftwareProvider().verify(key, MESSAGE, provider.sign(key, MESSAGE, 'sha256'));
}

/** An MSP folder whose key is in the token alone. */
function folderInHsm(dir: string, org: TestOrganization, signer = org.peer) {
  hsm.put('one', signer.credential.privateKey);
  rmSync(join(org.writeMspFolder(dir, signer), 'keystore'), { recursive: true });
  return dir;
}

describe('keys', () => {
  it.each([false, true])('are named and guarded as Fabric does it (immutable: %s)', (immutable) => {
    const { ski, publicKey } = open({ immutable }).generateKey('ecdsa');
    expect(ski).toEqual(createHash('sha256').update(publicKeyBits(publicKey)).digest());
    expect(hsm.privateKeys('one', ski, 'LABEL', 'SENSITIVE', 'EXTRACTABLE', 'MODIFIABLE')).toEqual([
      [ski.toString('hex'), true, false, !immutable],
    ]);
    const other = open();
    expect(signs(other, other.getKey(ski))).toBe(true);
    expect(open({ label: 'two' }).getKey(ski)).toBeUndefined();
  });

  it.each([256, 384])('sign low-S at level %i, with any hash', (security) => {
    const provider = open({ security });
    const key = provider.generateKey('ecdsa');
    const curve = curveOf(key.publicKey);
    expect(curve.bytes * 8).toBe(security);
    for (const hash of ['sha256', 'sha384', 'sha3-256', undefined] as const) {
      for (let round = 0; round < 8; round++) {
        const signature = provider.sign(key, MESSAGE, hash);
        expect(acceptedSignature(signature, curve)).toEqual(signature);
        expect(provider.verify(key, MESSAGE, signature, hash)).toBe(true);
      }
    }
  });

  it('end with the session if ephemeral', () => {
    const provider = open();
    const key = provider.generateKey('p256', { ephemeral: true });
    expect(signs(provider, key)).toBe(true);
    provider.close();
    expect(open().getKey(key.ski)).toBeUndefined();
    expect(() => provider.sign(key, MESSAGE)).toThrow('is closed');
  });

  it('are found by KeyIds, then by AltID, even among others of that ID', () => {
    const [listed, first, second] = [0, 1, 2].map(() => generatePrivateKey('p256'));
    hsm.put('one', listed, Buffer.from('listed'));
    for (const key of [first, second]) hsm.put('one', key, Buffer.from('shared'));
    const keyIds = [{ ski: keyIdentifier(listed).toString('hex').toUpperCase(), id: 'listed' }];
    const provider = open({ keyIds, altId: 'shared' });
    for (const ski of [listed, first, second].map(keyIdentifier)) {
      expect(signs(provider, provider.getKey(ski))).toBe(true);
      expect(open().getKey(ski)).toBeUndefined();
    }
  });

  it('take AltID when they are made, if it is free', () => {
    const provider = open({ altId: 'fresh', immutable: true });
    const [first, second] = [provider.generateKey('p256'), provider.generateKey('p256')];
    expect(hsm.privateKeys('one', Buffer.from('fresh'), 'MODIFIABLE')).toEqual([[false]]);
    expect([first, second].map(({ ski }) => open().getKey(ski)?.type)).toEqual([
      undefined,
      'private',
    ]);
    for (const { ski } of [first, second]) expect(signs(provider, provider.getKey(ski))).toBe(true);
  });

  it('of other kinds stay in memory or are refused', () => {
    const provider = open();
    expect(signs(provider, provider.generateKey('ed25519', { ephemeral: true }))).toBe(true);
    expect(() => provider.generateKey('ed25519')).toThrow(CryptoError);
    expect(() => provider.importKey('secret', MESSAGE)).toThrow('set BCCSP.Default to SW');
  });

  it.each(CURVES)('have their $name point read in each form that tokens give', (curve) => {
    const point = Buffer.alloc(1 + 2 * curve.bytes, 4);
    const header = point.length < 0x80 ? [4, point.length] : [4, 0x81, point.length];
    const forms = [[...point], [...point, 4], [...header, ...point]];
    for (const form of forms) expect(barePoint(Buffer.from(form), curve)).toEqual(point);
  });
});

it.each([
  [{ library: '' }, 'library path not provided'],
  [{ library: '/no/such.so' }, /instantiation failed for \/no\/such.so.*set BCCSP.PKCS11.Library/],
  [{ label: 'on' }, /could not find token with label on \(the library has "(one|two)", "/],
  [{ pin: '' }, 'set BCCSP.PKCS11.Pin'],
  [{ security: 521 }, 'BCCSP.PKCS11.Security to 256 or 384'],
])('refuses %j with the remedy', (options, message) => {
  expect(() => open(options)).toThrow(message);
});

it('offers a wrong PIN to the token once, and never shows it', () => {
  const refusal = () => {
    try {
      return open({ pin: 'not-the-pin' });
    } catch (error) {
      return error;
    }
  };
  const first = refusal();
  expect(first.message).toMatch(/Login failed on token "one" with CKR_PIN_INCORRECT/);
  expect(first.stack).not.toContain('not-the-pin');
  expect(refusal()).toBe(first);
  expect(hsm.isLoggedIn('one')).toBe(false);
});

describe('a lost connection', () => {
  it.each(['closeSessions', 'logOut', 'restart'] as const)('goes unnoticed: %s', (loss) => {
    const providers = [open(), open(), open({ label: 'two' })];
    const pairs = providers.map((provider) => [provider, provider.generateKey('p256')] as const);
    for (let round = 0; round < 4; round++) {
      for (const [provider, key] of pairs) expect(signs(provider, key)).toBe(true);
      hsm[loss]('one');
      expect(pairs[0][0].getKey(pairs[0][1].ski).type).toBe('private');
      // Each then meets handles that another has been given.
      pairs.reverse();
    }
  });

  it('is an error while the token is away, and is logged once', async () => {
    const lines: string[] = [];
    const log = (line: string) => void lines.push(line);
    const provider = open({ logger: { info: log, error: log } });
    const key = provider.generateKey('p256');
    const plugIn = hsm.unplug();
    for (let round = 0; round < 3; round++) {
      expect(() => provider.sign(key, MESSAGE)).toThrow(HsmError);
    }
    plugIn();
    await expect.poll(() => signs(provider, key), PATIENTLY).toBe(true);
    expect(lines).toEqual([
      expect.stringMatching(/^Cannot sign until the HSM is back: .*could not find token/),
      'Reconnected to token "one"',
    ]);
  });
});

describe('doctor', () => {
  const org = createOrganization();
  async function keyFinding(signer, env = {}) {
    const home = temporaryFolder();
    org.writeMspFolder(join(home, 'msp'), signer);
    const settings = { localMspId: org.mspId, mspConfigPath: 'msp', fileSystemPath: 'data' };
    const ports = { listenAddress: '127.0.0.1:0', chaincodeListenAddress: '127.0.0.1:0' };
    const core = { peer: { ...settings, ...ports }, operations: { listenAddress: '127.0.0.1:0' } };
    writeFileSync(join(home, 'core.yaml'), JSON.stringify(core));
    const { stdout } = await ledgerd(home, ['doctor', 'peer', '--json'], { ...CLI_ENV, ...env });
    expect(stdout).not.toContain(PIN);
    expect(hsm.isLoggedIn('one')).toBe(false);
    const { severity, message, remedy } = JSON.parse(stdout).findings.find(
      ({ check }) => check === 'key',
    );
    return `${severity}: ${message}; ${remedy}`;
  }

  it.each([
    ['a sound pair', undefined, /^ok: its private key is in token "one"/],
    ['a public key alone', null, /^error: .* has only the public half with SKI/],
    ['mismatched halves', generatePrivateKey('p256'), /^error: .* does not belong to its public/],
  ])('judges %s', async (_, half, finding) => {
    const signer = org.enroll('peer');
    hsm.put('one', signer.credential.privateKey, undefined, half);
    expect(await keyFinding(signer)).toMatch(finding);
  });

  it('never takes a key file in place of the token', async () => {
    expect(await keyFinding(org.peer)).toMatch(/^error: no private key .*; enrol with the PKCS11/);
  });

  it('names the tokens that there are', async () => {
    expect(await keyFinding(org.peer, { CORE_PEER_BCCSP_PKCS11_LABEL: 'three' })).toMatch(
      /^error: .*"two".*; check BCCSP.PKCS11.Label/,
    );
  });
});

it('serves an orderer, two peers and the CLI of one process, through an outage', async () => {
  const home = temporaryFolder();
  const cleanup = new Cleanup();
  // A command leaves its session to the end of the process.
  cleanup.defer(() => hsm.closeSessions('one'));
  onTestFinished(() => cleanup.run());
  const [org, ordererOrg] = [createOrganization(), createOrganization('OrdererMSP')];
  const write = (name: string, content: Buffer | string) => {
    writeFileSync(join(home, name), content);
    return join(home, name);
  };

  const tls = ordererOrg.tls();
  const General = {
    ListenPort: 0,
    LocalMSPID: ordererOrg.mspId,
    LocalMSPDir: folderInHsm(join(home, 'orderer'), ordererOrg, ordererOrg.orderer),
    BCCSP,
    TLS: {
      Enabled: true,
      Certificate: write('tls.crt', tls.certPem),
      PrivateKey: write('tls.key', tls.keyPem),
    },
  };
  const anyPort = { ListenAddress: '127.0.0.1:0' };
  const values = { General, FileLedger: { Location: 'data' }, Admin: anyPort, Operations: anyPort };
  const orderer = await startOrderer(ordererSettings(values, home), { logging: loggingIn(home) });
  cleanup.defer(() => orderer.stop());
  const { channelId, genesis } = raftChannel({ orgs: [org], ordererOrg }, orderer.address, tls);
  await orderer.join(genesis);

  const own = org.tls();
  const peerTls = {
    enabled: true,
    cert: { file: write('peer.crt', own.certPem) },
    key: { file: write('peer.key', own.keyPem) },
    rootcert: { file: write('peer-ca.crt', org.tlsCa.certPem) },
  };
  const peers = [];
  for (const name of ['peer0', 'peer1']) {
    const gossip = {
      bootstrap: peers.map(({ address }) => address),
      useLeaderElection: true,
      election: { startupGracePeriod: 200, leaderAliveThreshold: 400, leaderElectionDuration: 200 },
      ...{ aliveTimeInterval: 100, publishStateInfoInterval: 100, pullInterval: 200 },
    };
    const mspConfigPath = folderInHsm(join(home, name, 'hsm'), org, org.enroll('peer', name));
    const peer = { BCCSP, mspConfigPath, gossip, tls: peerTls };
    peers.push(await startEitherPeer({ org, home: join(home, name), cleanup }, { peer }));
  }

  write('core.yaml', '');
  write('genesis.block', Block.encode(genesis));
  write('orderer-ca.crt', ordererOrg.tlsCa.certPem);
  const asAdmin = {
    CORE_PEER_LOCALMSPID: org.mspId,
    CORE_PEER_TLS_ENABLED: 'true',
    CORE_PEER_TLS_ROOTCERT_FILE: peerTls.rootcert.file,
    CORE_PEER_MSPCONFIGPATH: org.writeMspFolder(join(home, 'admin-in-file'), org.admin),
  };
  const inHsm = {
    ...CLI_ENV,
    CORE_PEER_MSPCONFIGPATH: folderInHsm(join(home, 'admin'), org, org.admin),
  };
  const peerCommand = ({ address }, args: string, env = {}) =>
    ledgerd(home, ['peer', ...args.split(' ')], { ...asAdmin, CORE_PEER_ADDRESS: address, ...env });
  for (const peer of peers) {
    const { code, stderr } = await peerCommand(peer, 'channel join -b genesis.block', inHsm);
    expect(code, stderr).toBe(0);
  }
  const reach = async (height: number) => {
    for (const peer of peers) {
      const info = async () => (await peerCommand(peer, `channel getinfo -c ${channelId}`)).stdout;
      await expect.poll(info, PATIENTLY).toContain(`"height":${height},`);
    }
  };
  const health = () =>
    Promise.all(
      [orderer, ...peers].map(async ({ operationsAddress }) => {
        const body = await (await fetch(`http://${operationsAddress}/healthz`)).json();
        return body.failed_checks?.map(({ component }) => component).sort() ?? [];
      }),
    );
  const client = new GrpcClient({
    address: orderer.address,
    tls: { roots: [ordererOrg.tlsCa.certPem] },
  });
  cleanup.defer(() => client.close());
  const broadcast = async () => {
    const header = { type: HeaderType.ENDORSER_TRANSACTION, channelId };
    const stream = client.duplex(AtomicBroadcastService.broadcast, {});
    void stream.send(buildEnvelope(header, MESSAGE, org.client));
    const { value } = await stream.next();
    stream.cancel();
    return value.status;
  };

  await expect.poll(broadcast, PATIENTLY).toBe(Status.SUCCESS);
  await reach(2);
  const access = `-c ${channelId} -o ${orderer.address} --tls --cafile orderer-ca.crt`;
  const show = `channel config show ${access} --mspDir admin --mspID ${org.mspId}`;
  const shown = await ledgerd(home, show.split(' '), CLI_ENV);
  expect(shown.code, shown.stderr).toBe(0);

  const plugIn = hsm.unplug();
  expect(await broadcast()).toBe(Status.SUCCESS);
  await expect.poll(health, PATIENTLY).toEqual([['channels', 'hsm'], ['hsm'], ['hsm']]);
  // Long enough for every timer of gossip to want a signature.
  await sleep(1000);
  plugIn();
  await reach(3);
  await expect.poll(health, PATIENTLY).toEqual([[], [], []]);
  await expect.poll(broadcast, PATIENTLY).toBe(Status.SUCCESS);
  await reach(4);
  for (const folder of ['.', 'peer0', 'peer1']) {
    const log = readFileSync(join(home, folder, 'log'), 'utf8');
    expect(log).toMatch(/Cannot sign until the HSM is back[^]*Reconnected to token "one"/);
    expect(log).not.toContain(PIN);
  }
});

it('orders after an outage what Raft had acknowledged and not yet proposed', async () => {
  const [home, cleanup] = [temporaryFolder(), new Cleanup()];
  onTestFinished(() => cleanup.run());
  const [org, ordererOrg] = [createOrganization(), createOrganization('OrdererMSP')];
  const { certPem, keyPem } = ordererOrg.tls();
  writeFileSync(join(home, 'tls.crt'), certPem);
  writeFileSync(join(home, 'tls.key'), keyPem);
  const General = {
    ListenPort: 0,
    LocalMSPID: ordererOrg.mspId,
    LocalMSPDir: folderInHsm(join(home, 'msp'), ordererOrg, ordererOrg.orderer),
    BCCSP,
    TLS: { Enabled: true, Certificate: 'tls.crt', PrivateKey: 'tls.key' },
  };
  const anyPort = { ListenAddress: '127.0.0.1:0' };
  const values = { General, FileLedger: { Location: 'data' }, Admin: anyPort, Operations: anyPort };
  const node = await startOrderer(ordererSettings(values, home), { logging: loggingIn(home) });
  cleanup.defer(() => node.stop());
  const { address } = node;
  const consenters = [{ ...splitAddress(address), clientTlsCert: certPem, serverTlsCert: certPem }];
  const consensus = { type: 'etcdraft', consenters, options: { tickInterval: '50ms' } } as const;
  const orderer = { consensus, batchTimeoutMs: 600_000, batchSize: { maxMessageCount: 2 } };
  const plan = { orgs: [org], ordererOrg, orderer, ordererEndpoints: [address] };
  const { channelId, genesis } = createChannel(plan);
  await node.join(genesis);
  const client = new GrpcClient({ address, tls: { roots: [ordererOrg.tlsCa.certPem] } });
  cleanup.defer(() => client.close());
  const accepted = async (count: number) => {
    const header = { type: HeaderType.ENDORSER_TRANSACTION, channelId };
    const envelopes = Array.from({ length: count }, () =>
      buildEnvelope(header, MESSAGE, org.client),
    );
    const stream = client.duplex(AtomicBroadcastService.broadcast, {});
    for (const envelope of envelopes) void stream.send(envelope);
    let taken = 0;
    while (taken < count && (await stream.next()).value.status === Status.SUCCESS) taken++;
    stream.cancel();
    return taken;
  };
  const channel = async () =>
    (await fetch(`http://${node.adminAddress}/participation/v1/channels/${channelId}`)).json();

  const plugIn = hsm.unplug();
  // Two make the block that cannot be signed. A busy machine may refuse the third.
  const before = await accepted(3);
  await expect.poll(channel, PATIENTLY).toMatchObject({ status: 'failed' });
  plugIn();
  for (let taken = before; taken < 4; taken++) {
    await expect.poll(() => accepted(1), PATIENTLY).toBe(1);
  }
  await expect.poll(channel, PATIENTLY).toMatchObject({ height: 3 });
});

it('gives its session back when a node stops, or fails to start', async () => {
  const [home, org, cleanup] = [temporaryFolder(), createOrganization(), new Cleanup()];
  const peer = { BCCSP, mspConfigPath: folderInHsm(join(home, 'hsm'), org) };
  await startEitherPeer({ org, home, cleanup }, { peer });
  expect(hsm.isLoggedIn('one')).toBe(true);
  await cleanup.run();
  expect(hsm.isLoggedIn('one')).toBe(false);
  const tls = { enabled: true, cert: { file: 'missing' }, key: { file: 'missing' } };
  await expect(startEitherPeer({ org, home, cleanup }, { peer: { ...peer, tls } })).rejects.toThrow(
    'missing',
  );
  expect(hsm.isLoggedIn('one')).toBe(false);
});

it("keeps a CA's key and its client's in the token, across a restart", async () => {
  const [home, cleanup] = [temporaryFolder(), new Cleanup()];
  onTestFinished(() => cleanup.run());
  const settings = caSettings(
    { address: '127.0.0.1', port: 0, boot: 'admin:pw', bccsp: BCCSP },
    home,
  );
  const env = Object.fromEntries(
    Object.entries(CLI_ENV).map(([name, value]) => [
      name.replace('CORE_PEER', 'FABRIC_CA_CLIENT'),
      value,
    ]),
  );
  const client = async (...args: string[]) => {
    const { code, stderr } = await ledgerd(home, ['ca', 'client', ...args, '-H', 'client'], env);
    expect(code, stderr).toBe(0);
  };
  const first = await startCa(settings, { logging: loggingIn(home) });
  cleanup.defer(() => first.stop());
  await client('enroll', '-u', `http://admin:pw@${first.address}`);
  await first.stop();
  expect(hsm.isLoggedIn('one')).toBe(false);

  const second = await startCa(settings, { logging: loggingIn(home) });
  cleanup.defer(() => second.stop());
  hsm.restart();
  await client('reenroll', '-u', `http://${second.address}`);

  for (const file of ['ca-cert.pem', 'client/msp/signcerts/cert.pem']) {
    const key = usableKey(parsePemCertificate(readFileSync(join(home, file))));
    expect(hsm.privateKeys('one', keyIdentifier(key), 'SENSITIVE')).toEqual([[true]]);
  }
  const files = readdirSync(home, { recursive: true, encoding: 'utf8' });
  expect(files.filter((name) => name.endsWith('_sk'))).toEqual([]);
  const written = readFileSync(join(home, 'client/fabric-ca-client-config.yaml'), 'utf8');
  expect(written).not.toContain(PIN);
});
