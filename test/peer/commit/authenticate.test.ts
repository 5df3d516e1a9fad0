import { expect, test } from 'vitest';
import { ChannelConfig } from '../../../src/channel/config.js';
import { inlineVerifier } from '../../../src/crypto/verifier.js';
import { authenticate } from '../../../src/peer/commit/authenticate.js';
import { openTransaction } from '../../../src/peer/commit/open.js';
import { tx } from '../../support/committing-peer.js';
import { channelWith, org1, org2 } from '../../support/orderer.js';

const MIB = 1024 * 1024;

test('many endorsements of a large response are verified a slice at a time', async () => {
  const config = ChannelConfig.fromBlock(channelWith({ channelId: 'mychannel' }).genesis);
  const forged = { serialized: org2.peer.serialized, sign: () => Buffer.of(0) };
  const envelope = tx({
    endorsers: [org1.peer, ...Array(40).fill(forged), org2.peer],
    rwset: { writes: [{ key: 'k', value: Buffer.alloc(MIB) }] },
  });
  const sliceBytes: number[] = [];
  function verifyAll(checks) {
    sliceBytes.push(checks.reduce((sum, { message }) => sum + message.length, 0));
    return inlineVerifier().verifyAll(checks);
  }
  const [result] = await authenticate([openTransaction(envelope).signed], config, { verifyAll });

  expect(result).toMatchObject({
    endorsers: { identities: [{ mspId: org1.mspId }, { mspId: org2.mspId }] },
  });
  expect(sliceBytes.reduce((sum, bytes) => sum + bytes)).toBeGreaterThan(42 * MIB);
  expect(Math.max(...sliceBytes)).toBeLessThan(18 * MIB);
});
