// Puts back the very bytes that a damaged block had. That needs no lock: it changes nothing that a
// running node would serve, and the index stays right.
import { crc32 } from 'node:zlib';

import { blockDataHash, type WholeBlock } from '../../wire/block.js';
import { BlockFiles } from '../blocks/files.js';
import { encodeRecord, encodeVarint } from '../blocks/record.js';
import { RefusedError } from '../errors.js';
import type { BlockExtent } from './checksums.js';

const CRC_POLYNOMIAL = 0xedb88320;

/**
 * Restores the block at `extent` from another node's copy, and says whether it was damaged. Nothing
 * is written unless the result has the size and the checksum that the block was written with.
 */
export async function restoreBlock(
  dir: string,
  extent: BlockExtent,
  copy: WholeBlock,
): Promise<boolean> {
  const handle = await new BlockFiles(dir).open(extent.file, 'r+');
  try {
    const found = Buffer.alloc(extent.size);
    const { bytesRead } = await handle.read(found, 0, extent.size, extent.offset);
    if (bytesRead === extent.size && crc32(found) === extent.checksum) return false;
    const restored = original(found, extent, copy);
    for (let done = 0; done < restored.length;) {
      const rest = restored.subarray(done);
      done += (await handle.write(rest, 0, rest.length, extent.offset + done)).bytesWritten;
    }
    await handle.sync();
    return true;
  } finally {
    await handle.close();
  }
}

/** Every node has the same header and transactions, but its metadata may be its own. */
function original(
  found: Buffer,
  { size, checksum, number }: BlockExtent,
  copy: WholeBlock,
): Buffer {
  const { header, data, metadata } = copy;
  if (!header.dataHash.equals(blockDataHash(data.data))) {
    throw new RefusedError(`the copy of block ${number} does not match its own data hash`);
  }
  const whole = encodeRecord(header, data.data, metadata.metadata);
  if (whole.length === size && crc32(whole) === checksum) return whole;

  // Without the length in front, and the count of metadata behind.
  const shared = unframed(encodeRecord(header, data.data, [])).subarray(0, -1);
  const length = lengthWithin(size);
  const metadataStart = length.length + shared.length;
  if (metadataStart < size) {
    const spliced = Buffer.concat([length, shared, found.subarray(metadataStart)]);
    if (correctBit(spliced, metadataStart, checksum)) return spliced;
  }
  throw new RefusedError(
    `block ${number} cannot be restored from this copy: it is of another chain, or the damage is ` +
      "in metadata that is this node's own. Try another node's copy, or restore the file from a backup",
  );
}

function unframed(record: Buffer): Buffer {
  return record.subarray(lengthWithin(record.length).length);
}

/** The length with which a record of `size` bytes begins. */
function lengthWithin(size: number): Buffer {
  for (let bytes = 1; ; bytes++) {
    const length = encodeVarint(size - bytes);
    if (length.length <= bytes) return length;
  }
}

/** Whether `bytes` have the checksum, if need be once one bit from `start` on has been flipped. */
function correctBit(bytes: Buffer, start: number, checksum: number): boolean {
  const difference = (crc32(bytes) ^ checksum) >>> 0;
  if (difference === 0) return true;
  // A CRC is linear: what one bit does to it depends only on how far that bit is from the end.
  let effect = CRC_POLYNOMIAL;
  for (let bit = bytes.length * 8 - 1; bit >= start * 8; bit--) {
    if (effect === difference) {
      const at = Math.floor(bit / 8);
      bytes[at] = bytes.readUInt8(at) ^ (1 << (bit % 8));
      return true;
    }
    effect = ((effect >>> 1) ^ (effect & 1 ? CRC_POLYNOMIAL : 0)) >>> 0;
  }
  return false;
}
