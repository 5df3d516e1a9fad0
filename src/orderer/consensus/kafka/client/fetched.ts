import { fetchV12, fetchV13, Reader } from '@platformatic/kafka';
import { readBatches } from './batches.js';
import { NOT_KAFKA } from './errors.js';

const FIRST_VERSION_BY_ID = 13;
/** The length of no bytes, which is written as one more. */
const NO_RECORDS = Buffer.of(1);

/** Reads the answer to a fetch from one partition. The library gets all of it but the records. */
export const parseFetched: typeof fetchV12.parseResponse = (id, key, version, reader) => {
  // In one piece, since the library walks its list of chunks for every field.
  const bytes = reader.buffer.slice(reader.position);
  const isById = version >= FIRST_VERSION_BY_ID;
  const parse = (...parts: Buffer[]): fetchV12.FetchResponse =>
    (isById ? fetchV13 : fetchV12).parseResponse(
      id,
      key,
      version,
      Reader.from(Buffer.concat(parts)),
    );
  try {
    const fields = Reader.from(bytes);
    if (!skipToRecords(fields, isById)) return parse(bytes);
    const before = bytes.subarray(0, fields.position);
    const records = fields.readBytes();
    const response = parse(before, NO_RECORDS, bytes.subarray(fields.position));
    const partition = response.responses[0]?.partitions[0];
    if (partition) partition.records = readBatches(records);
    return response;
  } catch (cause) {
    // So the library fails at a number that is cut short, or an error code that it does not know.
    throw cause instanceof TypeError ? new Error(NOT_KAFKA) : cause;
  }
};

/** False if the answer names no partition. */
function skipToRecords(reader: Reader, isById: boolean): boolean {
  const hasOne = (): boolean => {
    const count = reader.readUnsignedVarInt() - 1;
    if (count > 1) throw new Error('it answered for partitions that were not asked for');
    return count === 1;
  };
  // The throttle time, the error and the session.
  reader.skip(4 + 2 + 4);
  if (!hasOne()) return false;
  if (isById) reader.readUUID();
  else reader.readString();
  if (!hasOne()) return false;
  // The partition, its error and three offsets; the aborted transactions; the preferred replica.
  reader.skip(4 + 2 + 3 * 8).readArray((it) => [it.readInt64(), it.readInt64()]);
  reader.skip(4);
  return true;
}
