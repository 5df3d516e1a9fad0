import { type metadataV10, ProtocolError } from '@platformatic/kafka';
import { joinAddress } from '../../../../runtime/address.js';
import { messageOf } from '../../../../wire/errors.js';
import { PartitionLostError } from '../partition.js';
import { type Broker, BrokerConnection, type Context } from './connection.js';
import { BrokerError, explained, hasCode } from './errors.js';
import { createTopic, describe, hasId, type Leader, PARTITION } from './requests.js';
import { pausesOf, retrying } from './retry.js';

const UNKNOWN_TOPIC = 'UNKNOWN_TOPIC_OR_PARTITION';

/** What one broker knows of the cluster and the topic. */
type View = metadataV10.MetadataResponse & { readonly source: string };

/** Finds a channel's topic in the cluster, and notices if it is no longer the same one. */
export class Topic {
  #discovered: Broker[] = [];
  #turn = 0;
  #id: string | undefined;
  #missingSince: number | undefined;
  /** From asking for the topic until it is first seen. */
  #isAwaited = false;
  #loss: PartitionLostError | undefined;

  constructor(
    readonly name: string,
    private readonly addresses: readonly string[],
    private readonly context: Context,
  ) {}

  /** Once it has been called, nothing more is read or written. */
  lose(reason: string): PartitionLostError {
    return (this.#loss ??= new PartitionLostError(`the Kafka topic ${this.name} ${reason}`));
  }

  requireIntact(): void {
    if (this.#loss) throw this.#loss;
  }

  /** Opens a connection to the partition's leader, under `Kafka.Retry.Metadata`. */
  reachLeader(): Promise<Leader> {
    return retrying(this.context, pausesOf(this.context.settings.Retry.Metadata), async () => {
      this.requireIntact();
      const { broker, ...term } = this.#leaderIn(await this.#view());
      const connection = await BrokerConnection.open(broker, this.context);
      this.context.trace(`Broker ${broker.id} leads the partition in epoch ${term.epoch}`);
      return { ...term, connection, topic: this.name };
    });
  }

  async createIfMissing(): Promise<void> {
    const view = await this.#view();
    if (!isMissing(view)) return;
    this.#isAwaited = true;
    const { ReplicationFactor } = this.context.settings.Topic;
    const controller = brokerIn(view, view.controllerId) ?? { address: view.source };
    try {
      await this.#visit(controller, (it) => createTopic(it, this.name, ReplicationFactor));
      this.context.logger.info(`Created the Kafka topic, with ${ReplicationFactor} replicas`);
    } catch (error) {
      if (hasCode(error, 'TOPIC_ALREADY_EXISTS')) return;
      await this.#leaveToBrokers(error);
    }
  }

  /** As under Fabric, brokers with `auto.create.topics.enable` make what the orderer could not. */
  async #leaveToBrokers(refusal: unknown): Promise<void> {
    const isRefusal = refusal instanceof BrokerError && refusal.code !== undefined;
    const problem = `cannot create the Kafka topic ${this.name}: ${messageOf(refusal)}`;
    if (!isRefusal) throw new BrokerError(problem);
    await this.#view(true);
    await retrying(this.context, pausesOf(this.context.settings.Retry.Metadata), async () => {
      if (isMissing(await this.#view())) throw new BrokerError(problem);
    });
    this.context.logger.warn(`The brokers made the topic by their own defaults: ${problem}`);
  }

  #leaderIn(view: View): { broker: Broker; epoch: number; topicId: string } {
    const [topic] = view.topics;
    this.#checkPresence(view);
    if (!topic || topic.errorCode !== 0) throw refusalIn(view);
    this.#id ??= hasId(topic.topicId) ? topic.topicId : undefined;
    if (this.#id !== undefined && hasId(topic.topicId) && topic.topicId !== this.#id) {
      throw this.lose('has been replaced by another of the same name');
    }
    const partition = topic.partitions.find(({ partitionIndex }) => partitionIndex === PARTITION);
    const broker = partition && brokerIn(view, partition.leaderId);
    if (broker) return { broker, epoch: partition.leaderEpoch, topicId: topic.topicId };
    const replicas = partition?.replicaNodes.join(', ') ?? 'none';
    throw new BrokerError(`the Kafka topic ${this.name} has no leader (replicas: ${replicas})`);
  }

  /** A broker that has just started may not know a topic for a moment. */
  #checkPresence(view: View): void {
    if (!isMissing(view)) {
      this.#missingSince = undefined;
      this.#isAwaited = false;
    } else if (!this.#isAwaited) {
      const missingMs = performance.now() - (this.#missingSince ??= performance.now());
      if (missingMs >= this.context.settings.Retry.ShortInterval) throw this.lose('does not exist');
    }
  }

  /** Brokers take turns, so that one that is cut off from the rest is not believed for ever. */
  async #view(autoCreate = false): Promise<View> {
    const configured = this.addresses.map((address): Broker => ({ address }));
    const all = [...configured, ...this.#discovered];
    const brokers = [...new Map(all.map((it) => [it.address, it])).values()];
    const first = this.#turn++ % brokers.length;
    const failures: string[] = [];
    for (const broker of [...brokers.slice(first), ...brokers.slice(0, first)]) {
      try {
        return await this.#visit(broker, (it) => this.#viewOf(it, autoCreate));
      } catch (error) {
        this.context.signal.throwIfAborted();
        failures.push(messageOf(error));
      }
    }
    this.#missingSince = undefined;
    throw new BrokerError(failures.sort().join('; ') || 'the channel names no Kafka broker');
  }

  async #viewOf(connection: BrokerConnection, autoCreate: boolean): Promise<View> {
    const source = connection.broker.address;
    const view = { ...(await describe(connection, this.name, autoCreate)), source };
    if (view.brokers.length === 0) throw new BrokerError(`Kafka broker ${source}: it is starting`);
    this.#discovered = view.brokers.flatMap(({ nodeId }) => brokerIn(view, nodeId) ?? []);
    return view;
  }

  async #visit<T>(broker: Broker, use: (connection: BrokerConnection) => Promise<T>): Promise<T> {
    const connection = await BrokerConnection.open(broker, this.context);
    try {
      return await use(connection);
    } finally {
      connection.close();
    }
  }
}

function brokerIn({ brokers }: View, id: number): Broker | undefined {
  const broker = brokers.find(({ nodeId }) => nodeId === id);
  return broker && { id, address: joinAddress(broker.host, broker.port) };
}

function refusalIn({ source, topics }: View): BrokerError {
  return explained(source, new ProtocolError(topics[0]?.errorCode ?? UNKNOWN_TOPIC));
}

function isMissing(view: View): boolean {
  return view.topics[0]?.errorCode !== 0 && hasCode(refusalIn(view), UNKNOWN_TOPIC);
}

/** A connection to whichever broker leads the partition. A failure has the leader sought anew. */
export class LeaderLink {
  #leader: Leader | undefined;

  constructor(private readonly topic: Topic) {}

  /** Calls must not overlap. `isNew` says that `leader` has not been used before. */
  async use<T>(request: (leader: Leader, isNew: boolean) => Promise<T>): Promise<T> {
    this.topic.requireIntact();
    const kept = this.#leader?.connection.isOpen ? this.#leader : undefined;
    const leader = (this.#leader = kept ?? (await this.topic.reachLeader()));
    try {
      return await request(leader, !kept);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.#leader?.connection.close();
  }
}
