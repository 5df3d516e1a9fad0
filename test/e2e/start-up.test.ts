// Whatever is wrong, a node ends with one line that names it, and leaves nothing running.
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createOrganization } from '../support/organizations.js';
import { inProject, launchLedgerd } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

const org = createOrganization('SampleOrg');
const PAST = { notBefore: new Date('2001-01-01'), notAfter: new Date('2002-01-01') };

const ROLES = {
  peer: {
    command: ['peer', 'node', 'start'],
    ready: /Started peer/,
    base: (dir) => ({
      CORE_PEER_MSPCONFIGPATH: join(dir, 'msp'),
      CORE_PEER_FILESYSTEMPATH: join(dir, 'data'),
      CORE_PEER_ADDRESS: '127.0.0.1:0',
      CORE_PEER_LISTENADDRESS: '127.0.0.1:0',
      CORE_PEER_CHAINCODELISTENADDRESS: '127.0.0.1:0',
      CORE_OPERATIONS_LISTENADDRESS: '127.0.0.1:0',
    }),
    wrong: { CORE_CHAINCODE_EXECUTETIMEOUT: 'soon' },
    listenOn: (port) => ({ CORE_PEER_LISTENADDRESS: `127.0.0.1:${port}` }),
    tls: (cert, key) => ({
      CORE_PEER_TLS_ENABLED: 'true',
      CORE_PEER_TLS_CERT_FILE: cert,
      CORE_PEER_TLS_KEY_FILE: key,
      CORE_PEER_TLS_ROOTCERT_FILE: join(dirname(cert), 'ca'),
    }),
  },
  orderer: {
    command: ['orderer'],
    ready: /Beginning to serve/,
    base: (dir) => ({
      ORDERER_GENERAL_LOCALMSPDIR: join(dir, 'msp'),
      ORDERER_FILELEDGER_LOCATION: join(dir, 'data'),
      ORDERER_GENERAL_LISTENPORT: '0',
      ORDERER_ADMIN_LISTENADDRESS: '127.0.0.1:0',
      ORDERER_OPERATIONS_LISTENADDRESS: '127.0.0.1:0',
    }),
    wrong: { ORDERER_GENERAL_CONNECTIONTIMEOUT: 'soon' },
    listenOn: (port) => ({ ORDERER_GENERAL_LISTENPORT: `${port}` }),
    tls: (cert, key) => ({
      ORDERER_GENERAL_TLS_ENABLED: 'true',
      ORDERER_GENERAL_TLS_CERTIFICATE: cert,
      ORDERER_GENERAL_TLS_PRIVATEKEY: key,
    }),
  },
};

describe.each(Object.entries(ROLES))('the %s, on the sample configuration', (name, role) => {
  function setUp(identity = org[name]) {
    const dir = folderWith();
    const keystore = join(org.writeMspFolder(join(dir, 'msp'), identity), 'keystore');
    const start = (env = {}) =>
      launchLedgerd(role.command, {
        env: { FABRIC_CFG_PATH: inProject('sampleconfig'), ...role.base(dir), ...env },
      });
    return { start, key: join(keystore, readdirSync(keystore)[0]) };
  }

  async function expectRefusal(node, pattern) {
    const { code, stderr } = await node.ended;
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^Error: .*\n$/)]);
    expect(stderr).toMatch(pattern);
  }

  test('starts, and exits with 0 at SIGTERM', async () => {
    const node = setUp().start();
    await node.waitFor(role.ready);
    const { code, stderr } = await node.kill('SIGTERM');
    expect([code, stderr]).toEqual([0, expect.not.stringMatching(/WARN|ERRO/)]);
  });

  test('refuses a wrong setting', () =>
    expectRefusal(
      setUp().start(role.wrong),
      new RegExp(`${Object.keys(role.wrong)[0]}.*soon|soon.*${Object.keys(role.wrong)[0]}`),
    ));

  test('refuses a missing key', () => {
    const { start, key } = setUp();
    rmSync(key);
    return expectRefusal(start(), /key.*keystore|keystore.*key/);
  });

  test("refuses another identity's key", () => {
    const { start, key } = setUp();
    writeFileSync(key, org.client.credential.keyPem);
    return expectRefusal(start(), /match/);
  });

  test('refuses an expired certificate', () =>
    expectRefusal(setUp(org.enroll(name, 'old', PAST)).start(), /expired.*2002/));

  test('refuses a TLS key that is not for its certificate', () => {
    const dir = folderWith({
      cert: org.tls().certPem,
      key: org.tls('other').keyPem,
      ca: org.tlsCa.certPem,
    });
    return expectRefusal(
      setUp().start(role.tls(join(dir, 'cert'), join(dir, 'key'))),
      /does not match/,
    );
  });

  test('refuses a busy port', async () => {
    const other = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void other.close());
    await once(other, 'listening');
    const { port } = other.address();
    await expectRefusal(
      setUp().start(role.listenOn(port)),
      new RegExp(`127.0.0.1:${port}.*in use`),
    );
  });
});
