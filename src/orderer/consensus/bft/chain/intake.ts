import { Rejection } from '../../../../deliver/rejection.js';
import { Repeats } from '../../../../runtime/logging/repeats.js';
import { DecodeError } from '../../../../wire/errors.js';
import { type Envelope, Status } from '../../../../wire/pb/common.js';
import type { Conditions } from '../../conditions.js';
import type { ChainSupport } from '../../consensus.js';
import type { Admission } from '../core/seams.js';
import type { BftReplica } from '../replica.js';
import type { BftMetrics } from './metrics.js';
import {
  isConfig,
  type OpenedRequest,
  openRequest,
  requestBytesOf,
  type RequestRules,
  typeProblem,
} from './requests.js';

/** How long a request waits for room in a full pool. */
const ROOM_TIMEOUT_MS = 5000;
/** Each Broadcast stream has one at most. */
const MAX_WAITING_REQUESTS = 10_000;
const REMINDER_MS = 10_000;

export interface IntakeOptions {
  readonly support: ChainSupport;
  readonly replica: BftReplica;
  readonly requests: RequestRules;
  readonly metrics: BftMetrics;
  /** Reviewed whenever the replica's status changes. */
  readonly conditions: Conditions;
  /** Aborts with a `Rejection`. */
  readonly closed: AbortSignal;
}

/** Gets clients' transactions, and those that other consenters forward, into the request pool. */
export class Intake {
  readonly #options: IntakeOptions;
  readonly #complaints = new Repeats(REMINDER_MS);
  #waiting = 0;

  constructor(options: IntakeOptions) {
    this.#options = options;
  }

  /** For a transaction that Broadcast admitted under `configSequence`. Rejects with `Rejection`. */
  async submit(envelope: Envelope, configSequence: bigint): Promise<void> {
    const request = opened(envelope);
    // Followers would refuse the whole block for it.
    const problem = typeProblem(request);
    if (problem !== undefined) throw new Rejection(Status.BAD_REQUEST, problem);
    await this.#admit(request, isConfig(request) ? undefined : configSequence);
  }

  /** Nothing is taken on the sender's word. */
  async relay(from: bigint, envelope: Envelope): Promise<void> {
    const { replica, support } = this.#options;
    try {
      const request = opened(envelope);
      if (!replica.has(request.id)) await this.#admit(request, undefined);
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      const isRoutine = error.status === Status.SERVICE_UNAVAILABLE;
      const level = !isRoutine && this.#complaints.isNews(String(from)) ? 'warn' : 'debug';
      support.logger[level](`Dropped a transaction from consenter ${from}: ${error.message}`);
    }
  }

  /** The pool holds only what is valid under the configuration in force. */
  async #admit(request: OpenedRequest, checkedUnder: bigint | undefined): Promise<void> {
    const { support, replica, requests, metrics, closed } = this.#options;
    for (let deadline; ;) {
      closed.throwIfAborted();
      const { sequence } = support.ledger.config;
      const problem = checkedUnder === sequence ? undefined : requests.problemOf(request);
      if (problem !== undefined) throw new Rejection(Status.BAD_REQUEST, problem);
      checkedUnder = sequence;
      const admission = replica.submit({ id: request.id, bytes: request.bytes });
      if (admission === 'added') return metrics.pooled.add();
      deadline ??= performance.now() + ROOM_TIMEOUT_MS;
      if (admission === 'full' && (await this.#awaitRoom(deadline))) continue;
      metrics.refused(admission);
      throw refusal(admission, request, replica.has(request.id));
    }
  }

  async #awaitRoom(deadline: number): Promise<boolean> {
    const { replica, conditions, closed } = this.#options;
    const leftMs = deadline - performance.now();
    if (leftMs <= 0 || this.#waiting >= MAX_WAITING_REQUESTS) return false;
    const { poolSize } = replica.status();
    const hasShrunk = (): boolean => closed.aborted || replica.status().poolSize < poolSize;
    this.#waiting++;
    return conditions.until(hasShrunk, leftMs).finally(() => this.#waiting--);
  }
}

function opened(envelope: Envelope): OpenedRequest {
  try {
    return openRequest(requestBytesOf(envelope));
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new Rejection(Status.BAD_REQUEST, `malformed transaction: ${error.message}`);
  }
}

/** Gateways match on the words for a request that is known already. */
function refusal(
  admission: Exclude<Admission, 'added'> | 'stopped',
  { bytes }: OpenedRequest,
  isPooled: boolean,
): Rejection {
  const reasons = {
    duplicate: isPooled ? 'request already exists' : 'request already processed',
    full: 'the request pool is full; try again',
    stopped: 'the channel is stopping',
    'too-large': `submitted request (${bytes.length}) is bigger than request max bytes`,
  };
  const reason = `failed to submit request: ${reasons[admission]}`;
  return new Rejection(Status.SERVICE_UNAVAILABLE, reason);
}
