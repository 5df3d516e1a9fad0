// An orderer and the peers of some organisations, under mutual TLS, with chaincode on the official shim.
import { type ChildProcess, fork } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { connect, hash, signers } from '@hyperledger/fabric-gateway';
import type { OrganizationProfile } from '../../src/admin/configtx/profile.js';
import { discoverPeers } from '../../src/admin/discover.js';
import { joinChannel } from '../../src/admin/peer/channel.js';
import type { Definition } from '../../src/admin/peer/definition.js';
import {
  approveDefinition,
  commitDefinition,
  installChaincode,
} from '../../src/admin/peer/lifecycle.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import type { Launcher } from '../../src/peer/chaincode/launch/launcher.js';
import { buildPackage } from '../../src/peer/chaincode/package.js';
import { peerSettings, type PeerSettingsInit } from '../../src/peer/settings.js';
import { type PeerHost, startPeer } from '../../src/peer/start.js';
import { listen, splitAddress } from '../../src/runtime/address.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { type Logging, silentLogger, silentLogging } from '../../src/runtime/logging/logger.js';
import { Block } from '../../src/wire/pb/common.js';
import { type ChannelOptions, createChannel, organizationProfile } from './channel.js';
import { createOrganization, type TestOrganization, type TestSigner } from './organizations.js';

export type LiveNetwork = Awaited<ReturnType<typeof startLiveNetwork>>;

const ANY_PORT = '127.0.0.1:0';

/** Gossip that settles in a moment, yet takes no peer for dead on a busy machine. */
const QUICK_GOSSIP: PeerSettingsInit = {
  peer: {
    gossip: {
      aliveTimeInterval: 250,
      aliveExpirationTimeout: 10_000,
      reconnectInterval: 250,
      connTimeout: 10_000,
      dialTimeout: 10_000,
      pullInterval: 250,
      digestWaitTime: 100,
      publishStateInfoInterval: 100,
      requestStateInfoInterval: 250,
      election: {
        startupGracePeriod: 1000,
        membershipSampleInterval: 200,
        leaderAliveThreshold: 2000,
        leaderElectionDuration: 500,
      },
      pvtData: { pushAckTimeout: 10_000, reconcileSleepInterval: 250 },
      state: { checkInterval: 250 },
    },
  },
};

export interface LiveOptions {
  /** How many peers each of Org1MSP, Org2MSP ... has. Later ones bootstrap from the first. */
  peers?: readonly number[];
  /** Whether the peers join the channel. */
  joined?: boolean;
  /** Whether each organisation's first peer is its anchor peer. */
  anchors?: boolean;
  /** Laid over the usual ones, for every peer or for one such as `('Org1MSP', 0)`. */
  settings?: PeerSettingsInit | ((mspId: string, index: number) => PeerSettingsInit | undefined);
  /** Laid over the channel's usual batching. */
  orderer?: ChannelOptions['orderer'];
  /** Members of the channel that run no peer. */
  guests?: OrganizationProfile[];
  /** The channel's application capabilities. V2_5 by default. */
  capabilities?: string[];
  /** The log of a peer such as `peer0.Org1MSP`. Silent by default. */
  logging?: (name: string) => Logging;
}

export async function startLiveNetwork(options: LiveOptions = {}) {
  const { peers: counts = [1, 1], joined = true, anchors = true, settings } = options;
  const cleanup = new Cleanup();
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-network-'));
  cleanup.defer(() => rmSync(dir, { recursive: true, force: true }));
  const ordererOrg = createOrganization('OrdererMSP');
  const orgs = counts.map((_, at) => createOrganization(`Org${at + 1}MSP`));
  const orderer = await launchOrderer(ordererOrg, dir, cleanup);
  const launcher = shimLauncher(cleanup);

  /** By organisation, and then those added later. */
  const peers = [] as unknown as [LivePeer, LivePeer, ...LivePeer[]];
  const peersOf = ({ mspId }: { mspId: string }) => peers.filter(({ org }) => org.mspId === mspId);
  const firstPeers = () => orgs.flatMap((org) => peersOf(org).slice(0, 1)) as typeof peers;
  const launch = async (org: TestOrganization, more?: PeerSettingsInit) => {
    const elders = peersOf(org).map(({ endpoint }) => endpoint.address);
    const name = `peer${elders.length}.${org.mspId}`;
    const layers = [
      QUICK_GOSSIP,
      { peer: { gossip: { bootstrap: elders.slice(0, 1) } } },
      typeof settings === 'function' ? settings(org.mspId, elders.length) : settings,
      more,
    ];
    const logging = options.logging?.(name) ?? silentLogging;
    const signer = elders.length === 0 ? org.peer : org.enroll('peer', `peer${elders.length}`);
    const plan = { org, signer, name, home: join(dir, name), layers };
    const peer = await launchPeer(plan, { logging, env: {}, launchers: [launcher] }, cleanup);
    peers.push(peer);
    return peer;
  };
  for (const [at, org] of orgs.entries())
    while (peersOf(org).length < counts[at]) await launch(org);

  const organizations = orgs.map((org) => ({
    ...organizationProfile(org),
    anchorPeers: peersOf(org)
      .slice(0, anchors ? 1 : 0)
      .map(({ endpoint }) => splitAddress(endpoint.address)),
  }));
  const channel = createChannel({
    orgs,
    ordererOrg,
    ordererEndpoints: [orderer.address],
    orderer: { batchTimeoutMs: 10, ...options.orderer },
    application: {
      organizations: [...organizations, ...(options.guests ?? [])],
      capabilities: options.capabilities ?? ['V2_5'],
    },
  });
  await orderer.join(channel.genesis);
  const enter = ({ admin }: LivePeer) => joinChannel(admin, Block.encode(channel.genesis));
  for (const peer of joined ? peers : []) await enter(peer);

  /** Starts one more peer, and joins it if the others were. */
  const addPeer = async (org: TestOrganization, more?: PeerSettingsInit) => {
    const peer = await launch(org, more);
    if (joined) await enter(peer);
    return peer;
  };

  /** As the admin of the first of `endorsers`. The orderer is found from the channel. */
  const through = (...endorsers: [LivePeer, ...LivePeer[]]) => ({
    signer: endorsers[0].org.admin,
    peers: endorsers.map(({ endpoint }) => endpoint),
    orderer: { tls: { ...endorsers[0].endpoint.tls, roots: [] } },
  });

  /** `more` may give a policy, collections or a later sequence. */
  const define = async (name: string, more: Partial<Definition> = {}, packageId?: string) => {
    const definition = { channelId: channel.channelId, name, version: '1', sequence: 1n, ...more };
    for (const peer of firstPeers()) await approveDefinition(through(peer), definition, packageId);
    // The first peer must have seen the others' approvals.
    await until(() => commitDefinition(through(...firstPeers()), definition));
  };

  const install = async (label: string, on: readonly LivePeer[] = peers) => {
    const bytes = await buildPackage({ type: 'test', path: '', label }, []);
    const results = await Promise.all(on.map(({ admin }) => installChaincode(admin, bytes)));
    return results[0]?.packageId;
  };

  /** Resolves once each of `among` sees all of them in the channel, and able to run `chaincode`. */
  const acquainted = async (chaincode?: string, among: readonly LivePeer[] = peers) => {
    const requireAll = async ({ admin, name }: LivePeer) => {
      const seen = (await discoverPeers(admin, channel.channelId))
        .filter(({ chaincodes }) => !chaincode || chaincodes.includes(chaincode))
        .map(({ endpoint }) => endpoint);
      const unseen = among.find(({ endpoint }) => !seen.includes(endpoint.address));
      if (unseen) throw new Error(`${name} does not see ${unseen.name}`);
    };
    for (const peer of among) await until(() => requireAll(peer), 600);
  };

  const parts = { dir, acquainted, orderer, peers, peersOf, addPeer, through, define, install };
  return { ...channel, ...parts, stop: () => cleanup.run() };
}

/** Retries a step that depends on a block reaching another peer. */
export async function until<T>(step: () => Promise<T>, attempts = 200): Promise<T> {
  try {
    return await step();
  } catch (error) {
    if (attempts === 0) throw error;
    await new Promise((resolve) => setTimeout(resolve, 25));
    return until(step, attempts - 1);
  }
}

/** An address that was free a moment ago, and where nothing listens. */
export async function vacantAddress() {
  const server = createServer();
  const address = await listen(server, { address: ANY_PORT, setting: 'test' }, silentLogger);
  await new Promise((resolve) => server.close(resolve));
  return address;
}

function writeTls(org: TestOrganization, home: string) {
  const { certPem, keyPem } = org.tls();
  const files = {
    cert: join(home, 'tls.crt'),
    key: join(home, 'tls.key'),
    ca: join(home, 'ca.crt'),
  };
  mkdirSync(home, { recursive: true });
  writeFileSync(files.cert, certPem);
  writeFileSync(files.key, keyPem);
  writeFileSync(files.ca, org.tlsCa.certPem);
  return {
    files,
    tls: { roots: [org.tlsCa.certPem], keyPair: { certificate: certPem, key: keyPem } },
  };
}

async function launchOrderer(org: TestOrganization, dir: string, cleanup: Cleanup) {
  const home = join(dir, org.mspId);
  const { files } = writeTls(org, home);
  const General = {
    ListenAddress: '127.0.0.1',
    ListenPort: 0,
    LocalMSPID: org.mspId,
    LocalMSPDir: org.writeMspFolder(join(home, 'msp'), org.orderer),
    TLS: {
      Enabled: true,
      Certificate: files.cert,
      PrivateKey: files.key,
      ClientAuthRequired: true,
      ClientRootCAs: [files.ca],
    },
  };
  const listeners = { Admin: { ListenAddress: ANY_PORT }, Operations: { ListenAddress: ANY_PORT } };
  const settings = ordererSettings(
    { General, ...listeners, FileLedger: { Location: 'data' } },
    home,
  );
  const orderer = await startOrderer(settings, { logging: silentLogging });
  cleanup.defer(() => orderer.stop());
  return { ...orderer, files };
}

export type LivePeer = Awaited<ReturnType<typeof launchPeer>>;

interface PeerPlan {
  org: TestOrganization;
  signer: TestSigner;
  name: string;
  home: string;
  /** Each is laid over those before it. */
  layers: (PeerSettingsInit | undefined)[];
}

function overlay(under: unknown, over: unknown): unknown {
  const isSection = (it: unknown): it is object => it?.constructor === Object;
  if (!isSection(under) || !isSection(over)) return over ?? under;
  const keys = Object.keys({ ...under, ...over });
  return Object.fromEntries(keys.map((key) => [key, overlay(under[key], over[key])]));
}

async function launchPeer(plan: PeerPlan, host: PeerHost, cleanup: Cleanup) {
  const { org, signer, name, home, layers } = plan;
  const { files, tls } = writeTls(org, home);
  const mspConfigPath = org.writeMspFolder(join(home, 'msp'), signer);
  const valuesAt = (address: string, more?: PeerSettingsInit) => {
    const usual = {
      peer: {
        id: name,
        address,
        listenAddress: address,
        chaincodeListenAddress: ANY_PORT,
        gossip: { externalEndpoint: address },
        localMspId: org.mspId,
        mspConfigPath,
        fileSystemPath: 'data',
        tls: {
          enabled: true,
          clientAuthRequired: true,
          cert: { file: files.cert },
          key: { file: files.key },
          rootcert: { file: files.ca },
          clientRootCAs: { files: [files.ca] },
        },
      },
      operations: { listenAddress: ANY_PORT },
    };
    return [...layers, more].reduce(overlay, usual) as PeerSettingsInit;
  };
  const startAt = (address: string, more?: PeerSettingsInit) =>
    startPeer(peerSettings(valuesAt(address, more), home), host);
  let peer = await startAt(ANY_PORT);
  const stop = () => peer.stop();
  /** Starts it again on the same port and data, stopping it first if need be. */
  const start = async (more?: PeerSettingsInit) => {
    await stop();
    peer = await startAt(peer.address, more);
  };
  cleanup.defer(stop);
  const endpoint = { address: peer.address, tls };
  const client = new Client(
    peer.address.replace('127.0.0.1', 'localhost'),
    credentials.createSsl(org.tlsCa.certPem, tls.keyPair.key, tls.keyPair.certificate),
    { 'grpc.enable_http_proxy': 0 },
  );
  cleanup.defer(() => client.close());

  /** The official SDK's view through this peer. */
  const gateway = ({ mspId, credential } = org.client) =>
    connect({
      client,
      identity: { mspId, credentials: credential.certPem },
      signer: signers.newPrivateKeySigner(credential.privateKey),
      hash: hash.sha256,
      tlsClientCertificateHash: hash.sha256(new X509Certificate(tls.keyPair.certificate).raw),
    });
  const admin = { signer: org.admin, peer: endpoint };
  const operations = () => peer.operationsAddress;
  const controls = { stop, start, valuesAt };
  return { org, signer, name, home, files, endpoint, gateway, admin, operations, ...controls };
}

/** Serves every package, whatever it holds, with live-chaincode.js. The peers share one server. */
function shimLauncher(cleanup: Cleanup): Launcher {
  const servers = new Map<string, Promise<string>>();
  let child: ChildProcess | undefined;
  let exited: Promise<unknown[]>;
  const start = (packageId: string) => {
    if (!child) {
      const env = { CORE_CHAINCODE_LOGGING_LEVEL: 'CRITICAL' };
      child = fork(new URL('live-chaincode.js', import.meta.url), { env, execArgv: [] });
      child.setMaxListeners(0);
      exited = once(child, 'exit');
      cleanup.defer(() => (child.kill('SIGKILL'), exited));
    }
    return new Promise<string>((resolve, reject) => {
      child.on('message', ({ ccid, address }) => ccid === packageId && resolve(address));
      child.send(packageId, (error) => error && reject(error));
      exited.then(([code]) => reject(new Error(`the shim exited: ${code}`)), reject);
    });
  };
  return {
    find: () => Promise.resolve(undefined),
    async build({ id }) {
      const listening = servers.get(id) ?? start(id);
      servers.set(id, listening);
      const address = await listening;
      return { kind: 'server', server: { address, dialTimeoutMs: 30_000, tls: undefined } };
    },
  };
}
