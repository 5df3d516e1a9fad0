// The sections of core.yaml that say how peers find each other and what they pass on.
import { MAX_TIMER_MS } from '../runtime/backoff.js';
import type { SettingsReport } from '../runtime/settings/report.js';
import { noEffect, type Values } from '../runtime/settings/schema.js';
import { OBSOLETE } from '../runtime/settings/sections.js';
import {
  address,
  boolean,
  count,
  integer,
  listOf,
  patience,
  timeout,
} from '../runtime/settings/types.js';

/** How many a peer may miss before it counts as dead, unless a timeout is given. */
const MISSED_ANNOUNCEMENTS = 5;

const ELECTION = {
  startupGracePeriod: timeout('15s', 'The longest wait for membership to settle before electing.'),
  membershipSampleInterval: timeout('1s', 'Time between looks at whether it has settled.'),
  leaderAliveThreshold: timeout('10s', 'How long a leader may be silent before it is replaced.'),
  leaderElectionDuration: timeout('5s', 'How long proposals are collected in an election.'),
};

const PRIVATE_DATA = {
  pullRetryThreshold: patience(
    '60s',
    'How long a block waits for its missing private data. 0 is no wait.',
  ),
  transientstoreMaxBlockRetention: count(
    20_000,
    'For how many blocks private data that was never committed is kept.',
  ),
  pushAckTimeout: timeout('3s', 'How long a peer has to acknowledge private data pushed to it.'),
  btlPullMargin: integer(10, 'A block does not wait for data this few blocks from expiry.'),
  reconcileBatchSize: count(10, 'How many blocks one request of reconciliation covers.'),
  reconcileSleepInterval: timeout('1m', 'Time between attempts to fetch missing private data.'),
  reconciliationEnabled: boolean(true, 'Whether missing private data is fetched after commit.'),
  skipPullingInvalidTransactionsDuringCommit: boolean(
    false,
    "Whether invalid transactions' private data goes unasked for at commit.",
  ),
  implicitCollectionDisseminationPolicy: {
    requiredPeerCount: integer(0, "How many peers must acknowledge this organisation's own data."),
    maxPeerCount: integer(1, 'To how many peers it is pushed at most.'),
  },
};

const STATE = {
  enabled: boolean(false, 'Whether a peer that is behind asks other peers for blocks.'),
  checkInterval: timeout('10s', 'Time between looks at whether it is behind.'),
  responseTimeout: timeout('3s', 'How long a peer has to answer with blocks.'),
  batchSize: integer(10, 'How many blocks are asked for at once.', { min: 1 }),
  blockBufferSize: integer(20, 'How many blocks may wait for their turn.', { min: 1 }),
  maxRetries: integer(3, 'How often one request for blocks is repeated.'),
  channelSize: integer(100, "How many other peers' requests for blocks may wait.", { min: 1 }),
};

const BURSTS = noEffect('Messages are passed on at once, not in batches.');

export const GOSSIP = {
  bootstrap: listOf(address('', 'Peers of the same organisation to contact at start.')),
  endpoint: address('', "Where the organisation's own peers reach this one; address when empty."),
  externalEndpoint: address('', 'Where other organisations reach it; hidden from them when empty.'),
  orgLeader: boolean(true, 'Whether this peer always pulls blocks from the orderers.'),
  useLeaderElection: boolean(false, "Whether the organisation's peers elect one to do so."),
  election: ELECTION,
  aliveTimeInterval: timeout('5s', 'Time between announcements that this peer is alive.'),
  aliveExpirationTimeout: timeout(
    '25s',
    'How long a peer may be silent before it counts as dead; five intervals unless given.',
  ),
  reconnectInterval: timeout(
    '25s',
    'Time between attempts to reach dead peers; the expiration timeout unless given.',
  ),
  maxConnectionAttempts: count(120, 'How often a bootstrap or anchor peer is tried.'),
  msgExpirationFactor: count(20, 'After how many expiration timeouts a dead peer is forgotten.'),
  membershipTrackerInterval: timeout('5s', "Time between reports of changes in a channel's peers."),
  dialTimeout: timeout('3s', 'How long to wait to connect to a peer.'),
  connTimeout: timeout('2s', 'How long a peer has to finish the handshake.'),
  recvBuffSize: noEffect('HTTP/2 flow control holds back a peer that sends too fast.'),
  sendBuffSize: count(200, 'How many messages to one peer may wait to be sent.'),
  propagatePeerNum: count(3, 'To how many peers a message is pushed.'),
  propagateIterations: noEffect('A message is pushed once; peers that miss it pull it.'),
  maxPropagationBurstSize: BURSTS,
  maxPropagationBurstLatency: BURSTS,
  pullInterval: timeout('4s', 'Time between rounds of pulling identities and blocks.'),
  pullPeerNum: count(3, 'How many peers a round asks.'),
  digestWaitTime: timeout('1s', 'How long a round waits to hear what they have.'),
  requestWaitTime: noEffect('A pulling peer is answered whenever it asks.'),
  responseWaitTime: timeout('2s', 'How long a round waits for what it asked for.'),
  maxBlockCountToStore: count(10, 'How many recent blocks are offered to pulling peers.'),
  publishCertPeriod: timeout('10s', 'For how long after start announcements carry the identity.'),
  publishStateInfoInterval: timeout('4s', "Time between announcements of a channel's height."),
  requestStateInfoInterval: timeout('4s', "Time between requests for other peers' heights."),
  stateInfoRetentionInterval: noEffect('Fabric does not read it either.'),
  skipBlockVerification: noEffect('Every block is verified.'),
  nonBlockingCommitMode: noEffect('Blocks from the orderers always wait for room.'),
  skipHandshake: OBSOLETE,
  ignoreSecurity: OBSOLETE,
  pvtData: PRIVATE_DATA,
  state: STATE,
};

export const DISCOVERY = {
  enabled: boolean(true, 'Whether the Discovery service is served.'),
  orgMembersAllowedAccess: boolean(
    false,
    "Whether the organisation's members, and not only its admins, may ask outside a channel.",
  ),
  authCacheEnabled: boolean(true, 'Whether verdicts on signed requests are remembered.'),
  authCacheMaxSize: integer(1000, 'How many are remembered for each channel.'),
  authCachePurgeRetentionRatio: noEffect('The verdict used least recently is forgotten first.'),
};

const ELIGIBILITY = noEffect('No records are rewritten when a collection gains a member.');

export const PRIVATE_DATA_STORE = {
  purgeInterval: noEffect("Expired and purged data is deleted by its block's own commit."),
  deprioritizedDataReconcilerInterval: timeout(
    '60m',
    'The longest time between attempts to fetch private data that no peer had.',
  ),
  purgedKeyAuditLogging: noEffect('Private keys are never logged.'),
  collElgProcMaxDbBatchSize: ELIGIBILITY,
  collElgProcDbBatchesInterval: ELIGIBILITY,
};

type GossipSettings = Values<typeof GOSSIP>;

/** Refuses settings that contradict each other, and derives the defaults that follow others. */
export function completedGossip(
  gossip: GossipSettings,
  { origins }: SettingsReport,
): GossipSettings {
  const isGiven = (key: keyof GossipSettings): boolean => origins.has(`peer.gossip.${key}`);
  if (gossip.useLeaderElection && gossip.orgLeader && isGiven('orgLeader')) {
    throw new Error(
      'peer.gossip.orgLeader and peer.gossip.useLeaderElection are both true, but a leader is ' +
        'either fixed or elected; set one of them to false',
    );
  }
  const { requiredPeerCount, maxPeerCount } = gossip.pvtData.implicitCollectionDisseminationPolicy;
  if (maxPeerCount < requiredPeerCount) {
    throw new Error(
      `peer.gossip.pvtData.implicitCollectionDisseminationPolicy.maxPeerCount (${maxPeerCount}) ` +
        `cannot be less than requiredPeerCount (${requiredPeerCount}); raise it`,
    );
  }
  const aliveExpirationTimeout = isGiven('aliveExpirationTimeout')
    ? gossip.aliveExpirationTimeout
    : Math.min(MISSED_ANNOUNCEMENTS * gossip.aliveTimeInterval, MAX_TIMER_MS);
  return {
    ...gossip,
    orgLeader: gossip.orgLeader && !gossip.useLeaderElection,
    aliveExpirationTimeout,
    reconnectInterval: isGiven('reconnectInterval')
      ? gossip.reconnectInterval
      : aliveExpirationTimeout,
  };
}
