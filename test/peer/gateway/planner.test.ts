import { expect, it } from 'vitest';
import type { PeerChannel } from '../../../src/peer/channel.js';
import { Layouts } from '../../../src/peer/discovery/layouts.js';
import type { Quorum } from '../../../src/peer/gateway/canvass.js';
import { Planner } from '../../../src/peer/gateway/planner.js';
import type { ChannelPeer } from '../../../src/peer/gossip/channel/members.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { buildProposal } from '../../../src/wire/proposal.js';

/** Peers by name and height. The first is this one, and a name's letter is its organisation. */
function planner(heights: Record<string, number>, transient?: Map<string, Buffer>) {
  const [self, ...others] = Object.entries(heights).map(([id, height], at) => {
    const peer = { id, isSelf: at === 0, mspId: id[0], endpoint: id, height: BigInt(height) };
    return { ...peer, chaincodes: [{ name: 'cc' }] } as ChannelPeer;
  });
  const request = { channelId: 'c', chaincodeName: 'cc', args: [], transient };
  const proposal = buildProposal(request, { serialized: EMPTY, sign: () => EMPTY });
  const members = { self: () => self, others: () => others };
  return new Planner(proposal, { id: 'c' } as PeerChannel, members, new Layouts());
}

const order = ({ peers }: Quorum) => peers.map(({ id }) => id);

it('prefers the highest ledger, and this peer among equals', async () => {
  const heights = { a0: 5, a1: 5, a2: 6, a3: 4, b0: 7, b1: 9 };
  expect(order(await planner(heights).firstEndorser())).toEqual(['a2', 'a0', 'a1', 'a3']);
  expect(order(planner(heights).namedEndorsers(['b']))).toEqual(['b1', 'b0']);
});

it('evaluates in its own organisation first, and only there if there is transient data', () => {
  const heights = { a0: 5, b0: 7, c0: 9 };
  expect(order(planner(heights).evaluator([]))).toEqual(['a0', 'c0', 'b0']);
  const secretive = planner(heights, new Map([['secret', EMPTY]]));
  expect(order(secretive.evaluator([]))).toEqual(['a0']);
  expect(order(secretive.evaluator(['b']))).toEqual(['b0']);
});
