// A channel and one signed block of it, as seeds.
import { blockHeaderBytes, buildBlock } from '../../../src/wire/block.js';
import { Metadata, SignatureHeader } from '../../../src/wire/pb/common.js';
import { newSignatureHeader } from '../../../src/wire/signing.js';
import { createChannel } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';
import { craftTransaction, keyPolicy, put } from '../../support/transactions.js';
import { POLICY, bytes } from './shapes.js';

export const org = createOrganization('Org1MSP');
export const { config, genesis, ordererOrg } = createChannel({ orgs: [org] });
export const version = { blockNum: 1n, txNum: 2n };
export const transaction = craftTransaction({
  client: org.client,
  endorsers: [org.peer],
  rwset: {
    ...put('a', 'b'),
    reads: [{ key: 'a', version }],
    rangeQueriesInfo: [{ startKey: 'a', endKey: 'c', rawReads: { kvReads: [{ key: 'b' }] } }],
    metadataWrites: [{ key: 'a', entries: keyPolicy(POLICY) }],
    collections: { secrets: { hashedWrites: [{ keyHash: bytes('k'), valueHash: bytes('v') }] } },
  },
});
export const block = buildBlock(1n, Buffer.alloc(32, 1), [transaction]);
const signatureHeader = SignatureHeader.encode(newSignatureHeader(ordererOrg.orderer));
export const signature = ordererOrg.orderer.sign(
  Buffer.concat([signatureHeader, blockHeaderBytes(block.header)]),
);
block.metadata.metadata[0] = Metadata.encode({ signatures: [{ signatureHeader, signature }] });
block.metadata.metadata[2] = Buffer.of(0);
