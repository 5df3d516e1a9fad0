// Asks a peer's Discovery service.
import type { Init } from '../wire/codec.js';
import { unlessMalformed } from '../wire/errors.js';
import {
  type ConfigResult,
  DiscoveryService,
  type Peer,
  type Query,
  type QueryResult,
  Request,
} from '../wire/pb/discovery.js';
import { type Envelope, GossipMessage } from '../wire/pb/gossip.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type { ChaincodeCall } from '../wire/pb/peer.js';
import { type PeerAccess, tlsCertHashOf, withConnection } from './peer/connection.js';

const TIMEOUT_MS = 10_000;

export interface DiscoveredPeer {
  readonly mspId: string;
  readonly endpoint: string;
  /** Its certificate, in PEM. */
  readonly certificate: string;
  /** Outside a channel, the height is zero and there are no chaincodes. */
  readonly height: bigint;
  readonly chaincodes: readonly string[];
  /** What it announces of each, by name. For `_lifecycle`'s chaincodes that is the sequence. */
  readonly versions: ReadonlyMap<string, string>;
}

export interface DiscoveredEndorsers {
  readonly chaincode: string;
  readonly groups: ReadonlyMap<string, readonly DiscoveredPeer[]>;
  /** Each gives how many peers of which groups must endorse. Any one will do. */
  readonly layouts: readonly ReadonlyMap<string, number>[];
}

/** The service's refusal of a query, in its own words. */
export class QueryRefusedError extends Error {
  override readonly name = 'QueryRefusedError';
}

/** The live peers of a channel or, without one, all that the peer knows. */
export async function discoverPeers(access: PeerAccess, channel = ''): Promise<DiscoveredPeer[]> {
  const query = channel ? { channel, peerQuery: {} } : { localPeers: {} };
  const { peersByOrg } = await ask(access, query, ({ members }) => members);
  return [...peersByOrg.values()].flatMap(({ peers }) => peers.map(readPeer));
}

export function discoverConfig(access: PeerAccess, channel: string): Promise<ConfigResult> {
  return ask(access, { channel, configQuery: {} }, ({ configResult }) => configResult);
}

/** Who must endorse a transaction that makes these calls, the invoked chaincode's first. */
export async function discoverEndorsers(
  access: PeerAccess,
  channel: string,
  chaincodes: Init<ChaincodeCall>[],
): Promise<DiscoveredEndorsers> {
  const query = { channel, ccQuery: { interests: [{ chaincodes }] } };
  const found = await ask(access, query, ({ ccQueryRes }) => ccQueryRes?.content[0]);
  const groups = [...found.endorsersByGroups];
  return {
    chaincode: found.chaincode,
    groups: new Map(groups.map(([name, { peers }]) => [name, peers.map(readPeer)])),
    layouts: found.layouts.map(({ quantitiesByGroup }) => quantitiesByGroup),
  };
}

async function ask<T>(
  { signer, peer }: PeerAccess,
  query: Init<Query>,
  pick: (result: QueryResult) => T | undefined,
): Promise<T> {
  const payload = Request.encode({
    authentication: { clientIdentity: signer.serialized, clientTlsCertHash: tlsCertHashOf(peer) },
    queries: [query],
  });
  const request = { payload, signature: signer.sign(payload) };
  const { results } = await withConnection(peer, (client) =>
    client.unary(DiscoveryService.discover, request, { timeoutMs: TIMEOUT_MS }),
  );
  const [result] = results;
  if (result?.error) throw new QueryRefusedError(result.error.content);
  const answer = result && pick(result);
  if (answer === undefined)
    throw new Error(`${peer.address} did not answer the query that was put`);
  return answer;
}

function readPeer({ identity, membershipInfo, stateInfo }: Peer): DiscoveredPeer {
  const { mspid, idBytes } = SerializedIdentity.decode(identity);
  const properties = open(stateInfo)?.stateInfo?.properties;
  return {
    mspId: mspid,
    endpoint: open(membershipInfo)?.aliveMsg?.membership?.endpoint ?? '',
    certificate: idBytes.toString(),
    height: properties?.ledgerHeight ?? 0n,
    chaincodes: properties?.chaincodes.map(({ name }) => name) ?? [],
    versions: new Map(properties?.chaincodes.map(({ name, version }) => [name, version])),
  };
}

function open(envelope: Envelope | undefined): GossipMessage | undefined {
  return envelope && unlessMalformed(() => GossipMessage.decode(envelope.payload));
}
