import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeBareEnvelope, encodeBlock, encodeBlockResponse } from '../../src/wire/bulk.js';
import { Block, Envelope } from '../../src/wire/pb/common.js';
import { DeliverResponse as OrdererResponse } from '../../src/wire/pb/orderer.js';
import { DeliverResponse as PeerResponse } from '../../src/wire/pb/peer.js';

const RUNS = { seed: 1, numRuns: 200 };
const bytes = fc
  .tuple(fc.constantFrom(0, 1, 125, 126, 127, 128, 16_383, 16_384), fc.nat(255))
  .map(([size, fill]) => Buffer.alloc(size, fill));
const list = fc.array(bytes, { maxLength: 4 });
const optional = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
const unknownFields = fc.constantFrom(undefined, Buffer.of(0x78, 1));
const blocks = fc.record({
  header: optional(
    fc.record({ number: fc.bigInt(0n, 2n ** 64n - 1n), previousHash: bytes, dataHash: bytes }),
  ),
  data: optional(fc.record({ data: list, unknownFields })),
  metadata: optional(fc.record({ metadata: list })),
  unknownFields,
});

test('an envelope has the bytes that its codec gives', () => {
  const property = fc.property(fc.record({ payload: bytes, signature: bytes }), (envelope) => {
    expect(encodeBareEnvelope(envelope).equals(Envelope.encode(envelope))).toBe(true);
  });
  fc.assert(property, RUNS);
});

test('a block has the bytes that its codec gives, alone and in a response', () => {
  const property = fc.property(blocks, (block) => {
    expect(encodeBlock(block).equals(Block.encode(block))).toBe(true);
    for (const response of [OrdererResponse, PeerResponse]) {
      expect(encodeBlockResponse(block).equals(response.encode({ block }))).toBe(true);
    }
  });
  fc.assert(property, RUNS);
});
