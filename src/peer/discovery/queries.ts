// The answers to the four kinds of query, for a client that has been admitted.
import { setImmediate } from 'node:timers/promises';
import {
  type EndorsementDescriptor,
  type Peer,
  type PeerMembershipResult,
  type Query,
  QueryResult,
} from '../../wire/pb/discovery.js';
import type { ChaincodeInterest } from '../../wire/pb/peer.js';
import type { PeerChannel } from '../channel.js';
import type { ChannelMembers, ChannelPeer } from '../gossip/channel/members.js';
import type { Member, Mesh } from '../gossip/mesh.js';
import { configResult } from './config.js';
import { NoLayoutError } from './demands.js';
import type { Layouts } from './layouts.js';

const UNKNOWN_TYPE = 'unknown or missing request type';

export function failure(content: string): QueryResult {
  return QueryResult.create({ error: { content } });
}

export function answerLocal(query: Query, mesh: Pick<Mesh, 'self' | 'members'>): QueryResult {
  if (!query.localPeers) return failure(`${UNKNOWN_TYPE}: this query needs a channel`);
  const members = byOrganization([...mesh.members(), mesh.self], (member) => ({
    identity: member.serializedIdentity,
    membershipInfo: member.aliveEnvelope,
    stateInfo: undefined,
  }));
  return { ...QueryResult.create(), members };
}

export async function answerOnChannel(
  { configQuery, peerQuery, ccQuery }: Query,
  channel: PeerChannel,
  members: ChannelMembers,
  layouts: Layouts,
  signal: AbortSignal,
): Promise<QueryResult> {
  const result = QueryResult.create();
  if (configQuery) return { ...result, configResult: configResult(channel.config) };
  const peers = [...members.others(), members.self()];
  try {
    if (peerQuery) {
      const { filter } = peerQuery;
      const chosen = filter ? (await layouts.eligible(channel, peers, filter)).peers : peers;
      return { ...result, members: byOrganization(chosen, toPeer) };
    }
    if (!ccQuery) return failure(UNKNOWN_TYPE);
    const flaw = flawOf(ccQuery.interests);
    if (flaw !== undefined) return failure(flaw);
    const content: EndorsementDescriptor[] = [];
    for (const interest of ccQuery.interests) {
      if (content.length > 0) await setImmediate();
      signal.throwIfAborted();
      content.push(await describe(interest, channel, peers, layouts));
    }
    return { ...result, ccQueryRes: { content } };
  } catch (error) {
    if (error instanceof NoLayoutError) return failure(error.message);
    throw error;
  }
}

function flawOf(interests: readonly ChaincodeInterest[]): string | undefined {
  if (interests.length === 0) return 'chaincode query must have at least one chaincode interest';
  for (const { chaincodes } of interests) {
    if (chaincodes.length === 0) return 'chaincode interest must contain at least one chaincode';
    if (chaincodes.some(({ name }) => !name)) return 'chaincode name in interest cannot be empty';
  }
  return undefined;
}

async function describe(
  interest: ChaincodeInterest,
  channel: PeerChannel,
  peers: readonly ChannelPeer[],
  layouts: Layouts,
): Promise<EndorsementDescriptor> {
  const chaincode = interest.chaincodes[0]?.name ?? '';
  const plan = await layouts.plan(channel, peers, interest).catch((error: unknown) => {
    if (!(error instanceof NoLayoutError)) throw error;
    const subject = `chaincodes:{name:${JSON.stringify(chaincode)}}`;
    throw new NoLayoutError(`failed constructing descriptor for ${subject}: ${error.message}`);
  });
  return {
    chaincode,
    endorsersByGroups: new Map(
      plan.groups.map((group, index) => [`G${index}`, { peers: group.map(toPeer) }]),
    ),
    layouts: plan.layouts.map((layout) => ({
      quantitiesByGroup: new Map([...layout].map(([group, count]) => [`G${group}`, count])),
    })),
  };
}

function toPeer({ serializedIdentity, aliveEnvelope, stateEnvelope }: ChannelPeer): Peer {
  return {
    identity: serializedIdentity,
    membershipInfo: aliveEnvelope,
    stateInfo: stateEnvelope(),
  };
}

/** A peer without an external endpoint is left out, even for its own organisation's clients. */
function byOrganization<T extends Member | ChannelPeer>(
  members: readonly T[],
  convert: (member: T) => Peer,
): PeerMembershipResult {
  const peersByOrg: PeerMembershipResult['peersByOrg'] = new Map();
  for (const member of members.filter(({ externalEndpoint }) => externalEndpoint !== '')) {
    const { peers = [] } = peersByOrg.get(member.mspId) ?? {};
    peersByOrg.set(member.mspId, { peers: [...peers, convert(member)] });
  }
  return { peersByOrg };
}
