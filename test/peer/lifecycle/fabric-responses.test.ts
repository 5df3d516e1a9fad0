// fabric-responses.json was recorded from two Fabric 3.1.5 peers, one for each organisation, on a
// new channel with one transaction a block. The same proposals must get the same answers here.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  ChaincodeAction,
  ChaincodeInterest,
  ProposalResponsePayload,
} from '../../../src/wire/pb/peer.js';
import { decodeReadWriteSet } from '../../../src/wire/rwset.js';
import { createChannel } from '../../support/channel.js';
import { actionOf, startEndorsingPeer, type EndorsingPeer } from '../../support/endorsing-peer.js';

/** Bytes are in base64. */
interface Exchange {
  title: string;
  peer: 1 | 2;
  channel?: false;
  chaincode: string;
  function: string;
  input?: string;
  transient?: string;
  /** Whether the transaction then became the next block. */
  commit?: true;
  status: number;
  message?: string;
  /** The response's payload, where there is no action to hold it. */
  payload?: string;
  /** The encoded ChaincodeAction: all of the signed payload but the proposal's hash. */
  action?: string;
  interest?: string;
  endorsed?: true;
}

const exchanges = JSON.parse(
  readFileSync(new URL('fabric-responses.json', import.meta.url), 'utf8'),
) as Exchange[];
const bytes = (base64 = '') => Buffer.from(base64, 'base64');

describe('a deployment, step by step, is answered as Fabric answers it', () => {
  const peers: EndorsingPeer[] = [];

  beforeAll(async () => {
    const { orgs, genesis } = createChannel({ channelId: 'trade' });
    for (const org of orgs) peers.push(await startEndorsingPeer(org));
    for (const peer of peers) await peer.channels.join(genesis);
  });
  afterAll(() => Promise.all(peers.map((peer) => peer.stop())));

  function send({ peer, chaincode, input, channel, transient, ...exchange }: Exchange) {
    const args = input === undefined ? [exchange.function] : [exchange.function, bytes(input)];
    return (peers[peer - 1] as EndorsingPeer).call(chaincode, args, {
      channelId: channel === false ? '' : 'trade',
      transient: transient === undefined ? undefined : new Map([['value', Buffer.from(transient)]]),
    });
  }

  test.for(exchanges)('$title', async (fabric) => {
    const answer = await send(fabric);
    if (fabric.commit) for (const peer of peers) await peer.commit(answer);

    // A refusal may go on to say more than Fabric's does.
    const message = fabric.message ?? '';
    expect(answer.response?.message.slice(0, message.length || undefined)).toBe(message);
    expect(answer.response?.status).toBe(fabric.status);
    expect(answer.endorsement !== undefined).toBe(fabric.endorsed === true);
    expect(answer.interest && ChaincodeInterest.encode(answer.interest).toString('base64')).toBe(
      fabric.interest,
    );
    if (fabric.action === undefined) {
      expect(answer.payload).toHaveLength(0);
      expect(answer.response?.payload).toEqual(bytes(fabric.payload));
      return;
    }
    const { results } = ChaincodeAction.decode(bytes(fabric.action));
    expect(decodeReadWriteSet(actionOf(answer).results)).toEqual(decodeReadWriteSet(results));
    if (fabric.endorsed) {
      expect(ProposalResponsePayload.decode(answer.payload).extension).toEqual(
        bytes(fabric.action),
      );
    }
  });
});
