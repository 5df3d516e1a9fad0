// A block's metadata lies outside its hash, so a neighbour can change much of it unnoticed.
import { BadBlockError } from '../../../deliver/verify.js';
import { blockMetadata, lastConfigIndex, type WholeBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { BlockMetadataIndex as Slot, LastConfig, Metadata } from '../../../wire/pb/common.js';

/** Room for hundreds of signatures, each with its certificate. */
const MAX_METADATA_BYTES = 1024 * 1024;

/**
 * A neighbour's copy without its flags, commit hash and other fields. It has yet to be verified.
 * Throws `BadBlockError` or `DecodeError` for metadata that no orderer would write.
 */
export function asOrdered(block: WholeBlock): WholeBlock {
  const slots = Array<Buffer>(Slot.COMMIT_HASH + 1).fill(EMPTY);
  for (const slot of [Slot.SIGNATURES, Slot.LAST_CONFIG, Slot.ORDERER]) {
    slots[slot] = block.metadata.metadata[slot] ?? EMPTY;
  }
  if (slots.reduce((sum, { length }) => sum + length, 0) > MAX_METADATA_BYTES) {
    throw new BadBlockError(`its metadata is larger than ${MAX_METADATA_BYTES} bytes`);
  }
  if (blockMetadata(block, Slot.SIGNATURES).value.length > 0) {
    const lastConfig = Metadata.encode({
      value: LastConfig.encode({ index: lastConfigIndex(block) }),
    });
    // This slot is an unsigned repetition of what the signed value says.
    if (slots[Slot.LAST_CONFIG]?.length) slots[Slot.LAST_CONFIG] = lastConfig;
  }
  const { number, previousHash, dataHash } = block.header;
  return {
    header: { number, previousHash, dataHash },
    data: { data: block.data.data },
    metadata: { metadata: slots },
  };
}
