import { crc32c, fetchV12, fetchV13, Reader } from '@platformatic/kafka';
import { NOT_KAFKA } from './errors.js';

const FIRST_VERSION_BY_ID = 13;
const RECORD_FORMAT = 2;
/** Where the fields of a batch start. Its length and checksum each cover all that follows them. */
const AT = { length: 8, afterLength: 12, format: 16, checksum: 17, afterChecksum: 21 };

/**
 * Reads the answer to a fetch from one partition, once its checksums hold. The library does not
 * look at them, and one damaged record would fork a ledger.
 */
export const parseFetched: typeof fetchV12.parseResponse = (id, key, version, reader) => {
  // In one piece, since the library walks its list of chunks for every field.
  const bytes = reader.buffer.slice(reader.position);
  const isById = version >= FIRST_VERSION_BY_ID;
  try {
    checkBatches(recordsIn(Reader.from(bytes), isById));
    return (isById ? fetchV13 : fetchV12).parseResponse(id, key, version, Reader.from(bytes));
  } catch (cause) {
    // So the library fails at a number that is cut short, or an error code that it does not know.
    throw cause instanceof TypeError ? new Error(NOT_KAFKA) : cause;
  }
};

function recordsIn(reader: Reader, isById: boolean): Buffer {
  const hasOne = (): boolean => {
    const count = reader.readUnsignedVarInt() - 1;
    if (count > 1) throw new Error('it answered for partitions that were not asked for');
    return count === 1;
  };
  // The throttle time, the error and the session.
  reader.skip(4 + 2 + 4);
  if (!hasOne()) return Buffer.alloc(0);
  if (isById) reader.readUUID();
  else reader.readString();
  if (!hasOne()) return Buffer.alloc(0);
  // The partition, its error and three offsets; the aborted transactions; the preferred replica.
  reader.skip(4 + 2 + 3 * 8).readArray((it) => [it.readInt64(), it.readInt64()]);
  return reader.skip(4).readBytes();
}

/** A broker may cut the last batch short. */
function checkBatches(records: Buffer): void {
  for (let rest = records; rest.length >= AT.afterLength;) {
    const these = `its records at offset ${rest.readBigInt64BE()}`;
    const end = AT.afterLength + rest.readInt32BE(AT.length);
    if (end < AT.afterChecksum) throw new Error(`${these} are damaged: their length is wrong`);
    if (end > rest.length) return;
    if (rest[AT.format] !== RECORD_FORMAT) {
      throw new Error(`${these} do not have the format of Kafka 0.11 and later`);
    }
    if (crc32c(rest.subarray(AT.afterChecksum, end)) !== rest.readUInt32BE(AT.checksum)) {
      throw new Error(`${these} are damaged: their checksum is wrong`);
    }
    rest = rest.subarray(end);
  }
}
