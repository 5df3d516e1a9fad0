import {
  compressionsAlgorithms,
  crc32c,
  Reader,
  readRecordsBatch,
  type RecordsBatch,
} from '@platformatic/kafka';

const RECORD_FORMAT = 2;
/** Where the fields of a batch start. Its length and checksum each cover all that follows them. */
const AT = { length: 8, afterLength: 12, format: 16, checksum: 17, attributes: 21, records: 61 };
const COMPRESSION = 0b111;
/** A small fetch can unpack to gigabytes. The batches after this much are left to the next one. */
const MAX_UNPACKED_BYTES = 16 * 1024 * 1024;
/** Brokers write Snappy as blocks, each after its length, behind this mark and two versions. */
const SNAPPY_MARK = Buffer.from('\x82SNAPPY\0', 'latin1');
const SNAPPY_HEADER_BYTES = 16;

/** The first batches of `records`, and at least one if one is whole: a broker may cut the last. */
export function readBatches(records: Buffer): RecordsBatch[] {
  const batches: RecordsBatch[] = [];
  let [rest, unpackedBytes] = [records, 0];
  while (rest.length >= AT.afterLength && unpackedBytes < MAX_UNPACKED_BYTES) {
    const end = AT.afterLength + rest.readInt32BE(AT.length);
    if (end < AT.records) throw refusal(rest, 'are damaged: their length is wrong');
    if (end > rest.length) break;
    const batch = readBatch(rest.subarray(0, end));
    batches.push(batch);
    unpackedBytes += batch.records.reduce((sum, { length }) => sum + length, 0);
    rest = rest.subarray(end);
  }
  return batches;
}

/** The library does not look at checksums, and one damaged record would fork a ledger. */
function readBatch(batch: Buffer): RecordsBatch {
  if (batch[AT.format] !== RECORD_FORMAT) {
    throw refusal(batch, 'do not have the format of Kafka 0.11 and later');
  }
  if (crc32c(batch.subarray(AT.attributes)) !== batch.readUInt32BE(AT.checksum)) {
    throw refusal(batch, 'are damaged: their checksum is wrong');
  }
  const { snappy, zstd } = compressionsAlgorithms;
  const compression = batch.readUInt16BE(AT.attributes) & COMPRESSION;
  if (compression === zstd.bitmask && !zstd.available) {
    throw refusal(batch, 'are compressed with zstd; run the orderer on Node 22.15 or later');
  }
  const mark = batch.subarray(AT.records, AT.records + SNAPPY_MARK.length);
  const isInBlocks = compression === snappy.bitmask && mark.equals(SNAPPY_MARK);
  return readRecordsBatch(Reader.from(isInBlocks ? withSnappyUnpacked(batch) : batch));
}

/** The library reads only Snappy that is one bare block. */
function withSnappyUnpacked(batch: Buffer): Buffer {
  const parts = [batch.subarray(0, AT.records)];
  const blocks = Reader.from(batch.subarray(AT.records + SNAPPY_HEADER_BYTES));
  while (blocks.remaining > 0) {
    const length = blocks.readUnsignedInt32();
    const block = blocks.buffer.slice(blocks.position, blocks.skip(length).position);
    parts.push(compressionsAlgorithms.snappy.decompressSync(block));
  }
  const unpacked = Buffer.concat(parts);
  unpacked.writeUInt16BE(batch.readUInt16BE(AT.attributes) & ~COMPRESSION, AT.attributes);
  return unpacked;
}

function refusal(batch: Buffer, problem: string): Error {
  return new Error(`its records at offset ${batch.readBigInt64BE()} ${problem}`);
}
