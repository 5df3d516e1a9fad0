import { ConfigError } from '../../../channel/errors.js';
import type { HsmError } from '../../../crypto/errors.js';
import { Rejection } from '../../../deliver/rejection.js';
import { MAX_TIMER_MS, sleep } from '../../../runtime/backoff.js';
import { blockHeaderHash, buildBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { messageOf } from '../../../wire/errors.js';
import { Envelope, Status } from '../../../wire/pb/common.js';
import { type Batch, BlockCutter } from '../block-cutter.js';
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
  readonly #stopped = new AbortController();
  #failure: string | undefined;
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
    if (this.#failure !== undefined) this.#stopped.signal.throwIfAborted();
  }

  errored(): AbortSignal {
    return this.#stopped.signal;
  }

  report(): ChainReport {
    const consensusRelation = 'consenter';
    const reason = this.#failure;
    if (reason !== undefined) return { consensusRelation, status: 'failed', reason };
    return { consensusRelation, status: this.#stopped.signal.aborted ? 'inactive' : 'active' };
  }

  async halt(): Promise<void> {
    this.#write(this.#cutter.cut());
    this.#stop('the channel is stopping');
    await this.#lastWrite;
  }

  #requireOpen(): void {
    this.#stopped.signal.throwIfAborted();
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
    const { signal } = this.#stopped;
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
    if (this.#failure !== undefined) return;
    this.#failure = `cannot write a block: ${messageOf(error)}`;
    this.#stop(`the channel has stopped: ${this.#failure}`);
    this.#support.failed(new Error(this.#failure, { cause: error }));
  }

  #stop(reason: string): void {
    clearTimeout(this.#timer);
    this.#stopped.abort(new Rejection(Status.SERVICE_UNAVAILABLE, reason));
  }
}
