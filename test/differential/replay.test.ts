// fabric-codes.json holds what Fabric 3.1 made of one seed. After a change to the generator:
// npm run differential -- --fabric DIR --transactions 1500 --record test/differential/fabric-codes.json
// old-channels/fabric-codes.json holds what Fabric 2.5 made of a run for each --from in it.
import { describe, expect, test } from 'vitest';
import { peerSettings } from '../../src/peer/settings.js';
import { channelWithChaincode, tx } from '../support/committing-peer.js';
import { temporaryFolder } from '../support/folders.js';
import { org1, org2 } from '../support/orderer.js';
import { put } from '../support/transactions.js';
import { commitGenerated, disagreements, type Run } from './compare.js';
import recording from './fabric-codes.json' with { type: 'json' };
import oldRecordings from './old-channels/fabric-codes.json' with { type: 'json' };

async function replay({ blocks, ...run }: Omit<Run, 'folder'> & typeof recording) {
  let count = 0;
  for await (const outcome of commitGenerated({ ...run, folder: temporaryFolder() })) {
    const { codes, commitHash } = blocks[count++];
    expect(outcome.transactions).toHaveLength(codes.length / 2);
    expect(disagreements(outcome, { codes: Buffer.from(codes, 'hex'), commitHash })).toEqual([]);
  }
  expect(count).toBe(blocks.length);
}

test('generated transactions get the codes and commit hashes that Fabric gave them', () =>
  replay(recording));

test.for(Object.keys(oldRecordings))('so do those of a channel that starts at %s', (from) =>
  replay({ ...oldRecordings[from], from }),
);

describe('what the comparison has found', () => {
  // Fabric asks its local MSP, so its code depends on whose peer it is.
  test('a transaction that names no channel has a bad creator, whatever its organisation', async () => {
    const { commit } = await channelWithChaincode();
    const spoil = { channelHeader: { channelId: '', txId: '' } };
    const codes = await commit(...[org1, org2].map(({ client }) => tx({ client, spoil })));
    expect(codes).toEqual(['BAD_CREATOR_SIGNATURE', 'BAD_CREATOR_SIGNATURE']);
  });

  // Fabric 2.5 takes it as present and empty, and gives INVALID_CHAINCODE.
  test('a chaincode ID of the wrong wire type is absent, as in Fabric 3.1', async () => {
    const { commit } = await channelWithChaincode();
    const mangle = { action: () => Buffer.of(0x20, 0) };
    expect(await commit(tx({ mangle }))).toEqual(['INVALID_OTHER_REASON']);
  });

  // Fabric panics.
  test('metadata for a key that the block has deleted leaves the key absent', async () => {
    const { commit } = await channelWithChaincode();
    await commit(tx({ rwset: put('a') }));
    const rwsets = [
      { writes: [{ key: 'a', isDelete: true }] },
      { metadataWrites: [{ key: 'a', entries: [{ name: 'note' }] }] },
    ];
    expect(await commit(...rwsets.map((rwset) => tx({ rwset })))).toEqual(['VALID', 'VALID']);
    expect(await commit(tx({ rwset: { reads: [{ key: 'a' }] } }))).toEqual(['VALID']);
  });

  test('a pullRetryThreshold of zero means not to wait for private data', () => {
    const given = { peer: { gossip: { pvtData: { pullRetryThreshold: '0s' } } } };
    expect(peerSettings(given, '/').peer.gossip.pvtData.pullRetryThreshold).toBe(0);
  });
});
