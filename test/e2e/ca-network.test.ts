// A network that has no key from cryptogen, set up with the commands of Fabric CA's operations guide.
import { cpSync, mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ledgerd } from '../support/config-command.js';
import { CHANNEL, Network } from '../support/network.js';
import { freePort, inProject, launch, launchLedgerd } from '../support/processes.js';

const CONTRACT = `const { Contract } = require(${JSON.stringify(inProject('node_modules/fabric-contract-api'))});
  exports.contracts = [class Desk extends Contract {
    async sign({ stub, clientIdentity }) {
      await stub.putState('k', Buffer.from(clientIdentity.getAttributeValue('desk') ?? 'none'));
    }
    async read({ stub }) { return String(await stub.getState('k')); }
  }];`;
const ORG = 'crypto/peerOrganizations/org1.example.com';
const ORDERERS = 'crypto/ordererOrganizations/example.com';

/** Its nodes are processes. Its commands run in this one, which spares each a start. */
class CaNetwork extends Network {
  async tool(name, args, env = {}) {
    const result = await this.attempt(name, args, env);
    if (result.code !== 0) throw new Error(`${name} ${args.join(' ')} failed:\n${result.stderr}`);
    return result;
  }

  attempt = (name, args, env = {}) => ledgerd(this.dir, [name, ...args], env);

  launchNode(node) {
    node.process = launchLedgerd(node.command, { env: node.env });
  }

  /** A server with a TLS certificate of its own making, and its enrolled registrar. */
  async startCa(name, ...flags) {
    const [home, port] = [this.path(name), await freePort()];
    const listen = ['--address', '127.0.0.1', '--port', `${port}`];
    const tls = ['--tls.enabled', '--csr.hosts', 'localhost'];
    const args = ['ca', 'server', 'start', '-H', home, '-b', 'boss:pw', ...listen, ...tls];
    const env = { FABRIC_CA_SERVER_OPERATIONS_LISTENADDRESS: '127.0.0.1:0' };
    await launchLedgerd([...args, ...flags], { env }).waitFor(/Listening on/);
    const trust = `${home}/tls-cert.pem`;
    const url = (id?) => `https://${id ? `${id}:pw@` : ''}localhost:${port}`;
    const own = ['-H', `${home}/boss`, '--tls.certfiles', trust];
    const client = (...words) => this.tool('ca', ['client', ...words, ...own]);
    const register = (id, type, ...more) =>
      client(
        'register',
        '-u',
        url(),
        '--id.name',
        id,
        '--id.secret',
        'pw',
        '--id.type',
        type,
        ...more,
      );
    const enroll = (id, folder, ...more) =>
      client('enroll', '-u', url(id), '-M', this.path(folder), ...more);
    await client('enroll', '-u', url('boss'));
    return { home, trust, url, client, register, enroll };
  }

  async enrollMember(ca, id, type, folder, ...more) {
    await ca.register(id, type, ...more);
    await ca.enroll(id, `${folder}/msp`, '--nodeous');
  }

  /** Gives the files the names that the nodes' settings have. */
  async enrollTls(ca, id, folder) {
    await ca.register(id, 'client');
    await ca.enroll(id, `${folder}/tls`, '--enrollment.profile', 'tls', '--csr.hosts', '127.0.0.1');
    const names = { signcerts: 'server.crt', keystore: 'server.key', tlscacerts: 'ca.crt' };
    for (const [kind, name] of Object.entries(names)) {
      const dir = this.path(folder, 'tls', kind);
      renameSync(`${dir}/${readdirSync(dir)[0]}`, this.path(folder, 'tls', name));
    }
  }

  /** The public half of a node's MSP folder is its organisation's. */
  publish(node, organization) {
    const msp = this.path(organization, 'msp');
    const filter = (path) => !/\/(keystore|signcerts)$/.test(path);
    cpSync(this.path(node, 'msp'), msp, { recursive: true, filter });
    cpSync(this.path(node, 'tls/ca.crt'), `${msp}/tlscacerts/ca.pem`);
  }

  /** The root CA certifies the orderer, and its intermediate the members of Org1. */
  async issueIdentities() {
    const [tlsCa, root] = await Promise.all([
      this.startCa('tls-ca', '--csr.cn', 'tls-ca'),
      this.startCa('root-ca', '--csr.cn', 'root-ca'),
    ]);
    await root.register('org1-ca', 'client', '--id.attrs', 'hf.IntermediateCA=true');
    const parent = ['-u', root.url('org1-ca'), '--intermediate.tls.certfiles', root.trust];
    const intermediate = await this.startCa('org1-ca', ...parent);
    const peer = `${ORG}/peers/peer0.org1.example.com`;
    const orderer = `${ORDERERS}/orderers/orderer0.example.com`;
    await Promise.all([
      this.enrollTls(tlsCa, 'peer0', peer),
      this.enrollTls(tlsCa, 'orderer0', orderer),
      this.enrollMember(root, 'orderer0', 'orderer', orderer),
      this.enrollMember(intermediate, 'peer0', 'peer', peer),
      this.enrollMember(intermediate, 'admin', 'admin', `${ORG}/users/Admin@org1.example.com`),
      this.enrollMember(intermediate, 'alice', 'client', 'alice', '--id.attrs', 'desk=loans:ecert'),
    ]);
    this.publish(peer, ORG);
    this.publish(orderer, ORDERERS);
    return intermediate;
  }

  async startChannel() {
    await this.plan([1], 1, {});
    mkdirSync(this.path('data'));
    const profiles = { Profiles: { Test: this.profile([1]) } };
    writeFileSync(this.path('configtx.yaml'), JSON.stringify(profiles));
    const output = ['-channelID', CHANNEL, '-outputBlock', 'genesis.block'];
    await this.tool('configtxgen', ['-configPath', '.', '-profile', 'Test', ...output]);
    await Promise.all([...this.orderers, ...this.peers].map((node) => this.startNode(node)));
    const block = ['--channelID', CHANNEL, '--config-block', 'genesis.block'];
    await this.osnadmin(this.orderers[0], 'join', ...block);
    await this.peer(this.peers[0], 'channel', 'join', '-b', 'genesis.block');
  }

  async serveContract() {
    const { id, address } = await this.deployService('desk');
    writeFileSync(this.path('package.json'), '{"name":"desk","version":"1.0.0","main":"desk.js"}');
    writeFileSync(this.path('desk.js'), CONTRACT);
    const serve = ['server', '--chaincode-id', id, '--chaincode-address', address];
    const shim = inProject('node_modules/fabric-shim/cli.js');
    await launch(process.execPath, [shim, ...serve], { cwd: this.dir }).waitFor(/completed/);
  }
}

test(
  "an intermediate CA's user commits, and is refused once the channel has the CRL",
  { timeout: 180_000 },
  async () => {
    const network = new CaNetwork();
    const ca = await network.issueIdentities();
    expect(readdirSync(network.path(ORG, 'msp/intermediatecerts'))).toHaveLength(1);
    await network.startChannel();
    await network.serveContract();

    const [peer] = network.peers;
    const alice = { ...peer, admin: network.path('alice') };
    const call = (name) => ['-C', CHANNEL, '-n', 'desk', '-c', JSON.stringify({ Args: [name] })];
    const orderer = network.ordererFlags(peer);
    const sign = (who) =>
      network.peer(who, 'chaincode', 'invoke', ...call('sign'), '--waitForEvent', ...orderer);
    const read = async () =>
      (await network.peer(peer, 'chaincode', 'query', ...call('read'))).stdout.trim();
    const fetch = (who) =>
      network.peer(who, 'channel', 'fetch', 'newest', 'newest.block', '-c', CHANNEL, ...orderer);
    await sign(alice);
    expect(await read()).toBe('loans');

    await ca.client('revoke', '-u', ca.url(), '-e', 'alice', '--gencrl');
    await expect(ca.enroll('alice', 'again')).rejects.toThrow(/Authentication failure/);
    await sign(alice);
    await fetch(alice);

    const asAdmin = { ...peer.env, CORE_PEER_MSPCONFIGPATH: `${peer.admin}/msp` };
    // Without -o, it reads from the peer, and waits until the peer has the change.
    const ownTls = orderer.slice(2);
    const crl = `${ca.home}/boss/msp/crls/crl.pem`;
    const { stdout } = await network.tool(
      'channel',
      ['config', 'add-crl', crl, '-c', CHANNEL, ...ownTls],
      asAdmin,
    );
    expect(stdout).toMatch(/revokes 1 more certificate of Org1MSP, issued by org1-ca[^]*In force/);

    await expect(sign(alice)).rejects.toThrow(/access denied/);
    await peer.process.waitFor(/certificate has been revoked/);
    await expect(fetch(alice)).rejects.toThrow(/FORBIDDEN/);
    expect(await read()).toBe('loans');
    await sign(peer);
    expect(await read()).toBe('none');
  },
);
