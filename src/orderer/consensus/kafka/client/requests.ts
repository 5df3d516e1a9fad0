// The requests that an orderer makes, each in the oldest version that will do: those of Kafka 2.8.
import {
  createAPI,
  createTopicsV7,
  fetchV12,
  fetchV13,
  listOffsetsV8,
  metadataV10,
  produceV7,
  type RecordsBatch,
  ResponseError,
} from '@platformatic/kafka';
import type { BrokerConnection } from './connection.js';
import { BrokerError, TOO_OLD } from './errors.js';
import { parseFetched } from './fetched.js';

/** Fabric uses one partition of a topic, and gives each record that partition's number as its key. */
export const PARTITION = 0;
const KEY = Buffer.from(String(PARTITION));
const ALL_REPLICAS = -1;
const NONE = -1;
const READ_UNCOMMITTED = 0;
const NO_TOPIC_ID = /^[0-]*$/;
const ENDS = { oldest: -2n, next: -1n };

/** A broker sends one batch whole even if it is larger. */
const MAX_FETCH_BYTES = 1024 * 1024;
const FETCH_HOLD_MS = 500;
const CREATION_HOLD_MS = 3000;

/** Versions 6 to 8 have one layout. */
const listOffsets = createAPI(2, 6, listOffsetsV8.createRequest, listOffsetsV8.parseResponse);
const fetchByName = createAPI(1, 12, fetchV12.createRequest, parseFetched);
const fetchById = createAPI(1, 13, fetchV13.createRequest, parseFetched);

/** A partition's leader, in one term of office. A broker refuses a request for another term. */
export interface Leader {
  readonly connection: BrokerConnection;
  readonly topic: string;
  readonly topicId: string;
  readonly epoch: number;
}

export function hasId(topicId: string): boolean {
  return !NO_TOPIC_ID.test(topicId);
}

/** A topic's own error, such as that it is unknown, is part of the answer. */
export function describe(
  connection: BrokerConnection,
  topic: string,
  autoCreate: boolean,
): Promise<metadataV10.MetadataResponse> {
  if (!connection.speaks(metadataV10.api)) {
    throw new BrokerError(`Kafka broker ${connection.broker.address}: ${TOO_OLD}`);
  }
  return connection.ask((it) =>
    metadataV10.api.async(it, [topic], autoCreate, false).catch((error: unknown) => {
      if (error instanceof ResponseError) return error.response as metadataV10.MetadataResponse;
      throw error;
    }),
  );
}

export async function createTopic(
  connection: BrokerConnection,
  name: string,
  replicationFactor: number,
): Promise<void> {
  const topic = { name, numPartitions: 1, replicationFactor, assignments: [], configs: [] };
  await connection.ask(
    (it) => createTopicsV7.api.async(it, [topic], CREATION_HOLD_MS, false),
    CREATION_HOLD_MS,
  );
}

export async function offsetAt(leader: Leader, end: keyof typeof ENDS): Promise<bigint> {
  const partitions = [
    { partitionIndex: PARTITION, currentLeaderEpoch: leader.epoch, timestamp: ENDS[end] },
  ];
  const { topics } = await leader.connection.ask((it) =>
    listOffsets.async(it, NONE, READ_UNCOMMITTED, [{ name: leader.topic, partitions }]),
  );
  return answered(leader, topics[0]?.partitions[0]).offset;
}

/** Resolves to the first record's offset, once every in-sync replica has them all. */
export async function append(
  leader: Leader,
  values: readonly Buffer[],
  holdMs: number,
): Promise<bigint> {
  const records = values.map((value) => ({
    topic: leader.topic,
    partition: PARTITION,
    key: KEY,
    value,
  }));
  const answer = await leader.connection.ask(
    (it) => produceV7.api.async(it, ALL_REPLICAS, holdMs, records, { producerEpoch: NONE }),
    holdMs,
  );
  const { responses } = answer as produceV7.ProduceResponse;
  return answered(leader, responses[0]?.partitionResponses[0]).baseOffset;
}

/** The first batch may begin before `offset`. Asking by ID rules out a new topic of the old name. */
export async function fetchBatches(leader: Leader, offset: bigint): Promise<RecordsBatch[]> {
  const { connection, topic, topicId, epoch } = leader;
  const byId = hasId(topicId) && connection.speaks(fetchById);
  const partition = {
    partition: PARTITION,
    currentLeaderEpoch: epoch,
    fetchOffset: offset,
    lastFetchedEpoch: NONE,
    partitionMaxBytes: MAX_FETCH_BYTES,
  };
  const topics = [{ topicId: byId ? topicId : topic, partitions: [partition] }];
  const limits = [FETCH_HOLD_MS, 1, MAX_FETCH_BYTES, READ_UNCOMMITTED] as const;
  const { responses } = await connection.ask(
    (it) => (byId ? fetchById : fetchByName).async(it, ...limits, 0, NONE, topics, [], ''),
    FETCH_HOLD_MS,
  );
  const { records = [] } = answered(leader, responses[0]?.partitions[0]);
  if (!byId && hasId(topicId) && records.length > 0) await confirmId(leader);
  return records;
}

/** Brokers before Kafka 3.1 fetch only by name. */
async function confirmId({ connection, topic, topicId }: Leader): Promise<void> {
  const { topics } = await describe(connection, topic, false);
  if (topics[0]?.topicId === topicId) return;
  throw new BrokerError(`Kafka broker ${connection.broker.address}: the topic has another ID`);
}

function answered<Answer>({ connection }: Leader, answer: Answer | undefined): Answer {
  if (answer !== undefined) return answer;
  throw new BrokerError(`Kafka broker ${connection.broker.address}: it left the partition out`);
}
