// State transfer: a peer that has fallen behind asks any peer of the channel for a run of blocks.
import pLimit from 'p-limit';
import type { Identity } from '../../../msp/identity.js';
import { sleep } from '../../../runtime/backoff.js';
import { messageOf } from '../../../wire/errors.js';
import { Block } from '../../../wire/pb/common.js';
import { GossipMessageTag as Tag, type Payload } from '../../../wire/pb/gossip.js';
import { privateDataForPeer } from '../../private-data/disclosure.js';
import type { Received } from '../mesh.js';
import { newNonce, Refusal, sample, unsigned } from '../messages.js';
import { type ChannelContext, listenInChannel } from './context.js';
import { asReader } from './eligibility.js';
import type { BlockFeed } from './feed.js';
import type { ChannelPeer } from './members.js';
import type { Roster } from './roster.js';

/** An answer ends before the block that would take it past this, and the asker goes on from there. */
const MAX_RESPONSE_BYTES = 16 * 1024 * 1024;

/** Answers the channel's readers, one at a time, whether or not this peer itself ever asks. */
export function serveTransfers(context: ChannelContext): void {
  const { channel, settings, logger, signal } = context;
  const { batchSize, channelSize } = settings.state;
  const inTurn = pLimit(1);

  async function answer(request: Received<'stateRequest'>, asker: Identity): Promise<void> {
    const { startSeqNum, endSeqNum } = request.content;
    const payloads: Payload[] = [];
    let bytes = 0;
    for (let seqNum = startSeqNum; seqNum <= endSeqNum; seqNum++) {
      if (signal.aborted || seqNum >= channel.ledger.height) break;
      // An empty answer sends the asker to another peer at once.
      if (seqNum < channel.ledger.firstBlock) break;
      const data = Block.encode(await channel.ledger.getBlock(seqNum));
      const privateData = await privateDataForPeer(channel, seqNum, asker);
      bytes += privateData.reduce((sum, { length }) => sum + length, data.length);
      if (bytes > MAX_RESPONSE_BYTES && payloads.length > 0) break;
      payloads.push({ seqNum, data, privateData });
    }
    const { nonce, channel: name, tag } = request.message;
    request.reply({ nonce, channel: name, tag, stateResponse: { payloads } });
  }

  listenInChannel(context, 'stateRequest', (request) => {
    const { startSeqNum: start, endSeqNum: end } = request.content;
    const asker = asReader(channel.config, request.from);
    if (!asker) throw new Refusal(`it asks for blocks of ${channel.id}, which it may not read`);
    if (start > end || end - start > batchSize) {
      throw new Refusal(
        `it asks for blocks ${start} to ${end}, and peer.gossip.state.batchSize is ${batchSize}`,
      );
    }
    if (inTurn.pendingCount >= channelSize) return;
    inTurn(answer, request, asker).catch((error: unknown) => {
      if (!signal.aborted)
        logger.warn(`Cannot send blocks ${start} to ${end}: ${messageOf(error)}`);
    });
  });
}

/** Every `checkInterval`, fetches what other peers have and this one lacks. */
export async function catchUp(
  context: ChannelContext,
  roster: Roster,
  feed: BlockFeed,
): Promise<void> {
  const { checkInterval, maxRetries } = context.settings.state;
  for (;;) {
    await sleep(checkInterval, context.signal);
    if (context.signal.aborted) return;
    const failed: string[] = [];
    while (failed.length <= maxRetries) {
      const { height } = feed.tip;
      const ahead = roster.others().filter((peer) => peer.height > height);
      const untried = ahead.filter(({ id }) => !failed.includes(id));
      const [source] = sample(untried.length > 0 ? untried : ahead, 1);
      if (!source || !(await fetchFrom(context, source, feed))) break;
      if (feed.tip.height > height) continue;
      failed.push(source.id);
      context.logger.warn(`State transfer did not bring block ${height}`, {
        peer: source.endpoint,
      });
    }
  }
}

/** Returns false once the channel has stopped. */
async function fetchFrom(
  context: ChannelContext,
  source: ChannelPeer,
  feed: BlockFeed,
): Promise<boolean> {
  const payloads = await request(context, source, feed.tip.height);
  for (const { seqNum: number, data, privateData } of payloads) {
    await feed.room();
    if (context.signal.aborted || number > feed.tip.height) break;
    feed.offer({ number, data, privateData, from: source });
    if (feed.tip.height === number) break;
  }
  return !context.signal.aborted;
}

/** Nothing, if no answer comes in time. */
async function request(
  { channel, mesh, settings, signal }: ChannelContext,
  source: ChannelPeer,
  startSeqNum: bigint,
): Promise<Payload[]> {
  const batchEnd = startSeqNum + BigInt(settings.state.batchSize);
  const endSeqNum = batchEnd < source.height ? batchEnd : source.height - 1n;
  const header = { nonce: newNonce(), channel: Buffer.from(channel.id), tag: Tag.CHAN_OR_ORG };
  const answered = new AbortController();
  const stopWaiting = (): void => answered.abort();
  let payloads: Payload[] = [];
  const unsubscribe = mesh.on('stateResponse', ({ message, content, from }) => {
    if (message.nonce !== header.nonce || from.id !== source.id) return;
    payloads = content.payloads;
    stopWaiting();
  });
  signal.addEventListener('abort', stopWaiting);
  mesh.send(unsigned({ ...header, stateRequest: { startSeqNum, endSeqNum } }), [source]);
  await sleep(settings.state.responseTimeout, answered.signal);
  signal.removeEventListener('abort', stopWaiting);
  unsubscribe();
  return payloads;
}
