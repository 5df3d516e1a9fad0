import type { ChannelConfig } from '../channel/config.js';
import type { OrdererConfig } from '../channel/orderer.js';
import { validateConfigEnvelope } from '../channel/update.js';
import { HsmError } from '../crypto/errors.js';
import type { BlockStore } from '../ledger/blocks/block-store.js';
import { type Loss, readLoss } from '../ledger/repair/lost-blocks.js';
import type { Logger } from '../runtime/logging/logger.js';
import {
  blockHeaderBytes,
  blockMetadata,
  isConfigBlock,
  openTransactionAt,
  setMetadataSlot,
  type WholeBlock,
} from '../wire/block.js';
import { EMPTY } from '../wire/bytes.js';
import {
  type Block,
  type BlockHeader,
  BlockMetadataIndex,
  LastConfig,
  Metadata,
  OrdererBlockMetadata,
  SignatureHeader,
} from '../wire/pb/common.js';
import { ConfigEnvelope } from '../wire/pb/config.js';
import { newSignatureHeader, type Signer } from '../wire/signing.js';
import type { AwaitHsm, ChainLedger, ConfigBlock } from './consensus/consensus.js';
import { storedConfig } from './stored-chain.js';

export interface ChannelLedgerOptions {
  readonly signer: Signer;
  readonly logger: Logger;
  /** Called after each change of configuration. */
  readonly onConfig: () => void;
}

/** One channel's blocks and the configuration that they have led to. */
export class ChannelLedger implements ChainLedger {
  readonly blocks: BlockStore;
  config: ChannelConfig;
  orderer: OrdererConfig;
  lastHeader: BlockHeader;
  consenterMetadata: Buffer;
  /** Called after each block is stored. The write is not over until this is. */
  onStored: (() => Promise<void>) | undefined;
  readonly #options: ChannelLedgerOptions;
  #loss: Loss | undefined;
  #configBlockNumber: bigint;
  #writes = Promise.resolve();

  /** Throws `ConfigError` if this orderer cannot serve the channel's latest configuration. */
  static async load(blocks: BlockStore, options: ChannelLedgerOptions): Promise<ChannelLedger> {
    const last = await blocks.getBlock(blocks.height - 1n);
    const ledger = new ChannelLedger(blocks, last, await storedConfig(blocks), options);
    ledger.#loss = await readLoss(blocks.dir);
    return ledger;
  }

  private constructor(
    blocks: BlockStore,
    last: WholeBlock,
    { block: configBlock, config }: ConfigBlock,
    options: ChannelLedgerOptions,
  ) {
    this.blocks = blocks;
    this.config = config;
    this.orderer = this.config.requireOrdererSupport();
    this.lastHeader = last.header;
    this.consenterMetadata = last.header.number === 0n ? EMPTY : consenterMetadataOf(last);
    this.#configBlockNumber = configBlock.header.number;
    this.#options = options;
  }

  get configBlockNumber(): bigint {
    return this.#configBlockNumber;
  }

  write(block: WholeBlock, consenterMetadata = EMPTY, awaitHsm?: AwaitHsm): Promise<void> {
    this.lastHeader = block.header;
    this.consenterMetadata = consenterMetadata;
    this.#writes = this.#writes.then(() => this.#store(block, consenterMetadata, awaitHsm));
    return this.#writes;
  }

  requireWhole(): void {
    const next = this.lastHeader.number + 1n;
    if (this.#loss === undefined || next >= this.#loss.height) return;
    const last = this.#loss.height - 1n;
    throw new Error(
      `the block files have lost ${next === last ? `block ${next}` : `blocks ${next} to ${last}`}, ` +
        'and ordering anew would fork the channel. Stop this orderer, then restore the files, or ' +
        'fetch the blocks from a peer and run "ledgerd ledger mend". If no other node ever had ' +
        `them, delete ${this.#loss.path}`,
    );
  }

  /** Resolves once the writes asked for so far are on disk. */
  written(): Promise<void> {
    return this.#writes;
  }

  async #store(block: WholeBlock, consenterMetadata: Buffer, awaitHsm?: AwaitHsm): Promise<void> {
    const { signer, logger } = this.#options;
    const { number } = block.header;
    const { consensusType } = this.orderer;
    const isConfig = isConfigBlock(block);
    // First, so that a reader whom the block shuts out does not receive it.
    if (isConfig) this.#reconfigure(block);
    // One protocol's metadata would mislead the protocol that takes over from it.
    const kept = this.orderer.consensusType === consensusType ? consenterMetadata : EMPTY;
    for (;;) {
      try {
        seal(block, isConfig ? number : this.#configBlockNumber, kept, signer);
        break;
      } catch (error) {
        if (!awaitHsm || !(error instanceof HsmError)) throw error;
        await awaitHsm(error);
      }
    }
    await this.blocks.append(block);
    if (this.orderer.consensusType !== consensusType) {
      logger.warn(`Restart this orderer to order with ${this.orderer.consensusType}`);
    }
    if (isConfig) {
      this.#configBlockNumber = number;
      logger.info(`Wrote config block ${number}`, { sequence: this.config.sequence });
    } else if (logger.isEnabled('debug')) {
      logger.debug(`Wrote block ${number}`, { transactions: block.data.data.length });
    }
    if (this.onStored) await this.onStored();
  }

  #reconfigure(block: Block): void {
    const envelope = ConfigEnvelope.decode(openTransactionAt(block, 0).data);
    const next = validateConfigEnvelope(this.config, envelope);
    this.orderer = next.requireOrdererSupport();
    this.config = next;
    this.#options.onConfig();
  }
}

/** Fills in an orderer's metadata. The `LAST_CONFIG` slot is for clients from before Fabric 2. */
function seal(block: WholeBlock, index: bigint, consenterMetadata: Buffer, signer: Signer): void {
  const lastConfig = Metadata.encode({ value: LastConfig.encode({ index }) });
  setMetadataSlot(block, BlockMetadataIndex.LAST_CONFIG, lastConfig);
  if (block.metadata.metadata[BlockMetadataIndex.SIGNATURES]?.length) return;
  const value = OrdererBlockMetadata.encode({
    lastConfig: { index },
    consenterMetadata: Metadata.encode({ value: consenterMetadata }),
  });
  const signatureHeader = SignatureHeader.encode(newSignatureHeader(signer));
  const signature = signer.sign(
    Buffer.concat([value, signatureHeader, blockHeaderBytes(block.header)]),
  );
  const signed = Metadata.encode({ value, signatures: [{ signatureHeader, signature }] });
  setMetadataSlot(block, BlockMetadataIndex.SIGNATURES, signed);
}

/** What the protocol stored with a signed block. Throws `DecodeError`. */
export function consenterMetadataOf(block: Block): Buffer {
  const { value, signatures } = blockMetadata(block, BlockMetadataIndex.SIGNATURES);
  // Orderers before 1.4.1 kept it in a slot of its own.
  if (value.length === 0) return blockMetadata(block, BlockMetadataIndex.ORDERER).value;
  const { consenterMetadata } = OrdererBlockMetadata.decode(value);
  // BFT, whose consenters sign under their numbers, does not wrap it.
  const isWrapped = signatures.every(({ signatureHeader }) => signatureHeader.length > 0);
  return isWrapped ? Metadata.decode(consenterMetadata).value : consenterMetadata;
}
