// One well-formed request for each kind of endpoint. A probe throws whatever the node objects.
import { once } from 'node:events';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { seekEnvelope } from '../../src/deliver/seek.js';
import { signed } from '../../src/peer/gossip/messages.js';
import { greet } from '../../src/orderer/cluster/signed/greeting.js';
import { splitAddress } from '../../src/runtime/address.js';
import type { GrpcClient } from '../../src/runtime/grpc/client.js';
import { EMPTY, sha256 } from '../../src/wire/bytes.js';
import { ClusterNodeServiceService, ClusterService } from '../../src/wire/pb/cluster.js';
import { Envelope, Status } from '../../src/wire/pb/common.js';
import { DiscoveryService, Request as DiscoveryRequest } from '../../src/wire/pb/discovery.js';
import {
  ChaincodeEventsRequest,
  CommitStatusRequest,
  GatewayService,
} from '../../src/wire/pb/gateway.js';
import { GossipMessageTag, GossipService } from '../../src/wire/pb/gossip.js';
import { SerializedIdentity } from '../../src/wire/pb/msp.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { ChaincodeEvent, EndorserService } from '../../src/wire/pb/peer.js';
import { SnapshotRequest } from '../../src/wire/pb/snapshot.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { buildProposal } from '../../src/wire/proposal.js';
import { newSignatureHeader } from '../../src/wire/signing.js';
import { craftTransaction } from '../support/transactions.js';
import type { Caller, Network } from './network.js';

/** `txId` is a committed transaction's, which has an event. */
export type Scene = Network & { readonly txId: string };
export type Probe = (scene: Scene, caller: Caller) => Promise<unknown>;
type Role = 'peer' | 'orderer';

const PATIENCE = { timeoutMs: 60_000 };

function grpc(
  role: Role,
  call: (client: GrpcClient, scene: Scene, caller: Caller) => Promise<unknown>,
): Probe {
  return async (scene, caller) => call(scene.clients.get(caller)[role], scene, caller);
}

/** Sends one message on a stream, and gives the first answer. */
async function exchange(client: GrpcClient, method, request) {
  const stream = client.duplex(method, PATIENCE);
  void stream.send(request).catch(() => undefined);
  return (await stream.next().finally(() => stream.cancel())).value;
}

function requireSuccess({ status = Status.SUCCESS, info = '' }) {
  if (status !== Status.SUCCESS) throw new Error(`${Status[status]} ${info}`);
}

const signedBy = ({ signer }: Caller, request: Buffer) => ({
  request,
  signature: signer.sign(request),
});
const tlsHash = ({ tls }: Caller) => (tls ? sha256(tls.certificate.raw) : EMPTY);

export const propose = (
  chaincodeName: string,
  args: (scene: Scene) => (string | Buffer)[],
  onChannel = true,
) =>
  grpc('peer', async (client, scene, { signer }) => {
    const request = {
      channelId: onChannel ? scene.channelId : '',
      chaincodeName,
      args: args(scene),
    };
    const { signed } = buildProposal(request, signer);
    const { response } = await client.unary(EndorserService.processProposal, signed, PATIENCE);
    if (response.status !== 200) throw new Error(response.message);
  });

export const deliver = (role: Role, method) =>
  grpc(role, async (client, { channelId }, { signer }) =>
    requireSuccess(
      await exchange(client, method, seekEnvelope({ channelId, start: 0n, stop: 0n }, signer)),
    ),
  );

export function transactionOf({ orgs }: Network, { signer }: Caller) {
  const spoil = {
    action: {
      events: ChaincodeEvent.encode({ chaincodeId: '_lifecycle', eventName: 'e', txId: 'any' }),
    },
  };
  const endorsers = orgs.map(({ peer }) => peer);
  const envelope = Envelope.decode(
    craftTransaction({ client: signer, endorsers, chaincode: '_lifecycle', spoil }),
  );
  return { envelope, txId: openEnvelope(envelope).channelHeader.txId };
}

export const broadcast = (envelope?: Envelope) =>
  grpc('orderer', async (client, scene, caller) => {
    const request = envelope ?? transactionOf(scene, caller).envelope;
    requireSuccess(await exchange(client, AtomicBroadcastService.broadcast, request));
  });

export const step = grpc('orderer', (client, { channelId }) =>
  exchange(client, ClusterService.step, { consensusRequest: { channel: channelId } }),
);

export const signedStep = grpc('orderer', async (client, { channelId: channel }, { signer }) => {
  await client.ready();
  const nodeAuthrequest = greet({ channel, fromId: 2n, toId: 1n }, client.tlsSession, signer);
  return exchange(client, ClusterNodeServiceService.step, { nodeAuthrequest });
});

export const gatewayProposal = (method) =>
  grpc('peer', (client, { channelId }, { signer }) => {
    const proposal = buildProposal(
      { channelId, chaincodeName: '_lifecycle', args: ['QueryChaincodeDefinitions', ''] },
      signer,
    );
    const request = {
      channelId,
      transactionId: proposal.channelHeader.txId,
      proposedTransaction: proposal.signed,
    };
    return client.unary(method, { ...request, endorsingOrganizations: ['Org1MSP'] }, PATIENCE);
  });

export const submit = grpc('peer', (client, scene, caller) => {
  const { envelope, txId } = transactionOf(scene, caller);
  const request = {
    channelId: scene.channelId,
    transactionId: txId,
    preparedTransaction: envelope,
  };
  return client.unary(GatewayService.submit, request, PATIENCE);
});

export const commitStatus = grpc('peer', (client, { channelId, txId }, caller) => {
  const request = CommitStatusRequest.encode({
    channelId,
    transactionId: txId,
    identity: caller.signer.serialized,
  });
  return client.unary(GatewayService.commitStatus, signedBy(caller, request), PATIENCE);
});

export const chaincodeEvents = grpc('peer', (client, { channelId }, caller) => {
  const request = ChaincodeEventsRequest.encode({
    channelId,
    chaincodeId: '_lifecycle',
    identity: caller.signer.serialized,
    startPosition: { specified: { number: 0n } },
  });
  const events = client.serverStream(
    GatewayService.chaincodeEvents,
    signedBy(caller, request),
    PATIENCE,
  );
  return events.next().finally(() => events.cancel());
});

export const discover = (query: object, onChannel = true) =>
  grpc('peer', async (client, { channelId }, caller) => {
    const payload = DiscoveryRequest.encode({
      authentication: {
        clientIdentity: caller.signer.serialized,
        clientTlsCertHash: tlsHash(caller),
      },
      queries: [{ channel: onChannel ? channelId : '', ...query }],
    });
    const request = { payload, signature: caller.signer.sign(payload) };
    const [{ error }] = (await client.unary(DiscoveryService.discover, request, PATIENCE)).results;
    if (error) throw new Error(error.content);
  });

/** A snapshot's query is its request without the number. */
export const snapshot = (method, blockNumber = 0n) =>
  grpc('peer', (client, { channelId }, caller) => {
    const request = SnapshotRequest.encode({
      signatureHeader: newSignatureHeader(caller.signer),
      channelId,
      blockNumber,
    });
    return client.unary(method, signedBy(caller, request), PATIENCE);
  });

export const ping = grpc('peer', (client) => client.unary(GossipService.ping, {}, PATIENCE));

/** A peer ends the stream well if it accepts the handshake of a probe. */
export const handshake = grpc('peer', async (client, _, caller) => {
  const identity = caller.signer.serialized;
  const { mspid, idBytes } = SerializedIdentity.decode(identity);
  const conn = {
    pkiId: sha256(mspid, idBytes),
    identity,
    tlsCertHash: tlsHash(caller),
    probe: true,
  };
  const stream = client.duplex(GossipService.gossipStream, PATIENCE);
  void stream
    .send(signed({ tag: GossipMessageTag.EMPTY, conn }, caller.signer))
    .catch(() => undefined);
  while (!(await stream.next()).done);
});

/** The listener's CA exists only inside the peer, so a caller has nothing to verify it by. */
export const reachChaincodeListener: Probe = async ({ peer }, { tls }) => {
  const options = {
    cert: tls?.certPem,
    key: tls?.keyPem,
    ALPNProtocols: ['h2'],
    rejectUnauthorized: false,
  };
  const socket = connect({ ...splitAddress(peer.chaincodeAddress), ...options });
  socket.on('end', () => socket.destroy(new Error('socket hang up')));
  await once(socket, 'data').finally(() => socket.destroy());
};

/** `route` is such as `GET /healthz`. */
export async function http(
  { roots }: Pick<Network, 'roots'>,
  { tls }: Caller,
  address: string,
  route: string,
  content?: FormData | string,
) {
  const [method, path] = route.split(' ');
  const body = new Response(content);
  const headers = Object.fromEntries(body.headers);
  const bytes = Buffer.from(await body.arrayBuffer());
  const identity = { ca: roots, cert: tls?.certPem, key: tls?.keyPem };
  const request = httpsRequest({
    ...splitAddress(address),
    ...identity,
    method,
    path,
    headers,
    agent: false,
  });
  const [response] = await once(
    request.end(bytes).on('error', () => undefined),
    'response',
  );
  const answer = await text(response);
  if (response.statusCode >= 400) throw new Error(`HTTP ${response.statusCode} ${answer}`);
}
