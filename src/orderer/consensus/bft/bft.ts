import { join } from 'node:path';
import type { ChannelConfig } from '../../../channel/config.js';
import { ConfigError } from '../../../channel/errors.js';
import type { WholeBlock } from '../../../wire/block.js';
import { SerializedIdentity } from '../../../wire/pb/msp.js';
import type { Signer } from '../../../wire/signing.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Chain, ChainSupport, Consensus } from '../consensus.js';
import { fileDisk } from '../wal/disk.js';
import { consenterWithKeyOf } from './config/consenters.js';
import { checkBftConfig, checkBftSubmission } from './config/rules.js';
import type { StorageOptions } from './storage.js';

/** `OrdererType: BFT`. The protocol itself is loaded with the first channel that needs it. */
export class BftConsensus implements Consensus {
  readonly #cluster: Cluster;
  readonly #signer: Signer;
  readonly #walDir: string;

  constructor(cluster: Cluster, signer: Signer, walDir: string) {
    this.#cluster = cluster;
    this.#signer = signer;
    this.#walDir = walDir;
  }

  checkJoin(_block: WholeBlock, config: ChannelConfig): void {
    checkBftConfig(config);
    this.#cluster.requireTls();
  }

  checkUpdate(current: ChannelConfig, next: ChannelConfig): void {
    this.#cluster.requireTls();
    checkBftSubmission(current, next);
  }

  /** Without TLS it throws, so that a consenter which has lost the setting does not just follow. */
  isConsenter(config: ChannelConfig): boolean {
    this.#cluster.requireTls();
    return this.#idIn(config) !== undefined;
  }

  async start(support: ChainSupport): Promise<Chain> {
    const { ledger, logger } = support;
    const id = this.#idIn(ledger.config);
    if (id === undefined) throw new ConfigError("no consenter has this orderer's signing key");
    const { BftChain } = await import('./chain/chain.js');
    return BftChain.start({
      id,
      support: { ...support, logger: logger.with({ node: id }) },
      storage: this.#storageOf(ledger.config.channelId),
      cluster: this.#cluster,
      isSeated: () => this.#idIn(ledger.config) === id,
    });
  }

  async forget(channelId: string): Promise<void> {
    const { removeBftStorage } = await import('./storage.js');
    await removeBftStorage(fileDisk, this.#storageOf(channelId));
  }

  #idIn(config: ChannelConfig): bigint | undefined {
    const { idBytes } = SerializedIdentity.decode(this.#signer.serialized);
    const consenter = consenterWithKeyOf(config.requireOrdererSupport(), idBytes);
    return consenter && BigInt(consenter.id);
  }

  #storageOf(channelId: string): StorageOptions {
    return { walDir: join(this.#walDir, channelId) };
  }
}
