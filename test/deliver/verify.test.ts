import { describe, expect, it } from 'vitest';
import { BadBlockError, verifyLoneHeader, verifyNextBlock } from '../../src/deliver/verify.js';
import {
  blockHeaderBytes,
  blockHeaderHash,
  buildBlock,
  type WholeBlock,
} from '../../src/wire/block.js';
import {
  Envelope,
  IdentifierHeader,
  Metadata,
  OrdererBlockMetadata,
  SignatureHeader,
} from '../../src/wire/pb/common.js';
import { SerializedIdentity } from '../../src/wire/pb/msp.js';
import type { Signer } from '../../src/wire/signing.js';
import { channelWith, ordererOrg, org1, transaction } from '../support/orderer.js';

const { config, genesis } = channelWith();
const tip = { config, height: 1n, previousHash: blockHeaderHash(genesis.header) };
const [first, second] = [Envelope.encode(transaction('a')), Envelope.encode(transaction('b'))];

/** Adds a signature, which names its signer in full unless given a consenter's number. */
function sign(block: WholeBlock, signer: Signer = ordererOrg.orderer, identifier?: number) {
  const name =
    identifier === undefined
      ? { signatureHeader: SignatureHeader.encode({ creator: signer.serialized }) }
      : { identifierHeader: IdentifierHeader.encode({ identifier }) };
  const value = Buffer.from('value');
  const signature = signer.sign(
    Buffer.concat([
      value,
      name.signatureHeader ?? name.identifierHeader,
      blockHeaderBytes(block.header),
    ]),
  );
  const { signatures } = Metadata.decode(block.metadata.metadata[0] ?? Buffer.of());
  block.metadata.metadata[0] = Metadata.encode({
    value,
    signatures: [...signatures, { ...name, signature }],
  });
  return block;
}

const unsigned = (...data: Buffer[]) => buildBlock(1n, tip.previousHash, data);
const genuine = sign(unsigned(first, second));

/** The signed bytes stay the same, so the signature still holds. */
function withValueMoved() {
  const block = unsigned(first);
  const value = OrdererBlockMetadata.encode({ lastConfig: { index: 7n } });
  const header = SignatureHeader.encode({ creator: ordererOrg.orderer.serialized });
  const signatureHeader = Buffer.concat([value, header]);
  const signature = ordererOrg.orderer.sign(
    Buffer.concat([signatureHeader, blockHeaderBytes(block.header)]),
  );
  block.metadata.metadata[0] = Metadata.encode({ signatures: [{ signatureHeader, signature }] });
  return block;
}

function withSignatures(count: number, valueBytes: number) {
  const block = unsigned(first);
  const signatures = Array.from({ length: count }, () => ({}));
  block.metadata.metadata[0] = Metadata.encode({ value: Buffer.alloc(valueBytes), signatures });
  return block;
}

describe('verifyNextBlock', () => {
  it('moves the tip past a genuine block', () => {
    expect(verifyNextBlock(tip, genuine)).toEqual({
      config,
      height: 2n,
      previousHash: blockHeaderHash(genuine.header),
    });
  });

  it.each([
    ['its signed value moved into a signature header', withValueMoved(), /not canonically/],
    ['thousands of signatures', withSignatures(5000, 0), /more than 4000 fields/],
    ['a large value for each of many signatures', withSignatures(300, 2 ** 19), /cover more than/],
    ['no header', { ...genuine, header: undefined }, /no header/],
    ['another number', sign(buildBlock(2n, tip.previousHash, [first])), /expected block number 1/],
    ['another parent', sign(buildBlock(1n, Buffer.alloc(32), [first])), /another chain/],
    [
      'another channel',
      sign(
        buildBlock(1n, Buffer.alloc(32), [Envelope.encode(transaction('', org1.client, 'other'))]),
      ),
      /channel "other"/,
    ],
    [
      "another channel's configuration",
      sign(unsigned(...channelWith({ channelId: 'other' }).genesis.data.data)),
      /channel "other"/,
    ],
    ['swapped transactions', { ...genuine, data: { data: [second, first] } }, /data hash/],
    [
      'two transactions joined into one',
      { ...genuine, data: { data: [Buffer.concat([first, second])] } },
      /not canonically/,
    ],
    [
      'a moved boundary',
      {
        ...genuine,
        data: { data: [first.subarray(0, 9), Buffer.concat([first.subarray(9), second])] },
      },
      /not an envelope/,
    ],
    [
      'an unsigned transaction',
      sign(unsigned(Envelope.encode({ payload: first }))),
      /no signature/,
    ],
    ['no transactions', sign(unsigned()), /no transactions/],
    [
      'short metadata',
      { ...genuine, metadata: { metadata: genuine.metadata.metadata.slice(0, 4) } },
      /too few/,
    ],
    ['no signature', unsigned(first), /BlockValidation/],
    ["a peer's signature", sign(unsigned(first), org1.admin), /BlockValidation/],
    [
      "another block's signature",
      { ...unsigned(first), metadata: genuine.metadata },
      /does not verify/,
    ],
    [
      'a numbered signer before V3_0',
      sign(unsigned(first), ordererOrg.orderer, 1),
      /BlockValidation/,
    ],
  ])('refuses a block with %s', (_, block, reason) => {
    expect(() => verifyNextBlock(tip, block)).toThrow(BadBlockError);
    expect(() => verifyNextBlock(tip, block)).toThrow(reason);
  });

  describe('on a BFT channel', () => {
    const signers = [1, 2, 3, 4].map((id) => ordererOrg.enroll('orderer', `node${id}`));
    const consenters = signers.map(({ serialized }, index) => {
      const { mspid: mspId, idBytes: identity } = SerializedIdentity.decode(serialized);
      return { id: index + 1, host: 'node', port: 7050 + index, mspId, identity };
    });
    const bft = channelWith({
      capabilities: ['V3_0'],
      orderer: { consensus: { type: 'BFT', consenters } },
    });
    const verifySignedBy = (...ids: number[]) => {
      const block = ids.reduce((it, id) => sign(it, signers[id - 1], id), unsigned(first));
      return verifyNextBlock({ ...tip, config: bft.config }, block).height;
    };

    /** Consenters 1, 2 and so on each sign the header at their place. */
    const verifyWithHeaders = (...headers: Buffer[]) => {
      const block = unsigned(first);
      const signatures = headers.map((identifierHeader, at) => ({
        identifierHeader,
        signature: signers[at % 4].sign(
          Buffer.concat([identifierHeader, blockHeaderBytes(block.header)]),
        ),
      }));
      block.metadata.metadata[0] = Metadata.encode({ signatures });
      return verifyNextBlock({ ...tip, config: bft.config }, block).height;
    };
    const plain = (identifier: number, nonce?: Buffer) =>
      IdentifierHeader.encode({ identifier, nonce });
    const value = OrdererBlockMetadata.encode({ lastConfig: { index: 7n } });
    const odd = (identifier: number) => Buffer.concat([value, plain(identifier)]);

    it('counts distinct consenters, known by number, towards a quorum', () => {
      expect(verifySignedBy(9, 1, 2, 4)).toBe(2n);
      expect(() => verifySignedBy(1, 2, 2, 9)).toThrow(/BlockValidation/);
    });

    it.each<[string, ...(readonly [signer: number, identifier?: number])[]]>([
      ['too few signatures', [1, 1], [2, 2]],
      ['too few signers named in full', [1], [2]],
      ['one signer twice by number', [1, 1], [2, 2], [2, 2]],
      ['one signer twice in full', [1], [2], [2]],
      ['one signer by number and in full', [1, 1], [2, 2], [2]],
      ["one signer under another's number", [1, 1], [2, 2], [2, 3]],
      ['an orderer that is no consenter', [1, 1], [2, 2], [9]],
    ])('refuses a block, or its header alone, with %s', (_, ...entries) => {
      const block = entries.reduce(
        (it, [by, id]) => sign(it, signers[by - 1], id),
        unsigned(first),
      );
      const header = () => verifyLoneHeader(bft.config, { ...block, data: undefined });
      const whole = () => verifyNextBlock({ ...tip, config: bft.config }, block);
      expect(whole).toThrow(/does not satisfy \/Channel\/Orderer\/BlockValidation/);
      expect(header).toThrow(BadBlockError);
      sign(block, signers[3]);
      expect(whole().height).toBe(2n);
      expect(header()).toBe(block.header);
    });

    it('is not stalled by the header that one faulty consenter chose', () => {
      expect(verifyWithHeaders(plain(1), plain(2), odd(3))).toBe(2n);
      expect(verifyWithHeaders(plain(1), plain(2), plain(3, Buffer.alloc(2 ** 21)))).toBe(2n);
    });

    it('refuses a moved value that only one consenter, and a forgery, vouch for', () => {
      const headers = [odd(1), odd(2), odd(3), plain(4), plain(3)];
      expect(() => verifyWithHeaders(...headers)).toThrow(/not canonically/);
    });
  });
});
