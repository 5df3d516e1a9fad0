// Every kind of listener, in this process and on loopback.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startConfigtxlator } from '../../src/admin/configtxlator/server.js';
import { joinChannel } from '../../src/admin/peer/channel.js';
import { startConsole } from '../../src/console/start.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { peerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { createLogging } from '../../src/runtime/logging/logging.js';
import { Block } from '../../src/wire/pb/common.js';
import { createChannel } from '../support/channel.js';
import { createOrganization } from '../support/organizations.js';
import { freePort } from '../support/processes.js';
import { BUG } from './run.js';

export const MAX_MESSAGE_BYTES = 8 * 1024 * 1024;
export const TOKEN = 'a-token-for-the-console';
const HOST = '127.0.0.1';
const ANY_PORT = `${HOST}:0`;

export const org = createOrganization('Org1MSP');
export const ordererOrg = createOrganization('OrdererMSP');

export type Nodes = Awaited<ReturnType<typeof startNodes>>;

export async function startNodes() {
  const cleanup = new Cleanup();
  const kept = <T extends { stop(): Promise<void> }>(it: T) => (cleanup.defer(() => it.stop()), it);
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-fuzz-'));
  cleanup.defer(() => rmSync(dir, { recursive: true, force: true }));
  /** The lines of the log that tell of a bug, or that quote a large request whole. */
  const alarms: string[] = [];
  const write = (line: string) => {
    if (line.length > 1_000_000 || BUG.test(line)) alarms.push(line.slice(0, 300));
  };
  const logging = createLogging({ output: { write } });
  const [cluster, chaincode, profile] = [await freePort(), await freePort(), await freePort()];

  const { certPem, keyPem } = ordererOrg.tls();
  writeFileSync(join(dir, 'cert'), certPem);
  writeFileSync(join(dir, 'key'), keyPem);
  const [cert, key] = [join(dir, 'cert'), join(dir, 'key')];
  const General = {
    ...{ ListenAddress: HOST, ListenPort: 0, MaxRecvMsgSize: MAX_MESSAGE_BYTES },
    LocalMSPID: ordererOrg.mspId,
    LocalMSPDir: ordererOrg.writeMspFolder(join(dir, 'orderer-msp'), ordererOrg.orderer),
    Cluster: {
      ...{ ListenAddress: HOST, ListenPort: cluster },
      ...{ ServerCertificate: cert, ServerPrivateKey: key },
      ...{ ClientCertificate: cert, ClientPrivateKey: key },
    },
  };
  const listeners = { Admin: { ListenAddress: ANY_PORT }, Operations: { ListenAddress: ANY_PORT } };
  const settings = ordererSettings({ General, ...listeners, FileLedger: { Location: 'o' } }, dir);
  const orderer = kept(await startOrderer(settings, { logging }));

  const peerValues = {
    peer: {
      ...{ address: ANY_PORT, listenAddress: ANY_PORT, maxRecvMsgSize: MAX_MESSAGE_BYTES },
      ...{ localMspId: org.mspId, fileSystemPath: 'p', gossip: { bootstrap: [] } },
      chaincodeListenAddress: `${HOST}:${chaincode}`,
      mspConfigPath: org.writeMspFolder(join(dir, 'peer-msp'), org.peer),
      profile: { enabled: true, listenAddress: `${HOST}:${profile}` },
    },
    operations: { listenAddress: ANY_PORT },
    metrics: { provider: 'prometheus' },
    ledger: { snapshots: { rootDir: join(dir, 'snapshots') } },
  } as const;
  const peer = kept(await startPeer(peerSettings(peerValues, dir), { logging, env: {} }));

  const consenters = [
    { host: HOST, port: cluster, clientTlsCert: certPem, serverTlsCert: certPem },
  ];
  const channel = createChannel({
    ...{ orgs: [org], ordererOrg, ordererEndpoints: [orderer.address] },
    orderer: {
      batchTimeoutMs: 50,
      consensus: { type: 'etcdraft', consenters, options: { tickInterval: '20ms' } },
    },
  });
  const access = { signer: org.admin, peer: { address: peer.address } };
  await orderer.join(channel.genesis);
  await joinChannel(access, Block.encode(channel.genesis));

  const logger = logging.logger('tools');
  const invokers = new Map([[org.mspId, access]]);
  const console = kept(await startConsole({ access, invokers, port: 0, token: TOKEN, logger }));
  const translator = kept(
    await startConfigtxlator({ address: ANY_PORT, setting: 'test', corsOrigins: ['*'], logger }),
  );
  const addresses = {
    peer: peer.address,
    chaincode: `${HOST}:${chaincode}`,
    orderer: orderer.address,
    cluster: `${HOST}:${cluster}`,
    peerOperations: peer.operationsAddress,
    ordererOperations: orderer.operationsAddress,
    profiles: `${HOST}:${profile}`,
    admin: orderer.adminAddress,
    console: new URL(console.url).host,
    configtxlator: translator.address,
  };
  const clusterTls = { ca: ordererOrg.tlsCa.certPem, cert: certPem, key: keyPem };
  return { addresses, clusterTls, channel, access, alarms, stop: () => cleanup.run() };
}
