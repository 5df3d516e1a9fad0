// Chains of many files, whose orderer changes on the way.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { verifyChain } from '../../../src/admin/ledger/verify/chain.js';
import { cutBlockFiles, greatestHeight } from '../../../src/ledger/blocks/cut.js';
import { BlockStoreProvider } from '../../../src/ledger/blocks/provider.js';
import { scanFor } from '../../../src/ledger/blocks/scan.js';
import { readLoss } from '../../../src/ledger/repair/lost-blocks.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../../src/runtime/metrics.js';
import { blockHeaderBytes, buildBlock } from '../../../src/wire/block.js';
import { Envelope, Metadata, SignatureHeader } from '../../../src/wire/pb/common.js';
import type { Signer } from '../../../src/wire/signing.js';
import { temporaryFolder } from '../../support/folders.js';
import { channelWith, ordererOrg, stranger, transaction } from '../../support/orderer.js';

const channelId = 'mychannel';
const [former, successor] = [ordererOrg.orderer, stranger.orderer];
const handover = channelWith({ ordererOrg: stranger }).genesis.data.data;
/** Too long for one read, and two to a file. */
const bulky = [Envelope.encode(transaction('x'.repeat(1_100_000)))];

function openStores(dir: string) {
  const quiet = { logger: silentLogger, metrics: disabledMetrics };
  return BlockStoreProvider.open({ dir, index: 'numbers', maxFileBytes: 2_500_000, ...quiet });
}

async function chainOf(...blocks: [Signer, Buffer[]][]) {
  const root = temporaryFolder();
  const stores = await openStores(root);
  const store = await stores.create(channelId, channelWith().genesis);
  for (const [signer, envelopes] of blocks) {
    const block = buildBlock(store.height, store.info.currentBlockHash, envelopes);
    const signatureHeader = SignatureHeader.encode({ creator: signer.serialized });
    const signature = signer.sign(Buffer.concat([signatureHeader, blockHeaderBytes(block.header)]));
    block.metadata.metadata[0] = Metadata.encode({ signatures: [{ signatureHeader, signature }] });
    await store.append(block);
  }
  await stores.close();
  return { root, dir: join(root, 'chains', channelId) };
}

const longChain = () => chainOf(...Array<[Signer, Buffer[]]>(6).fill([former, bulky]));

it('holds each block to the configuration of its time', async () => {
  const sound = await chainOf([former, bulky], [former, handover], [successor, bulky]);
  expect(await verifyChain(sound.dir, { channelId })).toMatchObject({ height: 4n, tornBytes: 0 });
  const early = await chainOf([successor, handover]);
  await expect(verifyChain(early.dir, { channelId })).rejects.toThrow(/block 1: .*BlockValidation/);
  const late = await chainOf([former, handover], [former, bulky]);
  await expect(verifyChain(late.dir, { channelId })).rejects.toThrow(/block 2: .*BlockValidation/);
});

it('names the first block of a file that is gone', async () => {
  const { dir } = await longChain();
  rmSync(join(dir, 'blockfile_000001'));
  await expect(verifyChain(dir, { channelId })).rejects.toThrow('block 3: block 5 is in its place');
});

it('cuts across files, again if need be, and the blocks are not taken for lost', async () => {
  const { root, dir } = await longChain();
  expect(await greatestHeight(dir)).toBe(7n);
  const { start, record } = (await scanFor(dir, 3n)) ?? expect.unreachable();
  const end = { file: start.file, offset: start.offset + record.bytes.length };
  await cutBlockFiles(dir, end);
  await cutBlockFiles(dir, end);
  expect(readdirSync(dir)).not.toContain('blockfile_000002');
  rmSync(join(root, 'index'), { recursive: true });
  const stores = await openStores(root);
  expect((await stores.open(channelId)).height).toBe(4n);
  await stores.close();
  expect(await readLoss(dir)).toBeUndefined();
});
