// What an orderer reads from a Kafka broker.
import {
  createRecordsBatch,
  GenericError,
  Reader,
  ResponseError,
  Writer,
} from '@platformatic/kafka';
import { parseFetched } from '../../../src/orderer/consensus/kafka/client/fetched.js';
import type { Target } from '../run.js';

const record = { topic: 't', key: Buffer.from('0'), value: Buffer.from('value'), timestamp: 1n };
const batch = createRecordsBatch([record, record]).buffer;
/** One topic, `t`, with one partition, no error and no aborted transactions. */
const head = Buffer.from(`${'00'.repeat(10)}02027402${'00'.repeat(35)}`, 'hex');
const records = Writer.create().appendBytes(Buffer.concat([batch, batch, batch.subarray(0, 30)]));

export const KAFKA: Record<string, Target> = {
  "a Kafka broker's answer to a fetch": {
    seeds: [Buffer.concat([head, records.buffer, Buffer.alloc(3)])],
    parse: (input) => parseFetched(0, 1, 12, Reader.from(input)),
    refusals: [Error, GenericError, ResponseError],
  },
};
