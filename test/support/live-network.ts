// An orderer and a peer of each of two organisations, under mutual TLS, with chaincode on the official shim.
import { fork } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { connect, hash, signers } from '@hyperledger/fabric-gateway';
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
import { peerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { listen } from '../../src/runtime/address.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { silentLogger, silentLogging } from '../../src/runtime/logging/logger.js';
import { Block } from '../../src/wire/pb/common.js';
import { createChannel } from './channel.js';
import { createOrganization, type TestOrganization } from './organizations.js';

export type LiveNetwork = Awaited<ReturnType<typeof startLiveNetwork>>;

const ANY_PORT = '127.0.0.1:0';

/** The peers have not joined the channel, unless `joined`. */
export async function startLiveNetwork({ joined = true } = {}) {
  const cleanup = new Cleanup();
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-network-'));
  cleanup.defer(() => rmSync(dir, { recursive: true, force: true }));
  const ordererOrg = createOrganization('OrdererMSP');
  const orgs = [createOrganization('Org1MSP'), createOrganization('Org2MSP')] as const;
  const orderer = await launchOrderer(ordererOrg, dir, cleanup);
  const channel = createChannel({
    orgs: [...orgs],
    ordererOrg,
    ordererEndpoints: [orderer.address],
    orderer: { batchTimeoutMs: 10 },
  });
  await orderer.join(channel.genesis);
  const launcher = shimLauncher(cleanup);
  const peers = [
    await launchPeer(orgs[0], dir, launcher, cleanup),
    await launchPeer(orgs[1], dir, launcher, cleanup),
  ] as const;
  for (const { admin } of joined ? peers : [])
    await joinChannel(admin, Block.encode(channel.genesis));

  /** As the admin of the first of `endorsers`. The orderer is found from the channel. */
  const through = (...endorsers: [LivePeer, ...LivePeer[]]) => ({
    signer: endorsers[0].org.admin,
    peers: endorsers.map(({ endpoint }) => endpoint),
    orderer: { tls: { ...endorsers[0].endpoint.tls, roots: [] } },
  });

  const define = async (name: string, more: Partial<Definition> = {}, packageId?: string) => {
    const definition = { channelId: channel.channelId, name, version: '1', sequence: 1n, ...more };
    for (const peer of peers) await approveDefinition(through(peer), definition, packageId);
    // The first peer must have seen the second's approval.
    await until(() => commitDefinition(through(...peers), definition));
  };

  const install = async (label: string) => {
    const bytes = await buildPackage({ type: 'test', path: '', label }, []);
    const results = await Promise.all(peers.map(({ admin }) => installChaincode(admin, bytes)));
    return results[0]?.packageId;
  };

  return { ...channel, dir, orderer, peers, through, define, install, stop: () => cleanup.run() };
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

type LivePeer = Awaited<ReturnType<typeof launchPeer>>;

async function launchPeer(
  org: TestOrganization,
  dir: string,
  launcher: Launcher,
  cleanup: Cleanup,
) {
  const home = join(dir, org.mspId);
  const { files, tls } = writeTls(org, home);
  const settings = peerSettings(
    {
      peer: {
        address: ANY_PORT,
        listenAddress: ANY_PORT,
        chaincodeListenAddress: ANY_PORT,
        localMspId: org.mspId,
        mspConfigPath: org.writeMspFolder(join(home, 'msp'), org.peer),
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
    },
    home,
  );
  const peer = await startPeer(settings, {
    logging: silentLogging,
    env: {},
    launchers: [launcher],
  });
  cleanup.defer(() => peer.stop());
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
  return { org, home, files, endpoint, gateway, admin: { signer: org.admin, peer: endpoint } };
}

/** Serves every package, whatever it holds, with live-chaincode.js. The peers share one server. */
function shimLauncher(cleanup: Cleanup): Launcher {
  const servers = new Map<string, Promise<unknown[]>>();
  const start = (packageId: string) => {
    const env = { CORE_CHAINCODE_LOGGING_LEVEL: 'CRITICAL' };
    const program = new URL('live-chaincode.js', import.meta.url);
    const child = fork(program, [packageId], { env, execArgv: [] });
    const exited = once(child, 'exit');
    cleanup.defer(() => (child.kill('SIGKILL'), exited));
    const failed = exited.then(([code]) => Promise.reject(new Error(`the shim exited: ${code}`)));
    return Promise.race([once(child, 'message'), failed]);
  };
  return {
    find: () => Promise.resolve(undefined),
    async build({ id }) {
      const listening = servers.get(id) ?? start(id);
      servers.set(id, listening);
      const address = String((await listening)[0]);
      return { kind: 'server', server: { address, dialTimeoutMs: 30_000, tls: undefined } };
    },
  };
}
