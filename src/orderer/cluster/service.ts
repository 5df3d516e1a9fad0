import type { CallContext } from '../../runtime/grpc/server.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import type { Gauge, Metrics } from '../../runtime/metrics.js';
import { messageOf } from '../../wire/errors.js';
import type { StepRequest } from '../../wire/pb/cluster.js';
import { type ExpiryWarnings, type Holder, holderOf } from './certificates.js';
import type { Receiver } from './cluster.js';
import { FAILURE_REMINDER_MS } from './link.js';
import { ingressStreamGauge } from './metrics.js';
import type { ChannelTransport } from './transport.js';

/** No channel has a longer name, and a stranger's text is not echoed at length. */
const MAX_CHANNEL_ID_LENGTH = 249;

export interface StepServiceOptions {
  readonly transports: ReadonlyMap<string, ChannelTransport>;
  readonly expiries: ExpiryWarnings;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

interface Caller {
  readonly holder: Holder;
  readonly address: string;
  /** Those that it has been let into on this stream. Fabric uses a stream for only one. */
  readonly channels: Set<string>;
  readonly expel: (reason: unknown) => void;
}

/** The serving end of `Cluster.Step`. Every message is held against the membership of the moment. */
export class StepService {
  readonly #options: StepServiceOptions;
  readonly #streams: Gauge;
  readonly #callers = new Set<Caller>();
  readonly #repeats = new Repeats(FAILURE_REMINDER_MS);

  constructor(options: StepServiceOptions) {
    this.#options = options;
    this.#streams = ingressStreamGauge(options.metrics);
  }

  async serve(requests: AsyncIterable<StepRequest>, context: CallContext): Promise<void> {
    const { clientCertificate, remoteAddress: address } = context;
    const holder = clientCertificate && holderOf(clientCertificate, 'der');
    if (!holder) {
      const reason = clientCertificate ? 'unreadable TLS certificate' : 'no TLS certificate sent';
      throw this.#refusal({ address }, reason);
    }
    let expel: Caller['expel'] = () => undefined;
    const expelled = new Promise<never>((_, reject) => (expel = reject));
    const caller = { holder, address, channels: new Set<string>(), expel };
    this.#streams.set(this.#callers.add(caller).size);
    try {
      await Promise.race([this.#read(requests, caller), expelled]);
    } finally {
      this.#callers.delete(caller);
      this.#streams.set(this.#callers.size);
    }
  }

  /** Ends the streams of those who are no longer members of the channel. */
  review(channelId: string): void {
    const transport = this.#options.transports.get(channelId);
    for (const { holder, channels, expel } of this.#callers) {
      if (!channels.has(channelId) || transport?.identify(holder.key) !== undefined) continue;
      expel(new StatusError(Status.UNKNOWN, `no longer fellow consenters of channel ${channelId}`));
    }
  }

  async #read(requests: AsyncIterable<StepRequest>, caller: Caller): Promise<void> {
    for await (const request of requests) {
      const channel = (request.consensusRequest ?? request.submitRequest)?.channel;
      if (channel === undefined) {
        throw this.#refusal(caller, 'message is neither a Submit nor a Consensus request');
      }
      const { receiver, from } = this.#authenticate(caller, channel);
      try {
        await dispatch(receiver, from, request);
      } catch (error) {
        // Ending the stream would also lose the messages behind this one.
        const message = `Dropping a message from consenter ${from}: ${messageOf(error)}`;
        const isNews = this.#repeats.isNews(`${channel} ${message}`);
        this.#options.logger[isNews ? 'warn' : 'debug'](message, { channel });
      }
    }
  }

  #authenticate(caller: Caller, channel: string): { receiver: Receiver; from: bigint } {
    const transport = this.#options.transports.get(channel);
    if (!transport || transport.closed) {
      const name = channel.slice(0, MAX_CHANNEL_ID_LENGTH);
      throw this.#refusal(caller, `channel ${name} doesn't exist, or has no consenter here`);
    }
    const from = transport.identify(caller.holder.key);
    if (from === undefined) {
      const why = `its key is not that of a consenter of channel ${channel}`;
      throw this.#refusal(
        caller,
        `certificate extracted from TLS connection isn't authorized: ${why}`,
      );
    }
    if (!caller.channels.has(channel)) {
      caller.channels.add(channel);
      transport.heardFrom(from);
    }
    this.#options.expiries.check(caller.holder, 'a consenter');
    return { receiver: transport.receiver, from };
  }

  /** UNKNOWN is the status that Fabric gives. */
  #refusal({ address, holder }: { address: string; holder?: Holder }, reason: string): StatusError {
    if (this.#repeats.isNews(`${holder?.key ?? ''} ${reason}`)) {
      const fields = { client: address, subject: holder?.name };
      this.#options.logger.warn(`Refusing a cluster stream: ${reason}`, fields);
    }
    return new StatusError(Status.UNKNOWN, reason);
  }
}

function dispatch(receiver: Receiver, from: bigint, request: StepRequest): void | Promise<void> {
  const { consensusRequest: consensus, submitRequest: submit } = request;
  if (consensus) return receiver.onConsensus(from, consensus.payload, consensus.metadata);
  if (!submit?.payload) throw new Error('the Submit request holds no transaction');
  const submission = { envelope: submit.payload, configSequence: submit.lastValidationSeq };
  return receiver.onSubmit(from, submission);
}
