import { MAX_TIMER_MS } from '../../../../runtime/backoff.js';
import { blockHeaderHash, buildBlock } from '../../../../wire/block.js';
import { Block, type BlockHeader, Envelope } from '../../../../wire/pb/common.js';
import { type Batch, BlockCutter } from '../../block-cutter.js';
import type { MemberChange } from '../core/messages.js';
import type { RaftStatus } from '../core/node.js';
import type { Replica } from '../replica.js';
import type { Seat } from './open-replica.js';

export interface ProposerOptions extends Seat {
  readonly replica: Replica;
}

/** One term of leading: cuts blocks, and proposes each on top of the one before. */
export class Proposer {
  readonly #options: ProposerOptions;
  readonly #cutter: BlockCutter;
  /** Unset after an election or a config block, until the ledger and the voters have caught up. */
  #tip: BlockHeader | undefined;
  /** The log indexes of blocks that are proposed and not yet written. */
  #inflight: bigint[] = [];
  /** Cut, and waiting for room in flight or for the end of a handover. */
  readonly #unproposed: { batch: Batch; isConfig: boolean }[] = [];
  #isHandingOver = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly term: bigint,
    options: ProposerOptions,
  ) {
    this.#options = options;
    this.#cutter = new BlockCutter(
      options.support.ledger.config.channelId,
      options.support.metrics,
    );
  }

  /** Whether it takes a message. While it does, the configuration cannot change. */
  get isOpen(): boolean {
    return this.#hasRoom && this.#unproposed.length === 0 && !this.#isHandingOver;
  }

  /** Whether all that it has taken is in the ledger. */
  get isDrained(): boolean {
    return this.isOpen && this.#inflight.length === 0 && this.#cutter.isEmpty;
  }

  add(envelope: Envelope): void {
    const { batchSize, batchTimeoutMs } = this.#options.support.ledger.orderer;
    this.#enqueue(this.#cutter.add(envelope, batchSize));
    if (this.#cutter.isEmpty) return;
    this.#timer ??= setTimeout(() => this.flush(), Math.min(batchTimeoutMs, MAX_TIMER_MS));
  }

  addConfig({ payload, signature }: Envelope): void {
    this.flush();
    this.#enqueue([[Envelope.encode({ payload, signature })]], true);
  }

  /** Cuts a block without waiting for it to fill. */
  flush(): void {
    this.#enqueue(this.#cutter.cut());
  }

  advance(status: RaftStatus): void {
    this.#isHandingOver = status.transferee !== undefined;
    this.#inflight = this.#inflight.filter((index) => index > status.applied);
    if (!this.#tip && status.applied === status.lastIndex) this.#resume(status.voters);
    this.#propose();
  }

  /** Ends the term. Returns what never reached the log, which the next leader can safely take. */
  resign(): Envelope[] {
    clearTimeout(this.#timer);
    this.#tip = undefined;
    const batches = [
      ...this.#unproposed.splice(0).map(({ batch }) => batch),
      ...this.#cutter.cut(),
    ];
    return batches.flat().map((bytes) => Envelope.decode(bytes));
  }

  get #hasRoom(): boolean {
    const { maxInflightBlocks } = this.#options.options;
    return this.#tip !== undefined && this.#inflight.length < maxInflightBlocks;
  }

  /** The voters follow the ledger, whichever leader wrote the config block that changed it. */
  #resume(voters: readonly bigint[]): void {
    const { replica, writer, support } = this.#options;
    support.ledger.requireWhole();
    const change = changeBetween(voters, writer.roster.ids);
    if (change) replica.proposeChange(change);
    else this.#tip = support.ledger.lastHeader;
  }

  #enqueue(batches: readonly Batch[], isConfig = false): void {
    if (batches.length === 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#unproposed.push(...batches.map((batch) => ({ batch, isConfig })));
    this.#propose();
  }

  #propose(): void {
    while (this.#tip && this.#hasRoom && this.#unproposed[0]) {
      const { batch, isConfig } = this.#unproposed[0];
      const block = buildBlock(this.#tip.number + 1n, blockHeaderHash(this.#tip), batch);
      const index = this.#options.replica.propose(Block.encode(block));
      if (index === undefined) return;
      this.#unproposed.shift();
      this.#inflight.push(index);
      this.#tip = isConfig ? undefined : block.header;
    }
  }
}

function changeBetween(
  voters: readonly bigint[],
  members: readonly bigint[],
): MemberChange | undefined {
  const joining = members.find((id) => !voters.includes(id));
  if (joining !== undefined) return { kind: 'add', id: joining };
  const leaving = voters.find((id) => !members.includes(id));
  return leaving === undefined ? undefined : { kind: 'remove', id: leaving };
}
