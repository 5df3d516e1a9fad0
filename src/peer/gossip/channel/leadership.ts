// Which peers of an organisation pull blocks from the orderers, and that pulling.
import { pullChain, type PullOptions } from '../../../deliver/pull.js';
import type { ChainTip } from '../../../deliver/verify.js';
import { GossipMessageTag as Tag, type PeerTime } from '../../../wire/pb/gossip.js';
import { ifSignable, isLater, Refusal } from '../messages.js';
import { type ChannelContext, channelGauge, listenInChannel } from './context.js';
import type { Dissemination } from './dissemination.js';
import { Election } from './election.js';
import type { BlockFeed } from './feed.js';
import type { Roster } from './roster.js';

export interface Delivery {
  readonly orderers: Omit<PullOptions, keyof ChainTip | 'signal'>;
  /** Whether a leader passes what it pulls on to its organisation. */
  readonly blockGossipEnabled: boolean;
  /** How long an elected leader retries before it gives way. */
  readonly reconnectTotalTimeThreshold: number;
}

interface Parts {
  readonly roster: Roster;
  readonly feed: BlockFeed;
  readonly dissemination: Dissemination;
  readonly delivery: Delivery;
}

/** Runs until the channel stops. */
export async function takeRole(context: ChannelContext, parts: Parts): Promise<void> {
  const { settings, logger, signal } = context;
  if (settings.useLeaderElection) return leadWhenElected(context, parts);
  parts.dissemination.isLeader = settings.orgLeader;
  if (settings.orgLeader) return lead(parts, signal);
  logger.info('This peer is no leader, and takes its blocks from other peers');
}

/** Ends with `signal`, or once no orderer has served a block for `patienceMs`. */
async function lead(
  { feed, dissemination, delivery }: Parts,
  signal: AbortSignal,
  patienceMs?: number,
): Promise<void> {
  const currentTip = (): ChainTip => feed.tip;
  const pull = { ...delivery.orderers, ...feed.tip, currentTip, patienceMs, signal };
  for await (const { block, tip } of pullChain(pull)) {
    if (delivery.blockGossipEnabled && tip.height > feed.tip.height) dissemination.push(block);
    await feed.append(block, tip);
  }
}

function leadWhenElected(context: ChannelContext, parts: Parts): Promise<void> {
  const { channel, mesh, settings, logger, signal } = context;
  const { roster, feed, dissemination, delivery } = parts;
  const help = 'Whether this peer is the elected leader (1) or a follower (0).';
  const gauge = channelGauge(context, 'gossip_leader_election_leader', help);
  let term: AbortController | undefined;

  async function serveTerm(ended: AbortSignal): Promise<void> {
    logger.info('Elected as a leader, starting delivery service');
    await lead(parts, ended, delivery.reconnectTotalTimeThreshold);
    if (!ended.aborted) {
      logger.warn('No orderer answered within reconnectTotalTimeThreshold: giving up the lead');
      election.giveWay();
    }
    if (!signal.aborted) logger.info('Renounced leadership, stopping delivery service');
  }

  const election = new Election({
    id: mesh.self.id,
    timing: settings.election,
    electorate: () => roster.colleagues().length,
    height: () => feed.tip.height,
    announce(isDeclaration): void {
      const leadershipMsg = { pkiId: mesh.self.pkiId, timestamp: mesh.now(), isDeclaration };
      const message = { channel: Buffer.from(channel.id), tag: Tag.CHAN_AND_ORG, leadershipMsg };
      const envelope = ifSignable(() => mesh.sign(message));
      if (envelope) mesh.send(envelope, roster.colleagues());
    },
    onChange(isLeader): void {
      gauge.set(Number(isLeader));
      dissemination.isLeader = isLeader;
      term?.abort();
      term = isLeader ? new AbortController() : undefined;
      if (term) serveTerm(term.signal).catch((error: unknown) => feed.fail(error));
    },
    signal,
  });
  gauge.set(0);
  signal.addEventListener('abort', () => term?.abort());
  hearColleagues(context, roster, election);
  return election.run();
}

function hearColleagues(context: ChannelContext, roster: Roster, election: Election): void {
  const { mesh } = context;
  const latest = new Map<string, PeerTime>();
  listenInChannel(context, 'leadershipMsg', ({ content, envelope, from }) => {
    const { pkiId, timestamp, isDeclaration } = content;
    const id = pkiId.toString('hex');
    if (from.mspId !== mesh.self.mspId || !roster.colleagues().some((it) => it.id === id)) return;
    const last = latest.get(id);
    if (!timestamp || (last && !isLater(timestamp, last))) return;
    if (!mesh.verify(envelope, id)) throw new Refusal('a leadership message has a bad signature');
    latest.set(id, timestamp);
    election.hear(id, isDeclaration);
  });
}
