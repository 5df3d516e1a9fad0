// A network of real processes under mutual TLS, set up with nothing but Fabric's command lines.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  APPLICATION_POLICIES,
  applicationOrganizationPolicies,
  CHANNEL_POLICIES,
  ORDERER_POLICIES,
  ordererOrganizationPolicies,
} from '../../src/admin/configtx/standard-policies.js';
import { buildPackage, packageIdOf } from '../../src/peer/chaincode/package.js';
import { freePort, inProject, launch, LEDGERD, succeed } from './processes.js';
import { folderWith } from './runtime.js';

export const CHANNEL = 'mychannel';
const SANS = ['localhost', '127.0.0.1'];

export class Network {
  dir = folderWith();
  orderers = [];
  peers = [];

  /**
   * Resolves once every node has joined the channel. `orgs` lists each organisation's peer count.
   * One orderer orders solo, and more than one with Raft. With `gossip`, an organisation's peers
   * know each other.
   */
  static async start({ orgs = [1, 1], orderers = 1, peerEnv = {}, gossip = false } = {}) {
    const network = new Network();
    await succeed(process.execPath, [LEDGERD, 'shims', network.path('bin')]);
    await network.plan(orgs, orderers, peerEnv);
    if (gossip) network.introducePeers();
    await network.generate(orgs);
    await Promise.all(
      [...network.orderers, ...network.peers].map((node) => network.startNode(node)),
    );
    const block = ['--channelID', CHANNEL, '--config-block', 'genesis.block'];
    await Promise.all(
      network.orderers.map((orderer) => network.osnadmin(orderer, 'join', ...block)),
    );
    await Promise.all(
      network.peers.map((peer) => network.peer(peer, 'channel', 'join', '-b', 'genesis.block')),
    );
    return network;
  }

  path = (...parts) => join(this.dir, ...parts);

  tool(name, args, env = {}) {
    return succeed(this.path('bin', name), args, { cwd: this.dir, env });
  }

  /** `peer ...`, as the administrator of that peer's organisation. */
  peer({ env, admin }, ...args) {
    return this.tool('peer', args, { ...env, CORE_PEER_MSPCONFIGPATH: `${admin}/msp` });
  }

  osnadmin({ adminAddress, home }, ...args) {
    const tls = [
      '--ca-file',
      `${home}/tls/ca.crt`,
      '--client-cert',
      `${home}/tls/server.crt`,
      '--client-key',
      `${home}/tls/server.key`,
    ];
    return this.tool('osnadmin', ['channel', ...args, '-o', adminAddress, ...tls]);
  }

  ordererFlags({ home }, orderer = this.orderers[0]) {
    const own = [
      '--clientauth',
      '--certfile',
      `${home}/tls/server.crt`,
      '--keyfile',
      `${home}/tls/server.key`,
    ];
    return ['-o', orderer.address, '--tls', '--cafile', `${orderer.home}/tls/ca.crt`, ...own];
  }

  peerFlags(peers = this.peers) {
    return peers.flatMap(({ address, home }) => [
      '--peerAddresses',
      address,
      '--tlsRootCertFiles',
      `${home}/tls/ca.crt`,
    ]);
  }

  launchNode(node) {
    node.process = launch(this.path('bin', node.command[0]), node.command.slice(1), {
      env: node.env,
    });
  }

  async startNode(node) {
    this.launchNode(node);
    await node.process.waitFor(/Started peer|Beginning to serve/);
  }

  /** Installs a chaincode server's package everywhere, and defines it. Returns what it must serve as. */
  async deployService(name, ...flags) {
    const address = `127.0.0.1:${await freePort()}`;
    const connection = {
      name: 'connection.json',
      content: Buffer.from(JSON.stringify({ address })),
    };
    const bytes = await buildPackage({ type: 'ccaas', path: '', label: name }, [connection]);
    writeFileSync(this.path('chaincode.tgz'), bytes);
    return { id: await this.deploy(name, ...flags), address };
  }

  /** Packages a folder of sources as `chaincode.tgz`. */
  package(name, lang, folder) {
    const flags = ['--lang', lang, '--label', name, '--path', folder];
    const env = { ...process.env, ...this.peers[0].env };
    return this.tool('peer', ['lifecycle', 'chaincode', 'package', 'chaincode.tgz', ...flags], env);
  }

  /** Installs `chaincode.tgz` everywhere, and defines it. Returns its package ID. */
  async deploy(name, ...flags) {
    const id = packageIdOf(name, readFileSync(this.path('chaincode.tgz')));
    const lifecycle = (peer, ...args) => this.peer(peer, 'lifecycle', 'chaincode', ...args);
    const definition = (peer) => [
      '-C',
      CHANNEL,
      '-n',
      name,
      '-v',
      '1',
      '--sequence',
      '1',
      ...flags,
      ...this.ordererFlags(peer),
    ];
    await Promise.all(this.peers.map((peer) => lifecycle(peer, 'install', 'chaincode.tgz')));
    const leaders = this.peers.filter(({ index }) => index === 0);
    for (const peer of leaders)
      await lifecycle(peer, 'approveformyorg', '--package-id', id, ...definition(peer));
    await lifecycle(leaders[0], 'commit', ...definition(leaders[0]), ...this.peerFlags(leaders));
    return id;
  }

  async plan(orgs, orderers, peerEnv) {
    for (let index = 0; index < orderers; index++)
      this.orderers.push(await this.planOrderer(index));
    for (const [at, count] of orgs.entries()) {
      for (let index = 0; index < count; index++)
        this.peers.push(await this.planPeer(at + 1, index, peerEnv));
    }
  }

  introducePeers() {
    for (const { env, org } of this.peers) {
      const fellows = this.peers.filter((peer) => peer.org === org);
      env.CORE_PEER_GOSSIP_BOOTSTRAP = fellows.map(({ address }) => address).join(' ');
    }
  }

  async planOrderer(index) {
    const home = this.path(
      `crypto/ordererOrganizations/example.com/orderers/orderer${index}.example.com`,
    );
    const [port, adminAddress, operations] = [
      await freePort(),
      await freeAddress(),
      await freeAddress(),
    ];
    const tls = (prefix) => ({
      [`${prefix}_TLS_ENABLED`]: 'true',
      [`${prefix}_TLS_CLIENTAUTHREQUIRED`]: 'true',
      [`${prefix}_TLS_CERTIFICATE`]: `${home}/tls/server.crt`,
      [`${prefix}_TLS_PRIVATEKEY`]: `${home}/tls/server.key`,
      [`${prefix}_TLS_CLIENTROOTCAS`]: `[${home}/tls/ca.crt]`,
    });
    const env = {
      FABRIC_CFG_PATH: inProject('sampleconfig'),
      ORDERER_GENERAL_LISTENPORT: `${port}`,
      ORDERER_GENERAL_LOCALMSPID: 'OrdererMSP',
      ORDERER_GENERAL_LOCALMSPDIR: `${home}/msp`,
      ORDERER_FILELEDGER_LOCATION: this.path(`data/orderer${index}`),
      ORDERER_ADMIN_LISTENADDRESS: adminAddress,
      ORDERER_OPERATIONS_LISTENADDRESS: operations,
      ORDERER_METRICS_PROVIDER: 'prometheus',
      ...tls('ORDERER_GENERAL'),
      ...tls('ORDERER_ADMIN'),
    };
    return {
      command: ['orderer'],
      home,
      port,
      address: `127.0.0.1:${port}`,
      adminAddress,
      operations,
      env,
    };
  }

  async planPeer(org, index, peerEnv) {
    const domain = `org${org}.example.com`;
    const root = this.path('crypto/peerOrganizations', domain);
    const home = `${root}/peers/peer${index}.${domain}`;
    const [address, operations] = [await freeAddress(), await freeAddress()];
    const env = {
      FABRIC_CFG_PATH: inProject('sampleconfig'),
      CORE_PEER_ADDRESS: address,
      CORE_PEER_LISTENADDRESS: address,
      CORE_PEER_CHAINCODELISTENADDRESS: '127.0.0.1:0',
      CORE_PEER_LOCALMSPID: `Org${org}MSP`,
      CORE_PEER_MSPCONFIGPATH: `${home}/msp`,
      CORE_PEER_FILESYSTEMPATH: this.path(`data/peer${index}.org${org}`),
      CORE_PEER_TLS_ENABLED: 'true',
      CORE_PEER_TLS_CLIENTAUTHREQUIRED: 'true',
      CORE_PEER_TLS_CERT_FILE: `${home}/tls/server.crt`,
      CORE_PEER_TLS_KEY_FILE: `${home}/tls/server.key`,
      CORE_PEER_TLS_CLIENTCERT_FILE: `${home}/tls/server.crt`,
      CORE_PEER_TLS_CLIENTKEY_FILE: `${home}/tls/server.key`,
      CORE_PEER_TLS_ROOTCERT_FILE: `${home}/tls/ca.crt`,
      CORE_PEER_TLS_CLIENTROOTCAS_FILES: `${home}/tls/ca.crt`,
      CORE_OPERATIONS_LISTENADDRESS: operations,
      CORE_METRICS_PROVIDER: 'prometheus',
      ...peerEnv,
    };
    return {
      command: ['peer', 'node', 'start'],
      org,
      index,
      home,
      admin: `${root}/users/Admin@${domain}`,
      address,
      operations,
      env,
    };
  }

  async generate(orgs) {
    const organization = (Domain, Count) => ({
      Name: Domain,
      Domain,
      EnableNodeOUs: true,
      Template: { Count, SANS },
    });
    const cryptoConfig = {
      OrdererOrgs: [organization('example.com', this.orderers.length)],
      PeerOrgs: orgs.map((count, at) => organization(`org${at + 1}.example.com`, count)),
    };
    mkdirSync(this.path('data'));
    writeFileSync(this.path('crypto-config.yaml'), JSON.stringify(cryptoConfig));
    writeFileSync(
      this.path('configtx.yaml'),
      JSON.stringify({ Profiles: { Test: this.profile(orgs) } }),
    );
    await this.tool('cryptogen', ['generate', '--config=crypto-config.yaml', '--output=crypto']);
    await this.tool('configtxgen', [
      '-configPath',
      '.',
      '-profile',
      'Test',
      '-channelID',
      CHANNEL,
      '-outputBlock',
      'genesis.block',
    ]);
  }

  consensus() {
    if (this.orderers.length === 1) return { OrdererType: 'solo' };
    const Consenters = this.orderers.map(({ home, port }) => ({
      Host: '127.0.0.1',
      Port: port,
      ClientTLSCert: `${home}/tls/server.crt`,
      ServerTLSCert: `${home}/tls/server.crt`,
    }));
    const Options = { TickInterval: '50ms', SnapshotIntervalSize: '64 KB' };
    return { OrdererType: 'etcdraft', EtcdRaft: { Consenters, Options } };
  }

  profile(orgs) {
    const orderers = {
      Name: 'OrdererMSP',
      ID: 'OrdererMSP',
      MSPDir: 'crypto/ordererOrganizations/example.com/msp',
      Policies: ordererOrganizationPolicies('OrdererMSP'),
      OrdererEndpoints: this.orderers.map(({ address }) => address),
    };
    const members = orgs.map((_, at) => ({
      Name: `Org${at + 1}MSP`,
      ID: `Org${at + 1}MSP`,
      MSPDir: `crypto/peerOrganizations/org${at + 1}.example.com/msp`,
      Policies: applicationOrganizationPolicies(`Org${at + 1}MSP`),
    }));
    return {
      Capabilities: { V3_0: true },
      Policies: CHANNEL_POLICIES,
      Orderer: {
        ...this.consensus(),
        BatchTimeout: '20ms',
        Capabilities: { V2_0: true },
        Policies: ORDERER_POLICIES,
        Organizations: [orderers],
      },
      Application: {
        Capabilities: { V2_5: true },
        Policies: APPLICATION_POLICIES,
        Organizations: members,
      },
    };
  }
}

const freeAddress = async () => `127.0.0.1:${await freePort()}`;
