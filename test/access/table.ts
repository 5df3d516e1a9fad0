// Who may use each endpoint, under the usual channel policies. These are Fabric's answers too.
import { GatewayService } from '../../src/wire/pb/gateway.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { DeliverService } from '../../src/wire/pb/peer.js';
import { SnapshotService } from '../../src/wire/pb/snapshot.js';
import type { Network } from './network.js';
import * as probes from './probes.js';
import { discover, type Probe, propose, type Scene } from './probes.js';

type Callers = readonly (keyof Network['callers'])[];

export interface Row {
  /** A gRPC method, a system chaincode's function or an HTTP route; then any detail, in brackets. */
  readonly name: string;
  readonly admits: Callers;
  /** Where Fabric differs. */
  readonly fabricAdmits?: Callers;
  readonly probe: Probe;
  /** A failure that only a caller who was let in can meet. */
  readonly beyond?: RegExp;
}

const NOBODY: Callers = [];
const ADMINS: Callers = ['admin'];
const OWN_MEMBERS: Callers = ['reader', 'member', 'admin'];
const WRITERS: Callers = ['member', 'admin', 'neighbour'];
const READERS: Callers = ['reader', ...WRITERS];
/** Where only a policy is asked, which never looks at the clock. */
const WRITERS_EVEN_EXPIRED: Callers = ['expired', ...WRITERS];
const READERS_EVEN_EXPIRED: Callers = ['expired', ...READERS];
/** TLS knows no roles, and consults no revocation list. */
const OWN_TLS: Callers = ['revoked', 'forger', ...OWN_MEMBERS];
const ANYONE: Callers = ['nobody', 'outsider', 'expired', 'revoked', 'forger', ...READERS];

const row = (name: string, admits: Callers, probe: Probe, beyond?: RegExp): Row => ({
  name,
  admits,
  probe,
  beyond,
});

const GRPC = [
  row(
    '/protos.Endorser/ProcessProposal',
    WRITERS,
    propose('ghost', () => ['f']),
    /make sure the chaincode ghost/,
  ),
  ...Object.values(DeliverService).map((method) =>
    row(method.path, READERS, probes.deliver('peer', method)),
  ),
  row('/gateway.Gateway/Evaluate', WRITERS, probes.gatewayProposal(GatewayService.evaluate)),
  row('/gateway.Gateway/Endorse', WRITERS, probes.gatewayProposal(GatewayService.endorse)),
  row('/gateway.Gateway/Submit', WRITERS, probes.submit),
  row('/gateway.Gateway/CommitStatus', READERS_EVEN_EXPIRED, probes.commitStatus),
  row('/gateway.Gateway/ChaincodeEvents', READERS_EVEN_EXPIRED, probes.chaincodeEvents),
  row(
    '/discovery.Discovery/Discover (configuration)',
    WRITERS_EVEN_EXPIRED,
    discover({ configQuery: {} }),
  ),
  row('/discovery.Discovery/Discover (peers)', WRITERS_EVEN_EXPIRED, discover({ peerQuery: {} })),
  row(
    '/discovery.Discovery/Discover (endorsers)',
    WRITERS_EVEN_EXPIRED,
    discover({ ccQuery: { interests: [{ chaincodes: [{ name: 'ghost' }] }] } }),
    /failed constructing descriptor/,
  ),
  row(
    '/discovery.Discovery/Discover (local peers)',
    ['expired', 'admin'],
    discover({ localPeers: {} }, false),
  ),
  row('/protos.Snapshot/Generate', ADMINS, probes.snapshot(SnapshotService.generate, 1000n)),
  row(
    '/protos.Snapshot/Cancel',
    ADMINS,
    probes.snapshot(SnapshotService.cancel, 2000n),
    /no snapshot request exists/,
  ),
  row('/protos.Snapshot/QueryPendings', ADMINS, probes.snapshot(SnapshotService.queryPendings)),
  row('/gossip.Gossip/GossipStream', READERS, probes.handshake),
  row('/gossip.Gossip/Ping', ANYONE, probes.ping),
  row('/protos.ChaincodeSupport/Register', NOBODY, probes.reachChaincodeListener),
  row('/orderer.AtomicBroadcast/Broadcast', WRITERS, probes.broadcast()),
  row(
    '/orderer.AtomicBroadcast/Deliver',
    READERS,
    probes.deliver('orderer', AtomicBroadcastService.deliver),
  ),
  row('/orderer.Cluster/Step', NOBODY, probes.step),
  row('/orderer.ClusterNodeService/Step', NOBODY, probes.signedStep),
];

const qscc = (name: string, argument: (scene: Scene) => string, beyond?: RegExp) =>
  row(
    `qscc/${name}`,
    READERS,
    propose('qscc', (scene) => [name, scene.channelId, argument(scene)]),
    beyond,
  );

/** Only the peer's own organisation may send a proposal that names no channel. */
const cscc = (
  name: string,
  admits: Callers,
  argument: (scene: Scene) => string | Buffer,
  beyond?: RegExp,
) =>
  row(
    `cscc/${name}`,
    admits,
    propose('cscc', (scene) => [name, argument(scene)], admits === READERS),
    beyond,
  );

const lifecycle = (admits: Callers, onChannel: boolean, names: string[]) =>
  names.map((name) =>
    row(
      `_lifecycle/${name}`,
      admits,
      propose('_lifecycle', () => [name, ''], onChannel),
      /backing implementation|not defined|not found/,
    ),
  );

const lscc = (name: string, admits: Callers, args: (scene: Scene) => string[], beyond?: RegExp) =>
  row(`lscc/${name}`, admits, propose('lscc', args, admits === READERS), beyond);

const SYSTEM_CHAINCODES = [
  lscc('Install', ADMINS, () => ['install', 'noise'], /could not unmarshal/),
  lscc('GetInstalledChaincodes', ADMINS, () => ['getinstalledchaincodes']),
  lscc('GetInstantiatedChaincodes', READERS, () => ['getchaincodes']),
  lscc('GetCollectionsConfig', READERS, () => ['GetCollectionsConfig', 'ghost'], /not defined/),
  ...['ChaincodeExists', 'GetDeploymentSpec', 'GetChaincodeData'].map((name) =>
    lscc(name, READERS, ({ channelId }) => [name, channelId, 'ghost'], /could not find/),
  ),
  qscc('GetChainInfo', () => ''),
  qscc('GetBlockByNumber', () => '0'),
  qscc('GetBlockByHash', () => 'none', /Failed to get block hash/),
  qscc('GetBlockByTxID', ({ txId }) => txId),
  qscc('GetTransactionByID', ({ txId }) => txId),
  qscc('ExplainTransaction', ({ txId }) => txId),
  cscc('GetConfigBlock', READERS, ({ channelId }) => channelId),
  cscc('GetChannelConfig', READERS, ({ channelId }) => channelId),
  cscc('GetChannels', OWN_MEMBERS, () => ''),
  cscc('JoinChain', ADMINS, ({ genesis }) => genesis, /already exists/),
  cscc('JoinChainBySnapshot', ADMINS, () => '/no/such/snapshot', /no\/such\/snapshot/),
  cscc('JoinBySnapshotStatus', ADMINS, () => ''),
  ...lifecycle(ADMINS, false, [
    'InstallChaincode',
    'QueryInstalledChaincode',
    'QueryInstalledChaincodes',
    'GetInstalledChaincodePackage',
  ]),
  ...lifecycle(ADMINS, true, [
    'ApproveChaincodeDefinitionForMyOrg',
    'QueryApprovedChaincodeDefinition',
    'QueryApprovedChaincodeDefinitions',
  ]),
  ...lifecycle(WRITERS, true, [
    'CheckCommitReadiness',
    'CommitChaincodeDefinition',
    'QueryChaincodeDefinition',
    'QueryChaincodeDefinitions',
  ]),
  row(
    '_lifecycle/InstallChaincode (through a channel)',
    ADMINS,
    propose('_lifecycle', () => ['InstallChaincode', '']),
    /backing implementation/,
  ),
  row(
    'cscc/JoinChain (through a channel)',
    ADMINS,
    propose('cscc', ({ genesis }) => ['JoinChain', genesis]),
    /already exists/,
  ),
];

const OPERATIONS = (['peer', 'orderer'] as const).flatMap((role) => {
  const route = (name: string, admits: Callers, body?: string) =>
    row(`${name} (${role})`, admits, (scene, caller) =>
      probes.http(scene, caller, scene[role].operationsAddress, name, body),
    );
  return [
    // Fabric hangs up on a certificate that it does not trust, where ledgerd takes it as none.
    { ...route('GET /healthz', ANYONE), fabricAdmits: ['nobody', ...OWN_TLS] },
    { ...route('GET /version', ANYONE), fabricAdmits: ['nobody', ...OWN_TLS] },
    route('GET /metrics', OWN_TLS),
    route('GET /logspec', OWN_TLS),
    route('GET /logspec/initial', OWN_TLS),
    route('PUT /logspec', OWN_TLS, '{"spec": "info"}'),
  ];
});

const PARTICIPATION = [
  'GET ',
  'POST ',
  'PUT ',
  'GET /mychannel',
  'DELETE /ghost',
  'GET /mychannel/blocks/0',
].map((tail) => {
  const name = tail.replace(' ', ' /participation/v1/channels');
  const probe: Probe = (scene, caller) =>
    probes.http(scene, caller, scene.orderer.adminAddress, name);
  return row(name, OWN_TLS, probe, /^HTTP 40[045]/);
});

export const TABLE = [...GRPC, ...SYSTEM_CHAINCODES, ...OPERATIONS, ...PARTICIPATION];
