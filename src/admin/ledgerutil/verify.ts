import { BadBlockError, verifyFraming } from '../../deliver/verify.js';
import {
  blockDataHash,
  blockHeaderHash,
  isConfigBlock,
  type WholeBlock,
} from '../../wire/block.js';
import type { Progress } from '../ledger/progress.js';
import { blockFolders, blocksIn } from './block-folders.js';
import { ListFile, ResultFolder } from './output.js';

const DATA_HASH_MISMATCH = 'DataHash mismatch';

/** Lists, for each channel, every block whose hashes are wrong. True if there is none. */
export async function verifyHashes(
  fileSystemPath: string,
  outputDir: string,
  progress: Progress,
): Promise<boolean> {
  let faulty = 0;
  for (const [channelId, dir] of await blockFolders(fileSystemPath, 'verify')) {
    const name = `${channelId}_verification_result`;
    faulty += await ResultFolder.fill(
      { parent: outputDir, name, command: 'verify' },
      async (folder) => {
        const list = await ListFile.begin(folder, 'blocks.json');
        let previousHash: Buffer | undefined;
        for await (const block of blocksIn(dir)) {
          const { header } = block;
          progress(`${channelId}: block ${header.number}`);
          const errors = dataErrors(block);
          if (previousHash?.equals(header.previousHash) === false)
            errors.push('PreviousHash mismatch');
          if (errors.length > 0) await list.add({ blockNum: header.number, valid: false, errors });
          previousHash = blockHeaderHash(header);
        }
        await list.end();
        return list.count;
      },
    );
  }
  return faulty === 0;
}

/** The data hash does not cover the boundaries between transactions, so those count as part of it. */
function dataErrors(block: WholeBlock): string[] {
  try {
    if (!isConfigBlock(block)) verifyFraming(block.data.data);
  } catch (error) {
    if (!(error instanceof BadBlockError)) throw error;
    return [error.message, DATA_HASH_MISMATCH];
  }
  return blockDataHash(block.data.data).equals(block.header.dataHash) ? [] : [DATA_HASH_MISMATCH];
}
