import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BlockFiles, BlockWriter, START } from '../../src/ledger/blocks/files.js';
import { readLastConfigBlock } from '../../src/ledger/blocks/last-config.js';
import { encodeRecord } from '../../src/ledger/blocks/record.js';
import { buildBlock } from '../../src/wire/block.js';
import { Metadata, OrdererBlockMetadata } from '../../src/wire/pb/common.js';
import { temporaryFolder } from '../support/folders.js';

function recordOf(number: bigint, index: bigint) {
  const { header, data } = buildBlock(number, Buffer.alloc(32), [Buffer.alloc(100)]);
  const value = OrdererBlockMetadata.encode({ lastConfig: { index } });
  return encodeRecord(header, data.data, [Metadata.encode({ value })]);
}

test.each([1, 400, 1e6])('finds the last config block among files of %i bytes', async (size) => {
  const files = new BlockFiles(temporaryFolder());
  expect(await readLastConfigBlock(files.dir)).toBeUndefined();
  const writer = new BlockWriter(files, START, size);
  for (const [number, index] of [0n, 0n, 0n, 3n, 3n, 3n, 3n, 3n, 8n, 8n].entries()) {
    await writer.append(recordOf(BigInt(number), index));
    expect((await readLastConfigBlock(files.dir))?.header?.number).toBe(index);
  }
  await writer.close();
  const { file } = await files.end();
  appendFileSync(files.path(file + 1), recordOf(10n, 10n).subarray(0, 50));
  expect((await readLastConfigBlock(files.dir))?.header?.number).toBe(8n);
});
