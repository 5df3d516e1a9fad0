import { join } from 'node:path';
import { channelTrust, checkMembership, type KnownChannel } from '../checks/channel.js';
import { checkDisk } from '../checks/disk.js';
import type { Findings } from '../checks/findings.js';
import { type CheckedMsp, checkMsp, type Signer } from '../checks/msp.js';
import { type NodeChecks, Sources } from '../checks/node.js';
import { checkDistinct, isWildcard, type Listener } from '../checks/ports.js';
import {
  checkClientRoots,
  checkKeyPair,
  checkName,
  checkRoots,
  checkTrusted,
  checkTrustedLocally,
  checkUsage,
  type TlsCertificate,
} from '../checks/tls.js';
import { bccspOptions } from '../msp/configured.js';
import type { Msp } from '../msp/msp.js';
import { chaincodeEndpoint, chaincodeListenAddress } from './chaincode/listener.js';
import { PeerEndpoints } from './endpoints.js';
import type { PeerSettings } from './settings.js';

const BLOCK_STORE = 'ledgersData/chains';
const DATABASES = [
  'ledgersData/stateLeveldb',
  'ledgersData/historyLeveldb',
  'ledgersData/pvtdataStore',
  'ledgersData/reasonsLeveldb',
  `${BLOCK_STORE}/index`,
  'transientstore',
];

export class PeerChecks implements NodeChecks {
  readonly blockStore: string;
  readonly #settings: PeerSettings;
  readonly #sources: Sources;

  constructor(settings: PeerSettings) {
    this.#settings = settings;
    this.#sources = new Sources(settings.report, 'core.yaml');
    this.blockStore = join(settings.peer.fileSystemPath, BLOCK_STORE);
  }

  get listeners(): Listener[] {
    const { peer, operations } = this.#settings;
    const { address } = new PeerEndpoints(this.#settings);
    return Object.entries({
      'peer.listenAddress': peer.listenAddress,
      'peer.chaincodeListenAddress': chaincodeListenAddress(peer.chaincodeListenAddress, address),
      'operations.listenAddress': operations.listenAddress,
      ...(peer.profile.enabled && { 'peer.profile.listenAddress': peer.profile.listenAddress }),
    }).map((entry) => this.#sources.listener(...entry));
  }

  async run(findings: Findings, channels: readonly KnownChannel[], loaded?: Msp): Promise<void> {
    const { mspConfigPath: dir, localMspId: mspId, BCCSP, ...peer } = this.#settings.peer;
    const bccsp = bccspOptions(BCCSP);
    const msp = checkMsp(findings, { dir, mspId, bccsp, role: 'peer', loaded });
    const server = peer.tls.enabled ? this.#checkTls(findings, msp) : undefined;
    this.#checkAdvertised(findings, server);
    this.#checkOtherTls(findings);
    for (const channel of channels) {
      if (msp.signer) this.#checkChannel(findings, channel, msp.signer, server);
    }
    checkDistinct(findings, this.listeners);
    const folder = { path: peer.fileSystemPath, setting: 'peer.fileSystemPath' };
    await checkDisk(findings, { ...folder, databases: DATABASES, blockStore: this.blockStore });
  }

  /** Returns the server's certificate, if it can be read. */
  #checkTls(findings: Findings, msp: CheckedMsp): TlsCertificate | undefined {
    const { tls } = this.#settings.peer;
    const server = this.#checkPair(findings, 'peer.tls', tls);
    const hasOwnClient = tls.clientCert.file !== '' || tls.clientKey.file !== '';
    const clientFiles = this.#sources.keyPair(
      ['peer.tls.clientCert.file', tls.clientCert.file],
      ['peer.tls.clientKey.file', tls.clientKey.file],
    );
    const client = hasOwnClient ? checkKeyPair(findings, clientFiles) : server;
    // Only a node that requires client certificates looks at their usages.
    if (client)
      checkUsage(findings, client, 'clientAuth', tls.clientAuthRequired ? 'error' : 'warning');
    if (tls.clientAuthRequired) {
      checkRoots(findings, tls.clientRootCAs.files, 'peer.tls.clientRootCAs.files');
    }
    const roots = checkRoots(findings, [tls.rootcert.file], 'peer.tls.rootcert.file');
    if (!server) return undefined;
    checkTrustedLocally(findings, server, roots, 'the CAs of peer.tls.rootcert.file');
    checkTrustedLocally(findings, server, msp.tlsCas, "the local MSP's TLS CAs");
    return server;
  }

  #checkOtherTls(findings: Findings): void {
    const { peer, operations } = this.#settings;
    const overrides = peer.deliveryclient.addressOverrides.map(({ caCertsFile }) => caCertsFile);
    checkRoots(findings, overrides, 'peer.deliveryclient.addressOverrides');
    if (!operations.tls.enabled) return;
    this.#checkPair(findings, 'operations.tls', operations.tls);
    const setting = 'operations.tls.clientRootCAs.files';
    checkClientRoots(
      findings,
      operations.tls.clientRootCAs.files,
      { setting, source: this.#sources.of(setting) },
      { severity: 'warning', what: 'read /metrics or /logspec' },
    );
  }

  #checkPair(
    findings: Findings,
    section: string,
    { cert, key }: Record<'cert' | 'key', { readonly file: string }>,
  ): TlsCertificate | undefined {
    const server = checkKeyPair(
      findings,
      this.#sources.keyPair([`${section}.cert.file`, cert.file], [`${section}.key.file`, key.file]),
    );
    if (server) checkUsage(findings, server, 'serverAuth');
    return server;
  }

  #checkAdvertised(findings: Findings, server: TlsCertificate | undefined): void {
    const { address, addressAutoDetect, gossip, chaincodeAddress } = this.#settings.peer;
    if (server && !gossip.endpoint) {
      const isGuessed = addressAutoDetect || isWildcard(address);
      const source = isGuessed ? "this host's address, in place of peer.address" : 'peer.address';
      const advertised = { address: new PeerEndpoints(this.#settings).address, source };
      checkName(findings, server, advertised, isGuessed ? 'warning' : 'error');
    }
    for (const key of ['endpoint', 'externalEndpoint'] as const) {
      const [setting, endpoint] = [`peer.gossip.${key}`, gossip[key]];
      if (endpoint === '') continue;
      if (isWildcard(endpoint)) {
        const message = `${setting} is ${endpoint}, which leads other peers back to their own host`;
        findings.error(
          'names',
          this.#sources.of(setting),
          message,
          'give a host that they can dial',
        );
      } else if (server) {
        checkName(findings, server, { address: endpoint, source: setting });
      }
    }
    if (chaincodeAddress === '') return;
    const source = this.#sources.of('peer.chaincodeAddress');
    findings.attempt('names', source, 'correct it', () => chaincodeEndpoint(chaincodeAddress));
  }

  #checkChannel(
    findings: Findings,
    { config, file }: KnownChannel,
    signer: Signer,
    server: TlsCertificate | undefined,
  ): void {
    const remedy = "change the channel's configuration, or serve it with a Fabric peer";
    const application = findings.attempt('channel', file, remedy, () =>
      config.requirePeerSupport(),
    );
    if (!application) return;
    const own = checkMembership(findings, config, signer, {
      organizations: [...application.organizations.values()],
      setting: 'peer.localMspId',
      source: this.#sources.of('peer.localMspId'),
      duties: { '/Channel/Readers': 'pull blocks from the orderers' },
    });
    if (own && server) checkTrusted(findings, server, channelTrust(config, [own]));
  }
}
