import { BFT } from '../../channel/orderer.js';
import { isRefused } from '../../deliver/rejection.js';
import type { CallContext } from '../../runtime/grpc/call.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { type Envelope, Status as OrdererStatus } from '../../wire/pb/common.js';
import type { ErrorDetail, SubmitRequest } from '../../wire/pb/gateway.js';
import type { BroadcastResponse } from '../../wire/pb/orderer.js';
import type { Channels } from '../channel.js';
import { gatewayError, unsuccessful } from './errors.js';
import { StillConnecting } from './orderer-link.js';
import type { Orderer, Orderers } from './orderers.js';
import { invalidArgument, notJoined } from './requests.js';
import { submitToAll } from './submit-to-all.js';

/** When another orderer is tried, without waiting for the timeout. */
export interface Patience {
  /** For a connection. Nothing has been sent by then, so turning to another costs nothing. */
  readonly connectMs: number;
  /** For an answer to any transaction at all. A quarter of the timeout, if that is less. */
  readonly silenceMs: number;
}

const PATIENCE: Patience = { connectMs: 500, silenceMs: 3000 };
const CHECKS_PER_SILENCE = 4;

export interface SubmitOptions {
  readonly channels: Pick<Channels, 'get'>;
  readonly orderers: Orderers;
  /** How long each orderer has to answer. */
  readonly timeoutMs: number;
  readonly patience?: Patience | undefined;
  readonly logger: Logger;
}

/**
 * Offers the transaction to the channel's orderers in turn, until one accepts or refuses it. On a
 * BFT channel it goes to all at once.
 */
export async function submit(
  { channelId, transactionId: txId, preparedTransaction: transaction }: SubmitRequest,
  call: Pick<CallContext, 'signal'>,
  options: SubmitOptions,
): Promise<void> {
  const { channels, orderers, patience = PATIENCE } = options;
  if (!transaction) throw invalidArgument('a prepared transaction is required');
  if (transaction.signature.length === 0)
    throw invalidArgument('prepared transaction must be signed');
  const channel = channels.get(channelId);
  if (!channel) throw notJoined(Status.FAILED_PRECONDITION, channelId);
  const named = orderers.of(channel);
  if (named.length === 0) throw new StatusError(Status.UNAVAILABLE, 'no orderer nodes available');
  const { orderer } = channel.config;
  if (orderer?.consensusType === BFT) {
    const { timeoutMs, logger } = options;
    const { punctuality } = orderers;
    const consenters = orderer.consenters.length;
    return submitToAll(named, { txId, transaction, consenters, timeoutMs, punctuality, logger });
  }
  const silenceMs = Math.min(patience.silenceMs, options.timeoutMs / 4);
  const doubt = ({ address, link }: Orderer): number =>
    Number(orderers.punctuality.isDoubted(address) || link.silentMs >= silenceMs);
  const candidates = fromRandomStart(named).sort((a, b) => doubt(a) - doubt(b));
  await new Promise<void>((resolve, reject) => {
    const parts = { ...options, ...patience, txId, transaction, call, silenceMs, resolve, reject };
    new Round(candidates, parts).start();
  });
}

interface RoundParts extends SubmitOptions, Patience {
  readonly txId: string;
  readonly transaction: Envelope;
  readonly call: Pick<CallContext, 'signal'>;
  readonly resolve: () => void;
  readonly reject: (reason: unknown) => void;
}

/**
 * One transaction's way through the orderers. A stalled one keeps its chance while the next is
 * asked. Both may then order it, as after a timeout, and peers apply only the first copy. An
 * orderer that is answering others is merely busy, and is waited for.
 */
class Round {
  readonly #details: ErrorDetail[] = [];
  /** Those that were slow to connect, and have gone to the back of the queue. */
  readonly #deferred: Orderer[] = [];
  #open = 0;
  #over = false;

  constructor(
    private readonly queue: Orderer[],
    private readonly parts: RoundParts,
  ) {}

  start(): void {
    this.#offerTo(0);
  }

  #offerTo(position: number): void {
    const [orderer] = this.queue.splice(position, 1);
    if (orderer) {
      this.#offer(orderer).catch((error: unknown) => this.#fail(error));
    } else if (this.#open === 0) {
      const message = 'no orderers could successfully process transaction';
      this.#fail(gatewayError(Status.UNAVAILABLE, message, this.#details));
    }
  }

  async #offer(orderer: Orderer): Promise<void> {
    const { transaction, timeoutMs, call } = this.parts;
    const hasRival = this.queue.length > 0;
    const mayDefer = hasRival && !this.#deferred.includes(orderer);
    const connectMs = mayDefer ? this.parts.connectMs : undefined;
    const watch = hasRival ? this.#watch(orderer) : undefined;
    this.#open++;
    const reply = await orderer.link
      .broadcast(transaction, { timeoutMs, connectMs, isWanted: () => !this.#over })
      .catch((error: unknown) => (error instanceof StillConnecting ? error : messageOf(error)));
    this.#open--;
    clearInterval(watch);
    if (this.#over) return;
    if (reply instanceof StillConnecting) {
      this.#deferred.push(orderer);
      this.queue.push(orderer);
      this.parts.orderers.punctuality.doubt(orderer.address);
    } else {
      const message = typeof reply === 'string' ? reply : failureIn(reply);
      if (message === undefined) return this.#succeed();
      this.#blame(orderer, `An orderer did not take a transaction: ${message}`);
      this.#details.push({ address: orderer.address, mspId: orderer.mspId, message });
    }
    call.signal.throwIfAborted();
    this.#offerTo(0);
  }

  /** When all are stalled the fault is the cluster's, and more copies would only add to it. */
  #watch(orderer: Orderer): NodeJS.Timeout {
    const { silenceMs, call } = this.parts;
    let checks = 0;
    const timer = setInterval(
      () => {
        if (this.#over || call.signal.aborted) return clearInterval(timer);
        if (++checks < CHECKS_PER_SILENCE || orderer.link.silentMs < silenceMs) return;
        const rival = this.queue.findIndex(({ link }) => link.silentMs < silenceMs / 2);
        if (rival < 0) return;
        clearInterval(timer);
        this.#blame(orderer, 'An orderer has stalled; offering the transaction to another as well');
        this.#offerTo(rival);
      },
      Math.ceil(silenceMs / CHECKS_PER_SILENCE),
    );
    return timer;
  }

  #blame({ address }: Orderer, message: string): void {
    const { orderers, logger, txId } = this.parts;
    orderers.punctuality.doubt(address);
    logger.warn(message, { orderer: address, txId });
  }

  #succeed(): void {
    this.#over = true;
    this.parts.resolve();
  }

  #fail(reason: unknown): void {
    this.#over = true;
    this.parts.reject(reason);
  }
}

/** Returns why another orderer is worth trying. Throws if the fault is the transaction's own. */
function failureIn(reply: BroadcastResponse): string | undefined {
  if (reply.status === OrdererStatus.SUCCESS) return undefined;
  const message = unsuccessful(reply);
  if (isRefused(reply)) throw new StatusError(Status.ABORTED, message);
  return message;
}

/** Spreads the load over the orderers. */
function fromRandomStart(orderers: readonly Orderer[]): Orderer[] {
  const start = Math.floor(Math.random() * orderers.length);
  return [...orderers.slice(start), ...orderers.slice(0, start)];
}
