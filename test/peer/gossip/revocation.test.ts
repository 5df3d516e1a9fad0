import { expect, test } from 'vitest';
import { Block } from '../../../src/wire/pb/common.js';
import { GossipMessageTag as Tag, PullMsgType } from '../../../src/wire/pb/gossip.js';
import { MSPConfig } from '../../../src/wire/pb/msp.js';
import { groupAt, setValue } from '../../support/channel.js';
import { configTransaction } from '../../support/committing-peer.js';
import { CHANNEL, neighbour, orderedBlock, peerAmong } from '../../support/neighbours.js';
import { org1 } from '../../support/orderer.js';

test("a colleague that only the channel's CRL revokes gets no more of its blocks", async () => {
  const [mate, revoked] = [neighbour(org1, 'mate'), neighbour(org1, 'revoked')];
  const { hear, take, others, channel, genesis } = await peerAmong([mate, revoked]);
  for (const peer of [mate, revoked]) await hear(peer, peer.state());
  const msp = MSPConfig.encode(org1.mspConfigWith({ revoked: [revoked.signer] }));
  const update = configTransaction(channel.config, (root) =>
    setValue(groupAt(root, 'Application', 'Org1MSP'), 'MSP', msp),
  );
  const inOrg = { channel: CHANNEL, tag: Tag.CHAN_AND_ORG };
  const payload = { seqNum: 1n, data: Block.encode(orderedBlock(genesis, [update])) };
  await hear(mate, { ...inOrg, dataMsg: { payload } });
  await channel.ledger.waitForHeight(2n);

  await hear(revoked, revoked.state());
  expect(others()).toMatchObject([{ id: mate.id }]);
  const hello = { ...inOrg, hello: { nonce: 1n, msgType: PullMsgType.BLOCK_MSG } };
  for (const asker of [mate, revoked]) await hear(asker, hello);
  expect(take('dataDig')).toMatchObject([{ to: 'mate' }]);
  const stateRequest = { startSeqNum: 0n, endSeqNum: 1n };
  const asked = hear(revoked, { channel: CHANNEL, tag: Tag.CHAN_OR_ORG, stateRequest });
  await expect(asked).rejects.toThrow('may not read');
});
