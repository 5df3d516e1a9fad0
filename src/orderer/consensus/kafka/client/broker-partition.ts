import { messageOf } from '../../../../wire/errors.js';
import { connectMessage } from '../messages.js';
import {
  type OnOutage,
  type Partition,
  type PartitionBounds,
  PartitionLostError,
  type PartitionRecord,
} from '../partition.js';
import type { Context } from './connection.js';
import { Consumer } from './consumer.js';
import { Producer } from './producer.js';
import { offsetAt } from './requests.js';
import { retrying, shortThenLong } from './retry.js';
import { LeaderLink, Topic } from './topic.js';

/** A channel's partition on real brokers. Reading and writing have a connection each. */
export class BrokerPartition implements Partition {
  readonly #closing = new AbortController();
  readonly #context: Context;
  readonly #topic: Topic;
  readonly #producer: Producer;
  #checking: Promise<void> | undefined;

  constructor(name: string, brokers: readonly string[], node: Omit<Context, 'signal' | 'trace'>) {
    const level = node.settings.Verbose ? 'info' : 'debug';
    const trace = (message: string): void => node.logger[level](message);
    this.#context = { ...node, trace, signal: this.#closing.signal };
    this.#topic = new Topic(name, brokers, this.#context);
    this.#producer = new Producer(this.#topic, this.#context);
  }

  connect(mayCreate: boolean): Promise<PartitionBounds> {
    const { settings, logger, signal } = this.#context;
    let logged: string | undefined;
    return retrying(this.#context, shortThenLong(settings.Retry), () =>
      this.#bounds(mayCreate).catch((error: unknown) => {
        const isNews = !signal.aborted && !(error instanceof PartitionLostError);
        if (isNews && logged !== messageOf(error)) {
          logger.warn(`Cannot reach the channel's partition: ${(logged = messageOf(error))}`);
        }
        throw error;
      }),
    );
  }

  produce(value: Buffer): Promise<bigint> {
    return this.#producer.produce(value);
  }

  consume(from: bigint, onOutage: OnOutage): AsyncIterable<readonly PartitionRecord[]> {
    return new Consumer(this.#topic, this.#context, from).records(onOutage);
  }

  /** As in Fabric, it stores a CONNECT: nothing else shows that enough replicas are in sync. */
  checkHealth(): Promise<void> {
    return (this.#checking ??= this.produce(connectMessage())
      .then(() => undefined)
      .finally(() => (this.#checking = undefined)));
  }

  close(): Promise<void> {
    this.#closing.abort(new Error(`the Kafka partition of ${this.#topic.name} is closed`));
    return Promise.resolve();
  }

  async #bounds(mayCreate: boolean): Promise<PartitionBounds> {
    if (mayCreate) await this.#topic.createIfMissing();
    const link = new LeaderLink(this.#topic);
    const bounds = await link.use(async (leader) => ({
      oldest: await offsetAt(leader, 'oldest'),
      next: await offsetAt(leader, 'next'),
    }));
    link.close();
    return bounds;
  }
}
