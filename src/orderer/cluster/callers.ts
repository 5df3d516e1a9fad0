import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import type { Gauge, Metrics } from '../../runtime/metrics.js';
import { messageOf } from '../../wire/errors.js';
import type { NodeConsensusRequest, NodeTransactionOrderRequest } from '../../wire/pb/cluster.js';
import type { ExpiryWarnings, Holder } from './certificates.js';
import type { Receiver } from './cluster.js';
import { FAILURE_REMINDER_MS } from './link.js';
import { ingressStreamGauge } from './metrics.js';
import type { OpenChannel } from './transport.js';

/** No channel has a longer name, and a stranger's text is not echoed at length. */
const MAX_CHANNEL_ID_LENGTH = 249;
export const NEITHER_KIND = 'message is neither a Submit nor a Consensus request';

/** What the services have in common. */
export interface ServiceOptions {
  readonly channels: ReadonlyMap<string, OpenChannel>;
  readonly callers: Callers;
  readonly expiries: ExpiryWarnings;
}

export interface Origin {
  readonly address: string;
  /** Of its TLS certificate. */
  readonly holder?: Holder | undefined;
}

/** One incoming stream. */
export interface Caller {
  /** For each channel that it has been let into, whether it still belongs there. */
  readonly channels: Map<string, () => boolean>;
  /** Ends the stream. */
  readonly expel: (reason: StatusError) => void;
}

/** A message of either service, which holds one of the two. */
export interface Delivery {
  readonly channel: string;
  readonly from: bigint;
  readonly consensus: NodeConsensusRequest | undefined;
  readonly submit: NodeTransactionOrderRequest | undefined;
}

/** The streams from other orderers, whichever service they called. */
export class Callers {
  readonly #logger: Logger;
  readonly #streams: Gauge;
  readonly #callers = new Set<Caller>();
  readonly #repeats = new Repeats(FAILURE_REMINDER_MS);

  constructor(logger: Logger, metrics: Metrics) {
    this.#logger = logger;
    this.#streams = ingressStreamGauge(metrics);
  }

  /** Settles as `read` does, or as soon as the caller is expelled. */
  async attend(read: (caller: Caller) => Promise<void>): Promise<void> {
    let expel: Caller['expel'] = () => undefined;
    const expelled = new Promise<never>((_, reject) => (expel = reject));
    const caller: Caller = { channels: new Map(), expel };
    this.#streams.set(this.#callers.add(caller).size);
    try {
      await Promise.race([read(caller), expelled]);
    } finally {
      this.#callers.delete(caller);
      this.#streams.set(this.#callers.size);
    }
  }

  /** Ends the streams of those who are no longer members of the channel. */
  review(channelId: string): void {
    for (const { channels, expel } of this.#callers) {
      if (channels.get(channelId)?.() === false) expel(estranged(channelId));
    }
  }

  /** Never rejects: ending the stream would also lose the messages behind this one. */
  async deliver(receiver: Receiver, delivery: Delivery): Promise<void> {
    try {
      await dispatch(receiver, delivery);
    } catch (error) {
      const { channel, from } = delivery;
      const message = `Dropping a message from consenter ${from}: ${messageOf(error)}`;
      const isNews = this.#repeats.isNews(`${channel} ${message}`);
      this.#logger[isNews ? 'warn' : 'debug'](message, { channel });
    }
  }

  /** Logs the reason, and returns it with UNKNOWN, the status that Fabric gives. */
  refusal({ address, holder }: Origin, reason: string): StatusError {
    if (this.#repeats.isNews(`${holder?.key ?? ''} ${reason}`)) {
      const fields = { client: address, subject: holder?.name };
      this.#logger.warn(`Refusing a cluster stream: ${reason}`, fields);
    }
    return new StatusError(Status.UNKNOWN, reason);
  }
}

export function estranged(channelId: string): StatusError {
  return new StatusError(Status.UNKNOWN, `no longer fellow consenters of channel ${channelId}`);
}

export function noSuchChannel(channelId: string): string {
  const name = channelId.slice(0, MAX_CHANNEL_ID_LENGTH);
  return `channel ${name} doesn't exist, or has no consenter here`;
}

function dispatch(receiver: Receiver, { from, consensus, submit }: Delivery): void | Promise<void> {
  if (consensus) return receiver.onConsensus(from, consensus.payload, consensus.metadata);
  if (!submit?.payload) throw new Error('the Submit request holds no transaction');
  const submission = { envelope: submit.payload, configSequence: submit.lastValidationSeq };
  return receiver.onSubmit(from, submission);
}
