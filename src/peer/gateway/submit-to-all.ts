// Submit on a BFT channel, where no one orderer can be trusted to pass a transaction on.
import { bftQuorum } from '../../channel/orderer.js';
import { isTaken } from '../../deliver/rejection.js';
import { Status } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import type { Envelope } from '../../wire/pb/common.js';
import type { ErrorDetail } from '../../wire/pb/gateway.js';
import { gatewayError, unsuccessful } from './errors.js';
import type { Orderer } from './orderers.js';
import type { Punctuality } from './punctuality.js';

const NO_QUORUM =
  'insufficient number of orderers could successfully process transaction to satisfy quorum requirement';

const MAX_BACKLOG_TRANSACTIONS = 1024;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;

/**
 * The transactions that one orderer has yet to answer, though their clients have been answered. The
 * limit on concurrent calls no longer covers them.
 */
export class Backlog {
  #transactions = 0;
  #bytes = 0;

  get isFull(): boolean {
    return this.#transactions >= MAX_BACKLOG_TRANSACTIONS || this.#bytes >= MAX_BACKLOG_BYTES;
  }

  add({ payload, signature }: Envelope): void {
    this.#transactions++;
    this.#bytes += payload.length + signature.length;
  }

  remove({ payload, signature }: Envelope): void {
    this.#transactions--;
    this.#bytes -= payload.length + signature.length;
  }
}

export interface Ballot {
  readonly txId: string;
  readonly transaction: Envelope;
  readonly consenters: number;
  /** How long each orderer has to answer. */
  readonly timeoutMs: number;
  readonly punctuality: Punctuality;
  readonly logger: Logger;
}

/**
 * Sends the transaction to every orderer, and resolves once a quorum holds it: enough honest ones
 * then complain to unseat a leader that leaves it out. The rest still get it, since one may lead.
 */
export function submitToAll(orderers: readonly Orderer[], ballot: Ballot): Promise<void> {
  // An address that the configuration names twice is one orderer.
  const distinct = [...new Map(orderers.map((it) => [it.address, it])).values()];
  return new Promise((resolve, reject) => new Poll(distinct, ballot, resolve, reject).start());
}

class Poll {
  readonly #needed: number;
  readonly #waiting = new Set<Orderer>();
  /** Those that have too many transactions unanswered. They are asked only to make up the quorum. */
  readonly #reserves: Orderer[] = [];
  readonly #details: ErrorDetail[] = [];
  #accepted = 0;
  #over = false;

  constructor(
    private readonly orderers: readonly Orderer[],
    private readonly ballot: Ballot,
    private readonly resolve: () => void,
    private readonly reject: (reason: unknown) => void,
  ) {
    // A channel may name fewer addresses than that, such as one for a load balancer.
    this.#needed = Math.min(bftQuorum(ballot.consenters || 1), orderers.length);
  }

  start(): void {
    for (const orderer of this.orderers) {
      if (orderer.backlog.isFull) this.#reserves.push(orderer);
      else this.#ask(orderer);
    }
    this.#count();
  }

  #ask(orderer: Orderer): void {
    const { transaction, timeoutMs } = this.ballot;
    this.#waiting.add(orderer);
    orderer.link.broadcast(transaction, { timeoutMs, isWanted: () => true }).then(
      (reply) => this.#hear(orderer, isTaken(reply) ? undefined : unsuccessful(reply)),
      (error: unknown) => this.#hear(orderer, messageOf(error)),
    );
  }

  #hear(orderer: Orderer, failure: string | undefined): void {
    const { address, mspId, backlog } = orderer;
    if (failure !== undefined) this.#report(address, failure);
    if (this.#over) return backlog.remove(this.ballot.transaction);
    this.#waiting.delete(orderer);
    if (failure === undefined) this.#accepted++;
    else this.#details.push({ address, mspId, message: failure });
    this.#count();
  }

  #count(): void {
    if (this.#accepted >= this.#needed) {
      this.#end();
      return this.resolve();
    }
    const short = this.#needed - this.#accepted - this.#waiting.size;
    if (short <= 0) return;
    if (short <= this.#reserves.length) {
      for (const orderer of this.#reserves.splice(0, short)) this.#ask(orderer);
      return;
    }
    this.#end();
    const { logger, txId } = this.ballot;
    const reasons = this.#details.map(({ address, message }) => `${address}: ${message}`);
    logger.warn(`Fewer than ${this.#needed} orderers took a transaction: ${reasons.join('; ')}`, {
      txId,
    });
    this.reject(gatewayError(Status.UNAVAILABLE, NO_QUORUM, this.#details));
  }

  #end(): void {
    this.#over = true;
    for (const { backlog } of this.#waiting) backlog.add(this.ballot.transaction);
  }

  /** An orderer that is down fails every transaction, so it is reported only now and then. */
  #report(address: string, failure: string): void {
    const { punctuality, logger, txId } = this.ballot;
    if (punctuality.isDoubted(address)) return;
    punctuality.doubt(address);
    logger.warn(`An orderer did not take a transaction: ${failure}`, { orderer: address, txId });
  }
}
