// A peer's block files, whether ledgerd or Fabric wrote them. No index is opened and no lock taken.
import { join } from 'node:path';

import { listChannels } from '../../ledger/blocks/folder.js';
import { blockOf } from '../../ledger/blocks/record.js';
import { isTorn } from '../../ledger/blocks/recovery.js';
import { scanRecords, UnreadableRecordError } from '../../ledger/blocks/scan.js';
import { listFolder } from '../../ledger/storage/folders.js';
import { blockStoreUnder, channelsFolder, ledgersUnder } from '../../ledger/storage/layout.js';
import type { WholeBlock } from '../../wire/block.js';

/** By channel. `fileSystemPath` is the peer's setting of that name. */
export async function blockFolders(
  fileSystemPath: string,
  command: string,
): Promise<Map<string, string>> {
  const store = blockStoreUnder(ledgersUnder(fileSystemPath));
  if (!(await listFolder(store)).includes('chains')) {
    throw new Error(
      `provided path ${fileSystemPath} is empty, or is not a peer's fileSystemPath. Aborting ${command}`,
    );
  }
  const dir = channelsFolder(store);
  const channels = await listChannels(dir);
  return new Map(channels.map((channelId) => [channelId, join(dir, channelId)]));
}

/** In order, but for a last one that is only partly written. */
export async function* blocksIn(dir: string): AsyncGenerator<WholeBlock, void> {
  let expected: bigint | undefined;
  try {
    for await (const { record } of scanRecords(dir)) {
      const { number } = record.header;
      if (expected !== undefined && number !== expected) {
        throw new Error(`The next block is expected to be ${expected} but got ${number}`);
      }
      expected = number + 1n;
      yield blockOf(record);
    }
  } catch (error) {
    const tail = error instanceof UnreadableRecordError ? error.tail : undefined;
    if (!tail || !isTorn(tail, expected ?? 0n)) throw error;
  }
}
