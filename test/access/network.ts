// A peer of Org1MSP and an orderer under TLS, and those who call them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { joinChannel } from '../../src/admin/peer/channel.js';
import { type Credential, issueCredential } from '../../src/crypto/issuer.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { splitAddress } from '../../src/runtime/address.js';
import type { Cleanup } from '../../src/runtime/cleanup.js';
import { GrpcClient } from '../../src/runtime/grpc/client.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { Block } from '../../src/wire/pb/common.js';
import type { Signer } from '../../src/wire/signing.js';
import { issueCrl } from '../support/crl.js';
import {
  addressFor,
  BCCSP,
  loggingIn,
  type NodePlan,
  raftChannel,
  startEitherPeer,
  startFabric,
} from '../support/either-node.js';
import { createOrganization, type TestOrganization } from '../support/organizations.js';
import { freePort } from '../support/processes.js';
import { http } from './probes.js';

export interface Caller {
  readonly signer: Signer;
  readonly tls?: Credential;
}

export type Network = Awaited<ReturnType<typeof startNetwork>>;

const LONG_AGO = { notBefore: new Date('2001-01-01'), notAfter: new Date('2002-01-01') };

export async function startNetwork(folder: string, cleanup: Cleanup, fabric?: string) {
  const [org1, org2, ordererOrg] = ['Org1MSP', 'Org2MSP', 'OrdererMSP'].map((id) =>
    createOrganization(id),
  );
  const { callers, revoked } = callersOf(org1, org2);
  const plan = (org: TestOrganization) => ({ org, home: join(folder, org.mspId), fabric, cleanup });
  const orderer = await startEitherOrderer(plan(ordererOrg), org1);
  const peer = await startPeerWith(
    plan(org1),
    issueCrl(org1.ca, [revoked.certificate.serialNumber]),
  );
  const orgs = [{ ...org1, mspConfig: org1.mspConfigWith({ revoked: [revoked] }) }, org2];
  const { channelId, genesis } = raftChannel({ orgs, ordererOrg }, orderer.address, orderer.tls);
  const roots = [org1.tlsCa.certPem, ordererOrg.tlsCa.certPem];
  const clients = new Map(
    Object.values<Caller>(callers).map((caller) => {
      const keyPair = caller.tls && { certificate: caller.tls.certPem, key: caller.tls.keyPem };
      const clientOf = ({ address }) => {
        const client = new GrpcClient({ address, tls: { roots, keyPair } });
        cleanup.defer(() => client.close());
        return client;
      };
      return [caller, { peer: clientOf(peer), orderer: clientOf(orderer) }];
    }),
  );
  const network = {
    callers,
    clients,
    orgs,
    channelId,
    genesis: Block.encode(genesis),
    peer,
    orderer,
    roots,
  };

  const form = new FormData();
  form.set('config-block', new Blob([network.genesis]), 'genesis.block');
  await http(network, callers.admin, orderer.adminAddress, 'POST /participation/v1/channels', form);
  await joinChannel(
    { signer: org1.admin, peer: { address: peer.address, tls: { roots } } },
    network.genesis,
  );
  return network;
}

/** The expired and the revoked member are admins, so that nothing else can be why they are refused. */
function callersOf(org: TestOrganization, neighbour: TestOrganization) {
  const outsider = createOrganization('OutsiderMSP');
  const revoked = org.enroll('admin', 'revoked');
  const stale = { purpose: 'tls', subject: { commonName: 'expired' }, ...LONG_AGO } as const;
  const callers = {
    nobody: { signer: { serialized: EMPTY, sign: () => EMPTY } },
    outsider: { signer: outsider.admin, tls: outsider.tls() },
    expired: {
      signer: org.enroll('admin', 'expired', LONG_AGO),
      tls: issueCredential(stale, org.tlsCa),
    },
    revoked: { signer: revoked, tls: org.tls() },
    forger: {
      signer: { serialized: org.admin.serialized, sign: (bytes) => org.client.sign(bytes) },
      tls: org.tls(),
    },
    // A peer's identity is among the Readers, and not among the Writers.
    reader: { signer: org.peer, tls: org.tls() },
    member: { signer: org.client, tls: org.tls() },
    admin: { signer: org.admin, tls: org.tls() },
    neighbour: { signer: neighbour.admin, tls: neighbour.tls() },
  } satisfies Record<string, Caller>;
  return { callers, revoked };
}

function write(home: string, name: string, content: Buffer): string {
  const file = join(home, name);
  mkdirSync(join(file, '..'), { recursive: true });
  writeFileSync(file, content);
  return file;
}

async function startPeerWith(plan: NodePlan, crl: Buffer) {
  const { org, home } = plan;
  const { certPem, keyPem } = org.tls();
  write(home, 'msp/crls/crl.pem', crl);
  const ca = write(home, 'ca.crt', org.tlsCa.certPem);
  const tls = {
    enabled: true,
    cert: { file: write(home, 'tls.crt', certPem) },
    key: { file: write(home, 'tls.key', keyPem) },
  };
  const chaincodeAddress = `127.0.0.1:${await freePort()}`;
  const { address, operationsAddress } = await startEitherPeer(plan, {
    peer: { tls: { ...tls, rootcert: { file: ca } }, chaincodeListenAddress: chaincodeAddress },
    operations: { tls: { ...tls, clientRootCAs: { files: [ca] } } },
    metrics: { provider: 'prometheus' },
  });
  return { address, operationsAddress, chaincodeAddress };
}

/** Its HTTP endpoints trust the TLS CA of `operator`. */
async function startEitherOrderer(plan: NodePlan, operator: TestOrganization) {
  const { org, home, fabric, cleanup } = plan;
  const tls = org.tls();
  const TLS = {
    Enabled: true,
    Certificate: write(home, 'tls.crt', tls.certPem),
    PrivateKey: write(home, 'tls.key', tls.keyPem),
  };
  const guarded = { ...TLS, ClientRootCAs: [write(home, 'operator.crt', operator.tlsCa.certPem)] };
  const [address, adminAddress, operationsAddress] = [
    await addressFor(plan),
    await addressFor(plan),
    await addressFor(plan),
  ];
  const values = {
    General: {
      ListenAddress: '127.0.0.1',
      ListenPort: splitAddress(address).port,
      BootstrapMethod: 'none',
      LocalMSPID: org.mspId,
      LocalMSPDir: org.writeMspFolder(join(home, 'msp'), org.orderer),
      BCCSP,
      TLS,
    },
    FileLedger: { Location: join(home, 'data') },
    Consensus: { WALDir: join(home, 'wal'), SnapDir: join(home, 'snap') },
    Admin: { ListenAddress: adminAddress, TLS: { ...guarded, ClientAuthRequired: true } },
    Operations: { ListenAddress: operationsAddress, TLS: guarded },
    Metrics: { Provider: 'prometheus' },
    ChannelParticipation: { Enabled: true, MaxRequestBodySize: '1 MB' },
  };
  if (fabric) {
    await startFabric(plan, ['orderer'], { 'orderer.yaml': values }, 'Beginning to serve');
    return { address, adminAddress, operationsAddress, tls };
  }
  const orderer = await startOrderer(ordererSettings(values, home), { logging: loggingIn(home) });
  cleanup.defer(() => orderer.stop());
  return { ...orderer, tls };
}
