// A row for every gRPC method, with requests that a member would send. They are signed after they
// are mutated, so that they get past the signature check.
//
// No request holds an address that a node could be led to dial, or a package that it could build.
import { seekEnvelope } from '../../src/deliver/seek.js';
import { buildPackage } from '../../src/peer/chaincode/package.js';
import { channelMac } from '../../src/peer/gossip/channel/eligibility.js';
import { parsePolicy } from '../../src/policy/language.js';
import { sha256 } from '../../src/wire/bytes.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { ChaincodeMessage, ChaincodeMessageType } from '../../src/wire/pb/chaincode.js';
import { ChaincodeDeploymentSpec } from '../../src/wire/pb/lscc.js';
import { ClusterNodeServiceStepRequest, StepRequest } from '../../src/wire/pb/cluster.js';
import { Block, Envelope, HeaderType } from '../../src/wire/pb/common.js';
import { ConfigUpdate, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { Request } from '../../src/wire/pb/discovery.js';
import { ChaincodeEventsRequest, CommitStatusRequest } from '../../src/wire/pb/gateway.js';
import { GossipMessage, GossipMessageTag as Tag } from '../../src/wire/pb/gossip.js';
import * as lifecycle from '../../src/wire/pb/lifecycle.js';
import { ApplicationPolicy, ChaincodeID } from '../../src/wire/pb/peer.js';
import { RaftMessage } from '../../src/wire/pb/raft.js';
import { SnapshotRequest } from '../../src/wire/pb/snapshot.js';
import { buildProposal } from '../../src/wire/proposal.js';
import { newSignatureHeader } from '../../src/wire/signing.js';
import { createChannel } from '../support/channel.js';
import { craftTransaction, put } from '../support/transactions.js';
import { delimited, nested } from './mutator.js';
import { type Nodes, ordererOrg, org } from './nodes.js';

export interface Row {
  at: keyof Nodes['addresses'];
  /** Made anew for each use, since they carry the time. */
  seeds(): Buffer[];
  /** Makes the request that carries a seed. */
  seal?(seed: Buffer): Buffer;
  /** A message that must come first. */
  opening?: Buffer;
  /** Whether a well-formed request may be left waiting for a block. */
  waits?: true;
}

const channelId = 'mychannel';
const { admin } = org;
const identity = admin.serialized;
const bytes = (text: string) => Buffer.from(text);

/** Every signed message has its content in field 1 and its signature in field 2. */
const signed = (content: Buffer, signer = admin) =>
  Buffer.concat([delimited(1, content), delimited(2, signer.sign(content))]);
const forGateway = (content: Buffer) =>
  Buffer.concat([
    delimited(1, bytes('id')),
    delimited(2, bytes(channelId)),
    delimited(3, signed(content)),
  ]);

/** A channel whose configuration names no host. */
export const hostless = createChannel({
  channelId: 'hostless',
  orgs: [org],
  ordererOrg,
  ordererEndpoints: [],
});
const chaincodeInstallPackage = await buildPackage({ type: 'none', path: '', label: 'a' }, []);
const deploymentSpec = ChaincodeDeploymentSpec.encode({
  chaincodeSpec: { chaincodeId: { name: 'a', version: '1' } },
});
const signaturePolicy = parsePolicy("OR('Org1MSP.member')");
/** Gates within gates: under the decoder's limit on depth, and over what the call stack holds. */
const deepPolicy = delimited(1, delimited(2, nested([2, 2], 4900)));
const deepUpdate = Buffer.concat([
  ConfigUpdate.encode({ channelId, readSet: {} }),
  delimited(3, nested([2, 2], 4900)),
]);

const definition = (validationParameter = ApplicationPolicy.encode({ signaturePolicy })) => {
  const collection = { name: 'c', memberOrgsPolicy: { signaturePolicy }, maximumPeerCount: 1 };
  const collections = { config: [{ staticCollectionConfig: collection }] };
  return { name: 'a', version: '1', sequence: 1n, validationParameter, collections };
};
const approval = lifecycle.ApproveChaincodeDefinitionForMyOrgArgs.encode;
const CALLS: [channel: string, chaincode: string, ...args: (string | Buffer)[]][] = [
  [channelId, '_lifecycle', 'ApproveChaincodeDefinitionForMyOrg', approval(definition())],
  [channelId, '_lifecycle', 'ApproveChaincodeDefinitionForMyOrg', approval(definition(deepPolicy))],
  [
    channelId,
    '_lifecycle',
    'CheckCommitReadiness',
    lifecycle.CheckCommitReadinessArgs.encode(definition()),
  ],
  [
    channelId,
    '_lifecycle',
    'CommitChaincodeDefinition',
    lifecycle.CommitChaincodeDefinitionArgs.encode(definition()),
  ],
  [
    channelId,
    '_lifecycle',
    'QueryChaincodeDefinition',
    lifecycle.QueryChaincodeDefinitionArgs.encode({ name: 'a' }),
  ],
  [
    '',
    '_lifecycle',
    'InstallChaincode',
    lifecycle.InstallChaincodeArgs.encode({ chaincodeInstallPackage }),
  ],
  [
    '',
    '_lifecycle',
    'GetInstalledChaincodePackage',
    lifecycle.GetInstalledChaincodePackageArgs.encode({ packageId: 'a:00' }),
  ],
  ['', 'lscc', 'install', deploymentSpec],
  [channelId, 'lscc', 'deploy', channelId, deploymentSpec, '', 'escc', 'vscc', ''],
  [channelId, 'lscc', 'getdepspec', channelId, 'a'],
  [channelId, 'lscc', 'getchaincodes'],
  [channelId, 'lscc', 'GetCollectionsConfig', 'a'],
  ['', 'cscc', 'JoinChain', Block.encode(hostless.genesis)],
  ['', 'cscc', 'GetConfigBlock', channelId],
  [channelId, 'qscc', 'GetBlockByNumber', channelId, '0'],
  [channelId, 'qscc', 'ExplainTransaction', channelId, 'id', '0:0'],
  [channelId, 'absent', 'f'],
];
const proposals = () =>
  CALLS.map(([channelId, chaincodeName, ...args]) => {
    const transient = new Map([['k', bytes('v')]]);
    return buildProposal({ channelId, chaincodeName, args, transient }, admin).signed.proposalBytes;
  });

/** No admin signs these, so no mutation of them takes effect. */
export const updates = () =>
  [
    ConfigUpdate.encode({
      channelId,
      readSet: {},
      writeSet: { version: 1n, groups: new Map([['a', {}]]) },
    }),
    deepUpdate,
  ].map((configUpdate) => {
    const data = ConfigUpdateEnvelope.encode({
      configUpdate,
      signatures: [{ signature: bytes('s') }],
    });
    return buildEnvelope({ type: HeaderType.CONFIG_UPDATE, channelId }, data, admin);
  });
export const transaction = () =>
  Envelope.decode(craftTransaction({ client: admin, endorsers: [org.peer], rwset: put('a') }));
const envelopes = () => [transaction(), ...updates()].map(({ payload }) => payload);
const seeks = () => [
  seekEnvelope({ channelId, start: 0n, stop: 0n, failIfNotReady: true }, admin).payload,
];
const snapshots = () => [
  SnapshotRequest.encode({
    signatureHeader: newSignatureHeader(admin),
    channelId,
    blockNumber: 9999n,
  }),
];

const neighbour = org.enroll('peer', 'neighbour');
const pkiId = sha256(bytes(org.mspId), neighbour.credential.certPem);
const onChannel = { channel: bytes(channelId), tag: Tag.CHAN_OR_ORG, nonce: 1n };
const timestamp = { incNum: 1n, seqNum: 1n };
const secret = { txId: 'id', namespace: 'a' };
const channelMAC = channelMac(pkiId, channelId);
const GOSSIP = [
  { conn: { pkiId, identity: neighbour.serialized } },
  { tag: Tag.EMPTY, hello: { nonce: 1n, msgType: 2 } },
  { tag: Tag.EMPTY, dataDig: { nonce: 1n, digests: [pkiId], msgType: 2 } },
  { tag: Tag.EMPTY, dataReq: { nonce: 1n, digests: [pkiId], msgType: 2 } },
  {
    ...onChannel,
    stateInfo: { timestamp, pkiId, channelMAC, properties: { chaincodes: [{ name: 'a' }] } },
  },
  { ...onChannel, stateInfoPullReq: { channelMAC } },
  { ...onChannel, stateRequest: { startSeqNum: 0n, endSeqNum: 1n } },
  { ...onChannel, tag: Tag.CHAN_AND_ORG, leadershipMsg: { pkiId, timestamp } },
  {
    ...onChannel,
    tag: Tag.CHAN_AND_ORG,
    dataMsg: { payload: { seqNum: 1n, data: Block.encode(hostless.genesis) } },
  },
  { ...onChannel, tag: Tag.CHAN_ONLY, privateReq: { digests: [{ ...secret, collection: 'c' }] } },
  {
    ...onChannel,
    tag: Tag.CHAN_ONLY,
    privateData: { payload: { ...secret, collectionName: 'c', privateRwset: bytes('w') } },
  },
].map((message) => GossipMessage.encode(message));

const interests = [
  { chaincodes: [{ name: 'a', collectionNames: ['c'], keyPolicies: [signaturePolicy] }] },
];
const queries = [{ configQuery: {} }, { peerQuery: {} }, { ccQuery: { interests } }];
const discovery = Request.encode({
  authentication: { clientIdentity: identity },
  queries: [...queries.map((query) => ({ channel: channelId, ...query })), { localPeers: {} }],
});

const deliver: Row = { at: 'peer', seeds: seeks, seal: signed, waits: true };
const snapshot: Row = { at: 'peer', seeds: snapshots, seal: signed };

/** By path. A method that no node serves has the reason in place of a row. */
export const GRPC_ROWS: Record<string, Row | string> = {
  '/protos.Endorser/ProcessProposal': { at: 'peer', seeds: proposals, seal: signed },
  '/protos.Deliver/Deliver': deliver,
  '/protos.Deliver/DeliverFiltered': deliver,
  '/protos.Deliver/DeliverWithPrivateData': deliver,
  '/protos.Snapshot/Generate': snapshot,
  '/protos.Snapshot/Cancel': snapshot,
  '/protos.Snapshot/QueryPendings': snapshot,
  '/gateway.Gateway/Evaluate': { at: 'peer', seeds: proposals, seal: forGateway },
  '/gateway.Gateway/Endorse': { at: 'peer', seeds: proposals, seal: forGateway },
  '/gateway.Gateway/Submit': { at: 'peer', seeds: envelopes, seal: forGateway },
  '/gateway.Gateway/CommitStatus': {
    ...deliver,
    seeds: () => [CommitStatusRequest.encode({ transactionId: 'id', channelId, identity })],
  },
  '/gateway.Gateway/ChaincodeEvents': {
    ...deliver,
    seeds: () => [
      ChaincodeEventsRequest.encode({
        channelId,
        chaincodeId: 'a',
        identity,
        startPosition: { specified: {} },
      }),
    ],
  },
  '/discovery.Discovery/Discover': { at: 'peer', seeds: () => [discovery], seal: signed },
  '/gossip.Gossip/Ping': { at: 'peer', seeds: () => [delimited(1, bytes('a'))] },
  '/gossip.Gossip/GossipStream': {
    at: 'peer',
    seeds: () => GOSSIP,
    seal: (seed) => signed(seed, neighbour),
    opening: signed(GOSSIP[0], neighbour),
  },
  '/protos.ChaincodeSupport/Register': {
    at: 'chaincode',
    seeds: () => [
      ChaincodeMessage.encode({
        type: ChaincodeMessageType.REGISTER,
        payload: ChaincodeID.encode({ name: 'a:00' }),
      }),
    ],
  },
  '/protos.Chaincode/Connect': 'chaincode serves it',
  '/orderer.AtomicBroadcast/Broadcast': { at: 'orderer', seeds: envelopes, seal: signed },
  '/orderer.AtomicBroadcast/Deliver': { ...deliver, at: 'orderer' },
  '/orderer.ClusterNodeService/Step': {
    at: 'cluster',
    seeds: () =>
      [
        {
          nodeAuthrequest: { channel: channelId, fromId: 2n, toId: 1n, timestamp: { seconds: 1n } },
        },
        { nodeTranrequest: { payload: transaction() } },
      ].map((request) => ClusterNodeServiceStepRequest.encode(request)),
  },
  '/orderer.Cluster/Step': {
    at: 'cluster',
    seeds: () =>
      [
        {
          consensusRequest: {
            channel: channelId,
            payload: RaftMessage.encode({ type: 3, entries: [{}] }),
          },
        },
        { submitRequest: { channel: channelId, payload: transaction() } },
      ].map((request) => StepRequest.encode(request)),
  },
};
