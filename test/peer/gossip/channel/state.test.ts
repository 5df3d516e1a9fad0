import { describe, expect, it } from 'vitest';
import { channelMac } from '../../../../src/peer/gossip/channel/eligibility.js';
import { Block } from '../../../../src/wire/pb/common.js';
import { GossipMessage, GossipMessageTag as Tag } from '../../../../src/wire/pb/gossip.js';
import { groupAt, setValue } from '../../../support/channel.js';
import { configTransaction } from '../../../support/committing-peer.js';
import { CHANNEL, neighbour, orderedBlock, peerAmong } from '../../../support/neighbours.js';
import { org1, org2, stranger } from '../../../support/orderer.js';
import { MSPConfig } from '../../../../src/wire/pb/msp.js';

const mate = neighbour(org1, 'mate');
const hidden = neighbour(org1, 'hidden', { external: false });
const foreign = neighbour(org2, 'foreign');
const outsider = neighbour(stranger, 'outsider');
const everyone = [mate, hidden, foreign, outsider];
const recipients = (sent) => sent.map(({ to }) => to).sort();

describe('channel state', () => {
  it('keeps the latest that each reader signed, until it leaves', async () => {
    const { hear, others } = await peerAmong(everyone);
    const stale = foreign.state({ ledgerHeight: 3n });
    await hear(mate, foreign.state({ ledgerHeight: 7n, chaincodes: [{ name: 'a' }] }));
    await hear(mate, stale);
    await hear(mate, outsider.state());
    await hear(outsider, mate.state());
    await expect(hear(mate, hidden.state({}, 'mychannel', mate.signer))).rejects.toThrow(
      /signature/,
    );
    expect(others()).toMatchObject([{ id: foreign.id, height: 7n, chaincodes: [{ name: 'a' }] }]);
    await hear(foreign, foreign.state({ leftChannel: true }));
    expect(others()).toEqual([]);
  });

  it('refuses a state of another channel inside a snapshot', async () => {
    const { hear, others } = await peerAmong(everyone);
    const stateSnapshot = { elements: [mate.state(), foreign.state({}, 'other')] };
    const snapshot = { channel: CHANNEL, tag: Tag.CHAN_OR_ORG, stateSnapshot };
    await expect(hear(mate, snapshot)).rejects.toThrow(/another channel/);
    expect(others()).toMatchObject([{ id: mate.id }]);
  });

  it('passes news on once, and keeps a peer with no external endpoint inside', async () => {
    const { hear, take } = await peerAmong(everyone);
    take('stateInfo');
    const news = mate.state();
    await hear(mate, news);
    await hear(hidden, news);
    expect(recipients(take('stateInfo'))).toEqual(['foreign', 'hidden']);
    await hear(hidden, hidden.state());
    expect(recipients(take('stateInfo'))).toEqual(['mate']);
  });

  it('relays the states of other channels inside the organisation only', async () => {
    const { hear, take } = await peerAmong(everyone);
    take('stateInfo');
    const news = mate.state({}, 'other');
    await hear(mate, news);
    await hear(mate, news);
    await hear(foreign, foreign.state({}, 'other'));
    expect(recipients(take('stateInfo'))).toEqual(['hidden']);
  });

  it('answers a request for a snapshot with what the asker may know', async () => {
    const { hear, take, self } = await peerAmong(everyone);
    for (const peer of [mate, hidden, foreign]) await hear(peer, peer.state());
    const ask = async (from, as = from) => {
      const stateInfoPullReq = { channelMAC: channelMac(as.pkiId, 'mychannel') };
      await hear(from, { tag: Tag.CHAN_OR_ORG, stateInfoPullReq });
      return take('stateSnapshot')[0]?.elements.map(({ payload }) =>
        GossipMessage.decode(payload).stateInfo?.pkiId.toString('hex'),
      );
    };
    expect(await ask(mate)).toEqual([self.id, hidden.id, foreign.id]);
    expect(await ask(foreign)).toEqual([self.id, mate.id]);
    expect(await ask(outsider)).toBeUndefined();
    expect(await ask(foreign, mate)).toBeUndefined();
  });

  it('publishes a change of chaincodes at once, and that it has left when it stops', async () => {
    const self = neighbour(org1, 'self', { external: false });
    const { spread, take, channels } = await peerAmong([mate, foreign], {}, self);
    take('stateInfo');
    const chaincodes = [{ name: 'assets', version: '2' }];
    spread.advertise('mychannel', chaincodes);
    expect(take('stateInfo')).toMatchObject([
      { to: 'mate', properties: { ledgerHeight: 1n, chaincodes, leftChannel: false } },
    ]);
    await channels.stop();
    expect(take('stateInfo')).toMatchObject([{ to: 'mate', properties: { leftChannel: true } }]);
    expect(spread.membersOf('mychannel')).toBeUndefined();
  });

  it('drops a peer that a new configuration revokes, and tells it no more', async () => {
    const { hear, take, others, channel, genesis } = await peerAmong(everyone);
    for (const peer of [mate, foreign]) await hear(peer, peer.state());
    const msp = MSPConfig.encode(org2.mspConfigWith({ revoked: [foreign.signer] }));
    const update = configTransaction(channel.config, (root) =>
      setValue(groupAt(root, 'Application', 'Org2MSP'), 'MSP', msp),
    );
    const payload = { seqNum: 1n, data: Block.encode(orderedBlock(genesis, [update])) };
    await hear(mate, { channel: CHANNEL, tag: Tag.CHAN_AND_ORG, dataMsg: { payload } });
    await channel.ledger.waitForHeight(2n);
    await hear(mate, foreign.state());
    expect(others()).toMatchObject([{ id: mate.id }]);
    take('stateInfo');
    await hear(mate, mate.state());
    expect(recipients(take('stateInfo'))).toEqual(['hidden']);
    const stateInfoPullReq = { channelMAC: channelMac(foreign.pkiId, 'mychannel') };
    await hear(foreign, { tag: Tag.CHAN_OR_ORG, stateInfoPullReq });
    expect(take('stateSnapshot')).toEqual([]);
  });

  it('refuses a state too large to keep', async () => {
    const { hear } = await peerAmong(everyone);
    const state = mate.state({ chaincodes: [{ name: 'a'.repeat(2 ** 20) }] });
    await expect(hear(mate, state)).rejects.toThrow(/larger than/);
  });

  it('offers no chaincode of its own where the channel refuses it', async () => {
    const { spread } = await peerAmong([], {}, outsider);
    spread.advertise('mychannel', [{ name: 'assets', version: '1' }]);
    expect(spread.membersOf('mychannel')?.self().chaincodes).toEqual([]);
  });
});
