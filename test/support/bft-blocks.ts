import { blockHeaderBytes, type WholeBlock } from '../../src/wire/block.js';
import { IdentifierHeader, Metadata, OrdererBlockMetadata } from '../../src/wire/pb/common.js';
import { SerializedIdentity } from '../../src/wire/pb/msp.js';
import type { ChannelOptions } from './channel.js';
import { channelWith, ordererOrg } from './orderer.js';

/** A BFT channel whose consenters are played by the test. Their numbers begin at 1. */
export function bftChannel(size: number, options: ChannelOptions = {}) {
  const signers = Array.from({ length: size }, (_, at) => ordererOrg.enroll('orderer', `n${at}`));
  const consenters = signers.map(({ serialized }, at) => {
    const { mspid: mspId, idBytes: identity } = SerializedIdentity.decode(serialized);
    return { id: at + 1, host: 'node', port: 7050 + at, mspId, identity };
  });
  const orderer = { consensus: { type: 'BFT' as const, consenters } };
  const channel = channelWith({ capabilities: ['V3_0'], orderer, ...options });

  /** A copy of the block, with the signatures of these consenters and no others. */
  function signed(block: WholeBlock, ...ids: number[]): WholeBlock {
    const value = OrdererBlockMetadata.encode({ lastConfig: { index: 0n } });
    const signatures = ids.map((identifier, at) => {
      const identifierHeader = IdentifierHeader.encode({ identifier, nonce: Buffer.of(at) });
      const message = Buffer.concat([value, identifierHeader, blockHeaderBytes(block.header)]);
      return { identifierHeader, signature: signers[identifier - 1].sign(message) };
    });
    const slots = [Metadata.encode({ value, signatures }), ...block.metadata.metadata.slice(1)];
    return { ...block, metadata: { metadata: slots } };
  }
  return { ...channel, signers, signed };
}
