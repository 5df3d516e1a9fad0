// A Kafka partition in memory, which a test can stall, break, expire and recreate.
import { Conditions } from '../../../src/orderer/consensus/conditions.js';
import {
  type OnOutage,
  type Partition,
  PartitionLostError,
} from '../../../src/orderer/consensus/kafka/partition.js';
import { KafkaMessage } from '../../../src/wire/pb/kafka.js';

export class MemoryTopic {
  records: Buffer[] = [];
  oldest = 0;
  /** Readers get no record from this offset on. */
  visible = Infinity;
  isDown = false;
  refuses: (message: KafkaMessage) => boolean = () => false;
  readonly #conditions = new Conditions();

  set(change: Partial<Pick<MemoryTopic, 'records' | 'oldest' | 'visible' | 'isDown'>>) {
    Object.assign(this, change);
    this.#conditions.review();
  }

  open(): Partition {
    let isClosed = false;
    const until = async (holds: () => boolean) => {
      await this.#conditions.until(() => isClosed || holds());
      return !isClosed;
    };
    const produce = (value: Buffer) => {
      if (this.isDown || this.refuses(KafkaMessage.decode(value)))
        return Promise.reject(new Error('no broker took it'));
      this.records.push(value);
      this.#conditions.review();
      return Promise.resolve(BigInt(this.records.length - 1));
    };
    return {
      produce,
      connect: async () => {
        if (!(await until(() => !this.isDown))) throw new Error('closed');
        return { oldest: BigInt(this.oldest), next: BigInt(this.records.length) };
      },
      consume: (from, onOutage) => this.#read(Number(from), until, onOutage),
      checkHealth: async () => void (await produce(KafkaMessage.encode({ connect: {} }))),
      close: () => {
        isClosed = true;
        return Promise.resolve(this.#conditions.review());
      },
    };
  }

  async *#read(
    next: number,
    until: (holds: () => boolean) => Promise<boolean>,
    onOutage: OnOutage,
  ) {
    const { records } = this;
    const hasNews = () => next < Math.min(records.length, this.visible);
    while (await until(() => this.isDown || records !== this.records || hasNews())) {
      if (records !== this.records) throw new PartitionLostError('the topic was replaced');
      if (this.isDown) {
        onOutage(new Error('no broker answers'));
        if (await until(() => !this.isDown)) onOutage(undefined);
      } else {
        const value = records[next] as Buffer;
        yield [{ offset: BigInt(next++), value }];
      }
    }
  }
}
