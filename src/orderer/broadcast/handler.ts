import { Rejection } from '../../deliver/rejection.js';
import type { CallContext } from '../../runtime/grpc/call.js';
import type { Sender } from '../../runtime/grpc/streams.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import { type OpenedEnvelope, openRequestEnvelope } from '../../wire/envelope.js';
import { DecodeError } from '../../wire/errors.js';
import { type Envelope, HeaderType, Status } from '../../wire/pb/common.js';
import type { BroadcastResponse } from '../../wire/pb/orderer.js';
import { messageBytes } from '../consensus/block-cutter.js';
import { takesOwnBlock } from '../consensus/config-messages.js';
import type { Channels } from '../channels.js';
import { BroadcastMetrics, type Passage } from './metrics.js';
import { readAhead, type ReadAheadLimits } from './read-ahead.js';
import type { ChannelRules, Signed } from './rules.js';
import type { Throttle } from './throttle.js';

/** How much of one stream may await its turn. Past that, HTTP/2 holds the client back. */
const STREAM_LIMITS: ReadAheadLimits = {
  maxItems: 256,
  maxBytes: 4 * 1024 * 1024,
  maxBatchItems: 64,
};
const ACCEPTED: BroadcastResponse = { status: Status.SUCCESS, info: '' };

export interface BroadcastOptions {
  readonly channels: Channels;
  readonly throttle: Throttle | undefined;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** A message that has been read, and whose signature has been looked at, ahead of its turn. */
interface Arrival {
  readonly passage: Passage;
  readonly message: OpenedEnvelope | DecodeError;
  evidence?: Signed | undefined;
}

/**
 * Signatures are verified in parallel, but each stream's messages are judged and ordered one by
 * one. The first refusal ends the stream, and nothing sent after it is ordered.
 */
export class BroadcastHandler {
  readonly #options: BroadcastOptions;
  readonly #metrics: BroadcastMetrics;

  constructor(options: BroadcastOptions) {
    this.#options = options;
    this.#metrics = new BroadcastMetrics(options.metrics);
  }

  async serve(
    requests: AsyncIterable<Envelope>,
    responses: Sender<BroadcastResponse>,
    { clientCertificate, remoteAddress, signal }: CallContext,
  ): Promise<void> {
    const { throttle } = this.#options;
    const paced = clientCertificate && throttle?.pace(requests, clientCertificate, signal);
    const receive = (envelopes: Envelope[]): Promise<Arrival[]> => this.#receive(envelopes);
    for await (const arrivals of readAhead(paced ?? requests, receive, heldBytes, STREAM_LIMITS)) {
      let room: Promise<void> | undefined;
      for (const arrival of arrivals) {
        const response = await this.#answer(arrival, remoteAddress);
        this.#metrics.record(arrival.passage, response.status);
        room = responses.send(response);
        if (response.status !== Status.SUCCESS) return room;
      }
      // Once a batch, so that its responses share a write.
      await room;
    }
  }

  async #receive(envelopes: readonly Envelope[]): Promise<Arrival[]> {
    const arrivedAtMs = performance.now();
    const byChannel = new Map<ChannelRules, (Arrival & { message: OpenedEnvelope })[]>();
    const arrivals = envelopes.map((envelope): Arrival => {
      const [passage, message] = [{ arrivedAtMs }, openOrRefuse(envelope)];
      if (message instanceof DecodeError) return { passage, message };
      const arrival = { passage, message, evidence: undefined };
      const rules = this.#options.channels.get(message.channelHeader.channelId)?.rules;
      if (!rules) return arrival;
      const group = byChannel.get(rules) ?? [];
      group.push(arrival);
      byChannel.set(rules, group);
      return arrival;
    });
    await Promise.all(
      [...byChannel].map(async ([rules, group]) => {
        const evidence = await rules.verifySignatures(group.map(({ message }) => message));
        group.forEach((arrival, at) => (arrival.evidence = evidence[at]));
      }),
    );
    return arrivals;
  }

  async #answer(arrival: Arrival, client: string): Promise<BroadcastResponse> {
    try {
      const screening = this.#screen(arrival);
      if (screening) await screening;
      await this.#submit(arrival);
      return ACCEPTED;
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      const { status, message: info } = error;
      const fields = { channel: arrival.passage.channel, client, status: Status[status] };
      this.#options.logger.warn(`Rejecting a broadcast: ${info}`, fields);
      return { status, info };
    }
  }

  /** Gives no promise for a transaction whose signer holds a certificate. */
  #screen({ message, evidence, passage }: Arrival): Promise<void> | undefined {
    if (message instanceof DecodeError) return undefined;
    const { channelId } = message.channelHeader;
    const type: HeaderType = message.channelHeader.type;
    const isUpdate = type === HeaderType.CONFIG_UPDATE;
    if (evidence && !isUpdate) return undefined;
    const rules = this.#options.channels.get(channelId)?.rules;
    if (!rules) return undefined;
    passage.type = type;
    passage.channel = channelId;
    return isUpdate ? rules.screening.update(message) : rules.screening.writer(message);
  }

  #submit({ message, evidence, passage }: Arrival): Promise<void> {
    if (message instanceof DecodeError) {
      throw badRequest(`could not determine channel ID: ${message.message}`);
    }
    const { channelId } = message.channelHeader;
    const type: HeaderType = message.channelHeader.type;
    passage.type = type;
    const { channels } = this.#options;
    const channel = channels.serving(channelId);
    if (!channel) {
      if (channels.overseer && !takesOwnBlock(type)) return channels.overseer.submit(message);
      throw badRequest('channel does not exist');
    }
    const { ledger, rules, chain } = channel;
    passage.channel = channelId;
    if (type === HeaderType.ORDERER_TRANSACTION && !channels.overseer) {
      throw badRequest('message is of type that is no longer supported');
    }
    if (takesOwnBlock(type)) {
      throw badRequest('message is of type that cannot be processed directly');
    }
    const { sequence } = ledger.config;
    if (type === HeaderType.CONFIG_UPDATE) {
      const transaction = rules.checkUpdate(message, evidence);
      passage.admittedAtMs = performance.now();
      return chain.configure(transaction, sequence);
    }
    rules.checkTransaction(message, evidence);
    rules.screening.endorsers(message);
    passage.admittedAtMs = performance.now();
    return chain.order(message.envelope, sequence);
  }
}

function openOrRefuse(envelope: Envelope): OpenedEnvelope | DecodeError {
  try {
    return openRequestEnvelope(envelope);
  } catch (error) {
    if (error instanceof DecodeError) return error;
    throw error;
  }
}

function heldBytes(envelope: Envelope): number {
  return messageBytes(envelope) + (envelope.unknownFields?.length ?? 0);
}

function badRequest(reason: string): Rejection {
  return new Rejection(Status.BAD_REQUEST, reason);
}
