import { setMaxListeners } from 'node:events';
import { BusyError } from '../crypto/errors.js';
import { IdentityExpiries } from '../crypto/expiry.js';
import { ClosedError, DamagedBlockError, NotFoundError, NotHeldError } from '../ledger/errors.js';
import type { Logger } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { isConfigBlock } from '../wire/block.js';
import { messageOf } from '../wire/errors.js';
import { type Block, type Envelope, Status } from '../wire/pb/common.js';
import {
  SeekInfoSeekBehavior as Behavior,
  SeekInfoSeekContentType as ContentType,
  SeekInfoSeekErrorResponse as ErrorResponse,
} from '../wire/pb/orderer.js';
import type { SignedData } from '../wire/signing.js';
import { DeliverMetrics, type RequestMeter } from './metrics.js';
import { Rejection } from './rejection.js';
import { openRequest, resolveRange, seekOf, type SeekRequest } from './request.js';

/** The blocks of one channel. */
export interface ChainReader {
  readonly height: bigint;
  /** Of a chain that does not begin at block 0. */
  readonly firstBlock?: bigint;
  /** Rejects with `NotFoundError` if the block is not held. */
  getBlock(number: bigint): Promise<Block>;
  /** Resolves once the chain has `height` blocks; rejects on `signal`, or with `ClosedError`. */
  waitForHeight(height: bigint, signal: AbortSignal): Promise<void>;
}

/** One channel, as one Deliver service sees it. */
export interface DeliverSource<Response> {
  readonly blocks: ChainReader;
  /** Of the configuration in force. Access is judged again when it moves. May throw `Rejection`. */
  configSequence(): bigint;
  /** The step before `refusal`: see `MspManager.proveAhead`. */
  prove?(request: SignedData): Promise<void> | undefined;
  /** Why the signer of `request` may not read the channel, or undefined if it may. */
  refusal(request: SignedData): string | undefined;
  /** The message that carries `block` to the client. */
  render(block: Block, request: SignedData): Response | Promise<Response>;
  /** Aborted while consensus cannot vouch that the chain is current. Peers have none. */
  errored?(): AbortSignal;
}

/** What tells one Deliver service from another. */
export interface DeliverService<Response> {
  /** The `data_type` label of the metrics. `filtered_block` also sets the `filtered` label. */
  readonly dataType: 'block' | 'filtered_block' | 'block_and_pvtdata';
  /** Undefined for a channel that is not here. May throw `Rejection`, to answer with its status. */
  source(channelId: string, request: SignedData): DeliverSource<Response> | undefined;
  /** The message that ends a request. */
  status(status: Status): Response;
}

/** The caller, as far as Deliver needs to know it. */
export interface DeliverCaller {
  readonly remoteAddress: string;
  /** DER. */
  readonly clientCertificate?: Buffer | undefined;
  readonly signal: AbortSignal;
}

export interface DeliverOptions {
  /** How far a request's timestamp may lie from this node's clock. */
  readonly timeWindowMs: number;
  /** Whether a request must name the hash of the TLS certificate that it arrives under. */
  readonly mutualTls: boolean;
  /** Serves identities whose certificates have expired. */
  readonly noExpirationChecks?: boolean;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

/** Answers seek requests. One handler serves all of a node's Deliver services. */
export class DeliverHandler {
  readonly #options: DeliverOptions;
  readonly #metrics: DeliverMetrics;
  readonly #expiries = new IdentityExpiries();

  constructor(options: DeliverOptions) {
    this.#options = options;
    this.#metrics = new DeliverMetrics(options.metrics);
  }

  /** The responses of one stream. A block is read only when the consumer asks for the next. */
  async *serve<Response>(
    service: DeliverService<Response>,
    requests: AsyncIterable<Envelope>,
    caller: DeliverCaller,
  ): AsyncGenerator<Response, void> {
    this.#metrics.streamsOpened.add();
    try {
      for await (const envelope of requests) {
        const status = yield* this.#answer(service, envelope, caller);
        yield service.status(status);
        if (status !== Status.SUCCESS) return;
      }
    } finally {
      this.#metrics.streamsClosed.add();
    }
  }

  async *#answer<Response>(
    service: DeliverService<Response>,
    envelope: Envelope,
    caller: DeliverCaller,
  ): AsyncGenerator<Response, Status> {
    let channel: string | undefined;
    let meter: RequestMeter | undefined;
    let status = Status.INTERNAL_SERVER_ERROR;
    try {
      const request = openRequest(envelope, caller.clientCertificate, this.#options);
      channel = request.channelId;
      const source = service.source(channel, request.signed);
      if (!source) throw new Rejection(Status.NOT_FOUND, 'this node does not serve the channel');
      meter = this.#metrics.received(channel, service.dataType);
      for await (const block of this.#blocks(source, request, caller.signal)) {
        yield await source.render(block, request.signed);
        meter.blocksSent.add();
      }
      status = Status.SUCCESS;
    } catch (error) {
      status = statusFor(error);
      // Clients poll for channels and blocks that are not there yet.
      const isPolling = status === Status.NOT_FOUND && !(error instanceof NotHeldError);
      const level = isPolling ? 'debug' : 'warn';
      const fields = { channel, client: caller.remoteAddress, status: Status[status] };
      this.#options.logger[level](`Ending a Deliver request: ${messageOf(error)}`, fields);
    } finally {
      meter?.completed(status === Status.SUCCESS);
    }
    return status;
  }

  async *#blocks(
    source: DeliverSource<unknown>,
    request: SeekRequest,
    cancelled: AbortSignal,
  ): AsyncGenerator<Block, void> {
    const { blocks } = source;
    const seek = seekOf(request);
    const errored =
      seek.errorResponse === ErrorResponse.BEST_EFFORT ? undefined : source.errored?.();
    requireConsensus(errored);
    const requireAccess = this.#accessGuard(source, request.signed);
    const admitting = requireAccess();
    if (admitting) await admitting;
    const { first, last } = resolveRange(seek, blocks.height, blocks.firstBlock);
    for (let number = first; ; number++) {
      if (number >= blocks.height) {
        if (seek.behavior === Behavior.FAIL_IF_NOT_READY) {
          throw new Rejection(Status.NOT_FOUND, `block ${number} does not exist yet`);
        }
        await waitForBlock(blocks, number, cancelled, errored);
      }
      cancelled.throwIfAborted();
      requireConsensus(errored);
      const block = await blocks.getBlock(number);
      const readmitting = requireAccess();
      if (readmitting) await readmitting;
      yield seek.contentType === ContentType.HEADER_WITH_SIG ? withoutTransactions(block) : block;
      if (number === last) return;
    }
  }

  /**
   * A check to run before each block. It consults the policy only after a change of configuration,
   * and gives a promise only if the client is anonymous.
   */
  #accessGuard(
    source: DeliverSource<unknown>,
    signed: SignedData,
  ): () => Promise<void> | undefined {
    const { noExpirationChecks } = this.#options;
    const expiresAt = noExpirationChecks ? undefined : this.#expiries.expiresAt(signed.identity);
    let allowedAt: bigint | undefined;
    const judge = (): undefined => {
      const sequence = source.configSequence();
      const refusal = source.refusal(signed);
      if (refusal !== undefined) {
        throw new Rejection(Status.FORBIDDEN, `the client is not authorized: ${refusal}`);
      }
      allowedAt = sequence;
    };
    return () => {
      if (expiresAt && Date.now() > expiresAt.getTime()) {
        const reason = `deliver client identity expired on ${expiresAt.toISOString()}`;
        throw new Rejection(Status.FORBIDDEN, reason);
      }
      if (source.configSequence() === allowedAt) return undefined;
      return source.prove?.(signed)?.then(judge) ?? judge();
    };
  }
}

/** Rethrows what no status describes: a cancelled call, or a fault of this node. */
function statusFor(error: unknown): Status {
  if (error instanceof Rejection) return error.status;
  if (error instanceof NotFoundError) return Status.NOT_FOUND;
  if (error instanceof ClosedError || error instanceof BusyError) return Status.SERVICE_UNAVAILABLE;
  // Another node has the block, and this status sends clients there.
  if (error instanceof DamagedBlockError) return Status.SERVICE_UNAVAILABLE;
  throw error;
}

function requireConsensus(errored: AbortSignal | undefined): void {
  if (errored?.aborted) throw new Rejection(Status.SERVICE_UNAVAILABLE, messageOf(errored.reason));
}

/** Also returns, without the block, once either signal has aborted. */
async function waitForBlock(
  blocks: ChainReader,
  number: bigint,
  ...interrupts: (AbortSignal | undefined)[]
): Promise<void> {
  const signals = interrupts.filter((signal) => signal !== undefined);
  if (signals.some((signal) => signal.aborted)) return;
  // AbortSignal.any would leave a reference behind in the channel's signal for every wait.
  const waiting = new AbortController();
  const stop = (): void => waiting.abort();
  setMaxListeners(0, ...signals);
  for (const signal of signals) signal.addEventListener('abort', stop);
  try {
    await blocks.waitForHeight(number + 1n, waiting.signal);
  } catch (error) {
    if (!waiting.signal.aborted) throw error;
  } finally {
    for (const signal of signals) signal.removeEventListener('abort', stop);
  }
}

/** Config blocks stay whole, since the client needs them to verify the headers that follow. */
function withoutTransactions(block: Block): Block {
  return isConfigBlock(block) ? block : { header: block.header, metadata: block.metadata };
}
