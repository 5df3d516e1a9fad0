import { ConfigError } from '../../../channel/errors.js';
import type { HsmError } from '../../../crypto/errors.js';
import { Rejection } from '../../../deliver/rejection.js';
import { MAX_TIMER_MS, sleep } from '../../../runtime/backoff.js';
import { blockHeaderHash, buildBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { messageOf } from '../../../wire/errors.js';
import { Envelope, Status } from '../../../wire/pb/common.js';
import { type Batch, BlockCutter } from '../block-cutter.js';
import { ChainState } from '../chain-state.js';
import {
  CANNOT_SIGN,
  type Chain,
  type ChainReport,
  type ChainSupport,
  type Consensus,
} from '../consensus.js';

/** With this many blocks waiting for the disk, Broadcast waits too. */
export const MAX_UNWRITTEN_BLOCKS = 8;
const HSM_RETRY_MS = 250;

/** One orderer decides alone. */
export const solo: Consensus = {
  checkJoin({ header }) {
    if (header.number === 0n) return;
    throw new ConfigError(
      `a solo channel has no other orderer to fetch the blocks before ${header.number} from; ` +
        'join with its genesis block',
    );
  },
  isConsenter: () => true,
  start: (support) =>
    new Promise((resolve) => {
      support.ledger.requireWhole();
      resolve(new SoloChain(support));
    }),
};

class SoloChain implements Chain {
  readonly #support: ChainSupport;
  readonly #cutter: BlockCutter;
  readonly #state = new ChainState();
  /** Set while a block waits for the HSM. */
  #outage: Rejection | undefined;
  #timer: NodeJS.Timeout | undefined;
  #unwrittenBlocks = 0;
  #lastWrite = Promise.resolve();
  /** A write that new messages must wait for: a config block's, or one that fills the backlog. */
  #barrier: Promise<void> | undefined;

  constructor(support: ChainSupport) {
    this.#support = support;
    this.#cutter = new BlockCutter(support.ledger.config.channelId, support.metrics);
  }

  async order(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#support;
    while (this.#barrier && !this.#outage) await this.#barrier;
    this.#requireOpen();
    if (configSequence !== ledger.config.sequence) rules.recheckTransaction(envelope);
    this.#write(this.#cutter.add(envelope, ledger.orderer.batchSize));
    if (this.#cutter.isEmpty) return;
    const timeoutMs = Math.min(ledger.orderer.batchTimeoutMs, MAX_TIMER_MS);
    this.#timer ??= setTimeout(() => this.#write(this.#cutter.cut()), timeoutMs);
  }

  /** Resolves only once the new configuration is in force and on disk. */
  async configure(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#support;
    while (this.#barrier && !this.#outage) await this.#barrier;
    this.#requireOpen();
    const isCurrent = configSequence === ledger.config.sequence;
    const transaction = isCurrent ? envelope : rules.recheckConfig(envelope);
    this.#write([...this.#cutter.cut(), [Envelope.encode(transaction)]]);
    this.#barrier = this.#lastWrite;
    await this.#barrier;
    if (this.#state.hasFailed) this.#state.stopped.throwIfAborted();
  }

  errored(): AbortSignal {
    return this.#state.stopped;
  }

  report(): ChainReport {
    return this.#state.report();
  }

  async halt(): Promise<void> {
    this.#write(this.#cutter.cut());
    clearTimeout(this.#timer);
    this.#state.stop();
    await this.#lastWrite;
  }

  #requireOpen(): void {
    this.#state.stopped.throwIfAborted();
    if (this.#outage) throw this.#outage;
  }

  #write(batches: readonly Batch[]): void {
    const { ledger } = this.#support;
    for (const batch of batches) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
      const { lastHeader } = ledger;
      const block = buildBlock(lastHeader.number + 1n, blockHeaderHash(lastHeader), batch);
      const written = ledger
        .write(block, EMPTY, (error) => this.#awaitHsm(error))
        .catch((error: unknown) => this.#fail(error))
        .then(() => {
          this.#outage = undefined;
          this.#unwrittenBlocks--;
          if (this.#barrier === written) this.#barrier = undefined;
        });
      this.#lastWrite = written;
      if (++this.#unwrittenBlocks >= MAX_UNWRITTEN_BLOCKS) this.#barrier = written;
    }
  }

  /** No log holds the block, so to stop the chain would lose what has been acknowledged. */
  async #awaitHsm(error: HsmError): Promise<void> {
    const signal = this.#state.stopped;
    if (signal.aborted) {
      this.#support.logger.error(
        `Stopping while the HSM is away loses ${this.#unwrittenBlocks} unsigned block(s): ` +
          'their transactions must be submitted again',
      );
      throw error;
    }
    this.#outage = new Rejection(Status.SERVICE_UNAVAILABLE, CANNOT_SIGN);
    await sleep(HSM_RETRY_MS, signal);
  }

  #fail(error: unknown): void {
    if (this.#state.hasFailed) return;
    const reason = `cannot write a block: ${messageOf(error)}`;
    clearTimeout(this.#timer);
    this.#state.fail(reason);
    this.#support.failed(new Error(reason, { cause: error }));
  }
}
