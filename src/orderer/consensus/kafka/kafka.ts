import type { ChannelConfig } from '../../../channel/config.js';
import { ConfigError } from '../../../channel/errors.js';
import { KAFKA } from '../../../channel/orderer.js';
import type { WholeBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { KafkaBrokers } from '../../../wire/pb/orderer.js';
import type { Node } from '../../services.js';
import type { Chain, ChainSupport, Consensus } from '../consensus.js';
import type { OpenPartition } from './partition.js';

/** As Fabric has it: no underscore, no IPv6 address, and possibly no host. */
const BROKER = /^(?:[a-z\d](?:[a-z\d.-]*[a-z\d])?)?:(\d+)$/i;
const MAX_PORT = 65_535;

/** `OrdererType: kafka`. The rest of this folder is loaded with the first channel that uses it. */
export class KafkaConsensus implements Consensus {
  readonly #loadClient: () => Promise<OpenPartition>;
  #client: Promise<OpenPartition> | undefined;

  static of({ settings, logging, metrics }: Node): KafkaConsensus {
    return new KafkaConsensus(async () => {
      const { loadKafkaClient } = await import('./client/client.js');
      return loadKafkaClient({ settings: settings.Kafka, logging, metrics });
    });
  }

  constructor(loadClient: () => Promise<OpenPartition>) {
    this.#loadClient = loadClient;
  }

  checkJoin(_block: WholeBlock, config: ChannelConfig): void {
    brokersOf(config);
  }

  checkUpdate(_current: ChannelConfig, next: ChannelConfig): void {
    if (next.orderer?.consensusType === KAFKA) brokersOf(next);
  }

  /** The configuration lists no orderers: whoever has the channel reads its partition. */
  isConsenter(): boolean {
    return true;
  }

  /** Does not wait for the brokers, which may be away for hours. */
  async start(support: ChainSupport): Promise<Chain> {
    const { config } = support.ledger;
    const { KafkaChain } = await import('./chain.js');
    const open = await (this.#client ??= this.#loadClient().catch((error: unknown) => {
      this.#client = undefined;
      throw error;
    }));
    return new KafkaChain(support, open(config.channelId, brokersOf(config)));
  }
}

/** Throws `ConfigError`. */
function brokersOf({ root }: ChannelConfig): string[] {
  const value = root.groups.get('Orderer')?.values.get('KafkaBrokers')?.value;
  const { brokers } = KafkaBrokers.decode(value ?? EMPTY);
  if (brokers.length === 0) {
    throw new ConfigError('a Kafka channel needs at least one broker in Orderer.Kafka.Brokers');
  }
  const invalid = brokers.find((broker) => !(Number(BROKER.exec(broker)?.[1]) <= MAX_PORT));
  if (invalid === undefined) return brokers;
  throw new ConfigError(`Invalid broker entry: ${JSON.stringify(invalid)}; give host:port`);
}
