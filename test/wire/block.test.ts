import { expect, test } from 'vitest';
import {
  blockHeaderHash,
  buildBlock,
  decodeBlock,
  isConfigBlock,
  lastConfigIndex,
  setMetadataSlot,
} from '../../src/wire/block.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import {
  Block,
  BlockMetadataIndex,
  Envelope,
  HeaderType,
  LastConfig,
  Metadata,
  OrdererBlockMetadata,
} from '../../src/wire/pb/common.js';

// Recorded from Fabric.
test.each([
  [0n, 32, '48ee5465372625f0dd4423b11bea48e2046bc641e87cb725acd138f74de45c12'],
  [127n, 32, 'd65f891abeeabe724b6892bf38cb1330454555f523b3eb88f5c7041030627fd0'],
  [128n, 300, '935363897b59fe7a1b0abca68d067ccff4f44471b57775c7616a8c205c363251'],
  [2n ** 64n - 1n, 32, '04ef0f8d995f7f46582885653b0c2a342bda707322a5e29aed1a267dea42711d'],
])('the hash of header %d', (number, length, expected) => {
  const header = { number, previousHash: Buffer.alloc(length, 1), dataHash: Buffer.alloc(32, 2) };
  expect(blockHeaderHash(header).toString('hex')).toBe(expected);
});

test('the last configuration is read from the signed metadata, or else from its old slot', () => {
  const block = buildBlock(9n, EMPTY, []);
  const old = Metadata.encode({ value: LastConfig.encode({ index: 3n }) });
  setMetadataSlot(block, BlockMetadataIndex.LAST_CONFIG, old);
  expect(lastConfigIndex(block)).toBe(3n);
  const value = OrdererBlockMetadata.encode({ lastConfig: { index: 5n } });
  setMetadataSlot(block, BlockMetadataIndex.SIGNATURES, Metadata.encode({ value }));
  expect(lastConfigIndex(block)).toBe(5n);
});

test('only a block that opens with a CONFIG envelope is a configuration block', () => {
  const ofType = (type) => Envelope.encode(buildEnvelope({ type }, EMPTY));
  const contents = [
    [ofType(HeaderType.CONFIG)],
    [ofType(HeaderType.MESSAGE)],
    [Buffer.of(0xff)],
    [],
  ];
  expect(contents.map((it) => isConfigBlock(buildBlock(0n, EMPTY, it)))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

test('a block without a part is refused by name', () => {
  expect(() => decodeBlock(Block.encode({ header: {}, metadata: {} }))).toThrow('no data');
});
