// One cluster serves every test, since a broker takes seconds to start.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Admin } from '@platformatic/kafka';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { joinChannel, listChannels } from '../../src/admin/participation.js';
import { type Partition, PartitionLostError } from '../../src/orderer/consensus/kafka/partition.js';
import { sleep } from '../../src/runtime/backoff.js';
import { blockHeaderHash } from '../../src/wire/block.js';
import { Block, Status } from '../../src/wire/pb/common.js';
import { ConfigMetadata } from '../../src/wire/pb/etcdraft.js';
import { ConsensusTypeState } from '../../src/wire/pb/orderer.js';
import { startKafka } from '../support/kafka-broker.js';
import { follow, IMPATIENT, type KafkaInit, openPartition } from '../support/kafka-client.js';
import { channelWith, consensusUpdate, ordererOrg, transaction } from '../support/orderer.js';
import { eventually, freePort, launchLedgerd } from '../support/processes.js';
import { FAST, RaftNode, soon } from '../support/raft.js';
import { tlsAuthority } from '../support/runtime.js';

let kafka: Awaited<ReturnType<typeof startKafka>>;
beforeAll(async () => void (kafka = await startKafka({ size: 2 })), 600_000);
afterAll(() => kafka?.stop());

const first = () => kafka.brokers[0]!;
const logOf = (topic: string) => join(first().dataDir, `${topic}-0`, `${'0'.repeat(20)}.log`);
const plain = (topic: string, init?: KafkaInit) => openPartition(topic, [first().address], init);
const produce = (partition: Partition, ...texts: string[]) =>
  Promise.all(texts.map((text) => partition.produce(Buffer.from(text))));

function security() {
  const { certificate, key } = kafka.authority.issue();
  const pems = { Certificate: String(certificate), PrivateKey: String(key) };
  return {
    TLS: { Enabled: true, ...pems, RootCAs: [String(kafka.authority.root)] },
    SASLPlain: { Enabled: true, User: kafka.user, Password: kafka.password },
  };
}

function admin() {
  const client = new Admin({ clientId: 'test', bootstrapBrokers: [first().address] });
  onTestFinished(() => client.close());
  return client;
}

/** The first of `brokers` leads it. */
async function createTopic(name: string, brokers: number[], settings: Record<string, string> = {}) {
  const configs = Object.entries(settings).map(([name, value]) => ({ name, value }));
  const assignments = [{ partition: 0, brokers }];
  await admin().createTopics({
    topics: [name],
    partitions: -1,
    replicas: -1,
    assignments,
    configs,
  });
}

describe('the client', () => {
  test('creates a topic, and stores and reads records in order, over TLS and SASL', async () => {
    const init = { ...security(), Verbose: true, Topic: { ReplicationFactor: 2 } };
    const { partition, lines, metrics } = await openPartition('new', [first().secureAddress], init);
    expect(await partition.connect(true)).toEqual({ oldest: 0n, next: 0n });

    const values = Array.from({ length: 1500 }, (_, n) => randomBytes(n === 9 ? 3 << 20 : n % 900));
    const offsets = await Promise.all(values.map((value) => partition.produce(value)));
    expect(offsets).toEqual(values.map((_, n) => BigInt(n)));
    for (const { dataDir } of kafka.brokers)
      expect(readdirSync(dataDir).filter((name) => name.startsWith('new-'))).toEqual(['new-0']);
    const [all, some] = [follow(partition), follow(partition, 1234n)];
    await eventually(() => all.records.length === 1500 && some.records.length === 1500 - 1234);
    expect(all.records.every(({ value }, n) => value.equals(values[n]!))).toBe(true);
    expect(some.records.map(({ offset }) => offset)).toEqual(offsets.slice(1234));
    expect(await partition.connect(false)).toEqual({ oldest: 0n, next: 1500n });

    await partition.close();
    expect(await all.ended).toBeUndefined();
    await expect(produce(partition, 'late')).rejects.toThrow('is closed');
    expect(lines.join('')).toMatch(/Broker \d leads the partition/);
    const scraped = await metrics.scrape();
    expect(scraped).toMatch(/^consensus_kafka_record_send_rate\{topic="new"\} [1-9]/m);
    expect(scraped).toMatch(/^consensus_kafka_response_size\{broker_id="\d"\} [1-9]/m);
  });

  test('names what is wrong with TLS or SASL, and never the password', async () => {
    const { TLS, SASLPlain } = security();
    const { address, secureAddress } = first();
    const RootCAs = [String(tlsAuthority('other').root)];
    const wrong = { ...SASLPlain, Password: 'hushed too' };
    const cases: [string, KafkaInit, RegExp][] = [
      [secureAddress, { TLS, SASLPlain: wrong }, /check Kafka.SASLPlain.User and Password/],
      [secureAddress, { TLS: { ...TLS, RootCAs }, SASLPlain }, /signed by unknown authority/],
      [
        secureAddress,
        { TLS: { Enabled: true, RootCAs: TLS.RootCAs }, SASLPlain },
        /cert|Kafka.TLS/,
      ],
      [secureAddress, { TLS }, /check that Kafka.TLS and Kafka.SASLPlain suit/],
      [secureAddress, {}, /check that Kafka.TLS and Kafka.SASLPlain suit/],
      [address, { TLS }, /Kafka.TLS|not using TLS/],
      [address, { SASLPlain }, /turn Kafka.SASLPlain off/],
    ];
    for (const [broker, init, reason] of cases) {
      const { partition, lines } = await openPartition('no', [broker], {
        ...init,
        Retry: IMPATIENT,
      });
      await expect.soft(partition.connect(true)).rejects.toThrow(reason);
      expect(lines.join('')).not.toContain('hushed');
    }
  });

  test('says why a topic cannot be made, and makes none for an old channel', async () => {
    const wide = await plain('wide', { Topic: { ReplicationFactor: 3 }, Retry: IMPATIENT });
    await expect(wide.partition.connect(true)).rejects.toThrow(/lower Kafka.Topic.Replication/);
    const { partition } = await plain('absent', { Retry: { ShortInterval: 1 } });
    await expect(partition.connect(false)).rejects.toThrow(PartitionLostError);
    expect(await admin().listTopics()).not.toContain('absent');
  });

  test('refuses only the record that is too large', async () => {
    await createTopic('small', [1], { 'max.message.bytes': '1000' });
    const { partition } = await plain('small');
    await partition.connect(false);
    const sizes = [1, 600, 600, 2000, 600];
    const results = sizes.map((size) => partition.produce(Buffer.alloc(size)).catch(String));
    const refusal = expect.stringContaining('message.max.bytes');
    expect(await Promise.all(results)).toEqual([0n, 1n, 2n, refusal, 3n]);
    expect(await follow(partition, 5n).ended).toBeInstanceOf(PartitionLostError);
  });

  test.each(['gzip', 'snappy', 'lz4'])(
    'reads what the broker compressed with %s',
    async (codec) => {
      await createTopic(codec, [1], { 'compression.type': codec });
      const { partition } = await plain(codec);
      await partition.connect(false);
      const texts = ['first', 'many blocks'.repeat(20_000), 'last'];
      await produce(partition, ...texts);
      const { records, outages } = follow(partition);
      await eventually(() => records.length === texts.length || outages.length > 0);
      expect(outages).toEqual([]);
      expect(records.map(({ value }) => String(value))).toEqual(texts);
    },
  );

  test('does not read on in a topic that was made anew while it paused', async () => {
    await createTopic('twice', [1]);
    const [old, fresh] = [(await plain('twice')).partition, (await plain('twice')).partition];
    await old.connect(false);
    await produce(old, 'a');
    const reader = old.consume(0n, () => undefined)[Symbol.asyncIterator]();
    await reader.next();
    await admin().deleteTopics({ topics: ['twice'] });
    await eventually(async () => !(await admin().listTopics()).includes('twice'));
    await fresh.connect(true);
    await produce(fresh, 'x', 'y');
    await expect(reader.next()).rejects.toThrow('replaced by another of the same name');
    await expect(produce(old, 'b')).rejects.toThrow(PartitionLostError);
  });

  test('does not read on past a record that is damaged on disk', async () => {
    await createTopic('damaged', [1]);
    const Retry = { NetworkTimeouts: { ReadTimeout: 1000 } };
    const { partition } = await plain('damaged', { Retry });
    await partition.connect(false);
    await produce(partition, 'pay 100');
    const file = logOf('damaged');
    const bytes = readFileSync(file);
    bytes.write('9', bytes.indexOf('100'));
    writeFileSync(file, bytes, { flag: 'r+' });
    const { records, outages } = follow(partition);
    await eventually(() => outages.some((reason) => reason?.includes('checksum is wrong')));
    expect(records).toEqual([]);
  });

  test('loses no acknowledged record when the leader is killed', async ({ signal }) => {
    await createTopic('led', [2, 1]);
    await createTopic('strict', [1, 2], { 'min.insync.replicas': '2' });
    const [{ partition }, strict] = [await plain('led'), (await plain('strict')).partition];
    await Promise.all([partition.connect(false), strict.connect(false)]);
    await strict.checkHealth();
    const { records } = follow(partition);
    const acknowledged = new Map<bigint, string>();
    let killed: Promise<void> | undefined;
    for (let n = 0; acknowledged.size < 100; n++) {
      // A closed partition refuses at once: after a timeout this would spin, and no broker be stopped.
      signal.throwIfAborted();
      if (n === 50) killed = kafka.brokers[1]?.stop();
      const [offset] = await produce(partition, `record ${n}`).catch(() => []);
      if (offset !== undefined) acknowledged.set(offset, `record ${n}`);
    }
    await killed;
    await eventually(() => records.length > Number([...acknowledged.keys()].at(-1)));
    expect(records.map(({ offset }) => Number(offset))).toEqual([...records.keys()]);
    for (const [offset, text] of acknowledged)
      expect(`${records[Number(offset)]?.value}`).toBe(text);
    await expect(strict.checkHealth()).rejects.toThrow('min.insync.replicas');
  });

  test('does not read on in a log that lost its end in a crash and has grown again', async () => {
    await createTopic('cut', [1]);
    const { partition } = await plain('cut');
    await partition.connect(false);
    await produce(partition, 'kept');
    const { size } = statSync(logOf('cut'));
    await produce(partition, 'lost');
    const reader = partition.consume(0n, () => undefined)[Symbol.asyncIterator]();
    expect((await reader.next()).value).toHaveLength(2);
    await first().stop();
    truncateSync(logOf('cut'), size);
    await first().start();
    await partition.connect(false);
    expect(await produce(partition, 'other', 'next')).toEqual([1n, 2n]);
    await expect(reader.next()).rejects.toThrow('has other records at offset 1');
  });
});

/** The built program, set up by Fabric's variables. */
class OrdererProcess extends RaftNode {
  process?: ReturnType<typeof launchLedgerd>;

  constructor(
    port: number,
    readonly admin: string,
    readonly operations: string,
  ) {
    super(port);
  }

  static override async create() {
    const local = async () => `127.0.0.1:${await freePort()}`;
    return new OrdererProcess(await freePort(), await local(), await local());
  }

  override async start() {
    const { TLS } = security();
    const files = { cert: this.tls.certPem, key: this.tls.keyPem, 'orderer.yaml': 'General:' };
    for (const [name, content] of Object.entries({ ...files, 'kafka.key': TLS.PrivateKey }))
      writeFileSync(join(this.dir, name), content);
    const env = {
      FABRIC_CFG_PATH: this.dir,
      ORDERER_GENERAL_LISTENPORT: this.port,
      ORDERER_GENERAL_LOCALMSPDIR: ordererOrg.writeMspFolder(
        join(this.dir, 'msp'),
        ordererOrg.orderer,
      ),
      ORDERER_GENERAL_LOCALMSPID: ordererOrg.mspId,
      ORDERER_GENERAL_TLS_ENABLED: true,
      ORDERER_GENERAL_TLS_CERTIFICATE: 'cert',
      ORDERER_GENERAL_TLS_PRIVATEKEY: 'key',
      ORDERER_FILELEDGER_LOCATION: 'data',
      ORDERER_ADMIN_LISTENADDRESS: this.admin,
      ORDERER_OPERATIONS_LISTENADDRESS: this.operations,
      ORDERER_KAFKA_VERBOSE: true,
      ORDERER_KAFKA_TOPIC_REPLICATIONFACTOR: 1,
      ORDERER_KAFKA_RETRY_SHORTINTERVAL: '1s',
      ORDERER_KAFKA_RETRY_CONSUMER_RETRYBACKOFF: '200ms',
      ORDERER_KAFKA_RETRY_METADATA_RETRYBACKOFF: '50ms',
      ORDERER_KAFKA_TLS_ENABLED: true,
      ORDERER_KAFKA_TLS_CERTIFICATE: TLS.Certificate,
      ORDERER_KAFKA_TLS_PRIVATEKEY_FILE: 'kafka.key',
      ORDERER_KAFKA_TLS_ROOTCAS: `[${TLS.RootCAs.join()}]`,
      ORDERER_KAFKA_SASLPLAIN_ENABLED: true,
      ORDERER_KAFKA_SASLPLAIN_USER: kafka.user,
      ORDERER_KAFKA_SASLPLAIN_PASSWORD: kafka.password,
    };
    this.process = launchLedgerd(['orderer'], { env, cwd: this.dir });
    await this.process.waitFor(/Beginning to serve requests/);
  }

  override async stop(signal = 'SIGTERM') {
    const { stdout, stderr } = await this.process!.kill(signal);
    expect(stdout + stderr).not.toMatch(/hushed|PRIVATE KEY/);
  }

  override async info() {
    const { body } = await listChannels({ address: this.admin }, 'mychannel');
    return JSON.parse(String(body));
  }

  async health() {
    return (await fetch(`http://${this.operations}/healthz`)).text();
  }
}

test('three orderers keep one chain through a broker restart and a kill, then move to Raft', async () => {
  await kafka.brokers[1]?.stop();
  const create = () => OrdererProcess.create();
  const [a, b, c] = [await create(), await create(), await create()];
  const nodes = [a, b, c];
  const { genesis } = channelWith({
    ordererEndpoints: nodes.map(({ port }) => `127.0.0.1:${port}`),
    orderer: {
      consensus: { type: 'kafka', brokers: [first().secureAddress] },
      batchTimeoutMs: 100,
      batchSize: { maxMessageCount: 7 },
    },
  });
  await Promise.all(nodes.map((node) => node.start()));
  for (const { admin } of nodes) await joinChannel({ address: admin }, Block.encode(genesis));

  const acknowledged: string[] = [];
  let sent = 0;
  /** Writes until `done` says so. What is refused or cut off may be lost, and the rest may not. */
  async function write(node: OrdererProcess, done: () => boolean) {
    const { broadcast } = node.client;
    while (!done()) {
      const texts = [1, 2, 3].map(() => `transaction ${sent++}`);
      const answers = await broadcast(...texts.map((text) => transaction(text))).catch(() => []);
      acknowledged.push(...texts.filter((_, n) => answers[n]?.status === Status.SUCCESS));
      await sleep(30);
    }
  }
  async function underLoad(event: () => Promise<unknown>) {
    let goal = Infinity;
    const start = acknowledged.length;
    const writing = nodes.map((node) => write(node, () => acknowledged.length >= goal));
    try {
      await eventually(() => acknowledged.length > start + 20);
      await event();
      const before = acknowledged.length;
      await eventually(() => acknowledged.length > before + 20);
    } finally {
      goal = 0;
      await Promise.all(writing);
    }
  }
  async function oneChain(marker: string) {
    await a.submit(transaction(marker));
    for (const node of nodes) await node.holds(marker, ...acknowledged);
    const chains = await Promise.all(nodes.map((node) => node.client.blocks('oldest', 'newest')));
    const hashes = chains.map((blocks) => blocks.map(({ header }) => blockHeaderHash(header)));
    expect(hashes.slice(1)).toEqual([hashes[0], hashes[0]]);
    return hashes[0] ?? [];
  }

  await underLoad(async () => {
    await first().stop();
    expect(await a.health()).toMatch(/Service Unavailable.*mychannel.*connection refused/);
    await first().start();
  });
  await soon(async () => expect(await a.health()).toContain('"OK"'));
  await underLoad(() => b.stop('SIGKILL'));
  await b.start();
  const onKafka = await oneChain('the last on Kafka');

  const state = ConsensusTypeState.STATE_MAINTENANCE;
  const options = { ...FAST, tickInterval: '50ms' };
  const metadata = ConfigMetadata.encode({ consenters: nodes.map((it) => it.consenter), options });
  await a.reconfigure(consensusUpdate(await a.config(), { type: 'kafka', state }));
  await a.reconfigure(consensusUpdate(await a.config(), { type: 'etcdraft', metadata, state }));
  const height = onKafka.length + 2;
  for (const node of nodes)
    await soon(async () => expect(await node.info()).toMatchObject({ height }));
  await Promise.all(nodes.map((node) => node.stop()));
  await first().stop();
  await Promise.all(nodes.map((node) => node.start()));
  await c.reconfigure(consensusUpdate(await c.config(), { type: 'etcdraft', metadata }));

  await underLoad(async () => undefined);
  expect((await oneChain('the last on Raft')).slice(0, onKafka.length)).toEqual(onKafka);
  expect(await b.info()).toMatchObject({ consensusRelation: 'consenter', status: 'active' });
  await Promise.all(nodes.map((node) => node.stop()));
});
