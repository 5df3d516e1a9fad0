import { MAX_TIMER_MS } from '../../../runtime/backoff.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { formatDuration } from '../../../runtime/settings/duration.js';
import type { Init } from '../../../wire/codec.js';
import { messageOf } from '../../../wire/errors.js';
import {
  ChaincodeAdditionalParams,
  ChaincodeMessageType as Type,
} from '../../../wire/pb/chaincode.js';
import type { ChaincodeMessage } from '../../../wire/pb/chaincode.js';
import { type ChaincodeMetrics, type RequestMeter, requestMeter } from '../metrics.js';
import { REQUEST_HANDLERS } from './requests.js';
import type { RequestHandler } from './requests.js';
import { outOfPlace } from './stream.js';
import type { ShimStream } from './stream.js';
import type { Transaction } from './transaction.js';

/** Past this, the peer stops reading a chaincode's requests until it has taken its answers. */
const MAX_UNSENT_BYTES = 256 * 1024 * 1024;
/** An allowance for the fields of a message besides its payload and proposal. */
const MESSAGE_OVERHEAD_BYTES = 1024;

export interface ShimOptions {
  readonly executeTimeoutMs: number;
  /** Zero sends no keepalive messages. */
  readonly keepaliveMs: number;
  readonly maxSendBytes: number;
  /** The batched requests that the peer offers to shims. */
  readonly runtimeParams: Init<ChaincodeAdditionalParams>;
  readonly logger: Logger;
  readonly metrics: ChaincodeMetrics;
}

interface Call {
  readonly tx: Transaction;
  readonly outcome: Promise<ChaincodeMessage>;
  settle(outcome: ChaincodeMessage | Error): void;
}

/** The peer's side of the conversation with one registered chaincode. */
export class ShimConnection {
  /** Resolves, with the reason, when the conversation is over. Its owner then ends the stream. */
  readonly closed: Promise<Error>;
  /** Called when calls time out and the chaincode gives no sign of life. */
  onUnresponsive: (() => void) | undefined;
  private readonly calls = new Map<string, Call>();
  /** By channel. Only requests of calls in flight are measured, so the channels are real ones. */
  private readonly meters = new Map<string, Map<Type, RequestMeter>>();
  private readonly keepalive: NodeJS.Timeout | undefined;
  private announceClosed: (reason: Error) => void = () => undefined;
  private closeReason: Error | undefined;
  private messagesHeard = 0;
  private silentTimeouts = 0;
  private unsentBytes = 0;
  private room = Promise.resolve();

  /** `stream` has just given its REGISTER. */
  constructor(
    private readonly packageId: string,
    private readonly stream: ShimStream,
    private readonly options: ShimOptions,
  ) {
    this.closed = new Promise((resolve) => (this.announceClosed = resolve));
    this.send({ type: Type.REGISTERED });
    this.send({
      type: Type.READY,
      payload: ChaincodeAdditionalParams.encode(options.runtimeParams),
    });
    if (options.keepaliveMs > 0) {
      const intervalMs = Math.min(options.keepaliveMs, MAX_TIMER_MS);
      this.keepalive = setInterval(() => this.send({ type: Type.KEEPALIVE }), intervalMs);
    }
    this.listen().catch((error: unknown) => this.close(new Error(messageOf(error))));
  }

  /** Calls the chaincode with an encoded ChaincodeInput, and gives its COMPLETED or ERROR. */
  async execute(tx: Transaction, input: Buffer, signal?: AbortSignal): Promise<ChaincodeMessage> {
    const { channel, proposal } = tx.invocation;
    const txid = proposal.channelHeader.txId;
    const key = callKey(channel.id, txid);
    signal?.throwIfAborted();
    if (this.closeReason) throw terminated(this.closeReason);
    if (this.calls.has(key)) throw new Error(`txid: ${txid}(${channel.id}) exists`);
    const type = tx.isInit ? Type.INIT : Type.TRANSACTION;
    const message = {
      type,
      txid,
      channelId: channel.id,
      payload: input,
      proposal: proposal.signed,
    };
    this.checkSize(message);
    const call = this.open(key, tx, signal);
    this.send(message);
    try {
      return await call.outcome;
    } finally {
      await tx.close();
    }
  }

  /** Resolves once the calls in flight at this moment have ended. */
  async drained(): Promise<void> {
    await Promise.allSettled([...this.calls.values()].map(({ outcome }) => outcome));
  }

  close(reason: Error): void {
    if (this.closeReason) return;
    this.closeReason = reason;
    clearInterval(this.keepalive);
    for (const call of this.calls.values()) call.settle(terminated(reason));
    this.announceClosed(reason);
  }

  private open(key: string, tx: Transaction, signal: AbortSignal | undefined): Call {
    let settle: Call['settle'] = () => undefined;
    const outcome = new Promise<ChaincodeMessage>((resolve, reject) => {
      const timeoutMs = Math.min(this.options.executeTimeoutMs, MAX_TIMER_MS);
      const heardBefore = this.messagesHeard;
      const timer = setTimeout(() => this.expire(call, heardBefore), timeoutMs);
      const abort = (): void => settle(new Error(messageOf(signal?.reason)));
      signal?.addEventListener('abort', abort);
      settle = (result): void => {
        this.calls.delete(key);
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        if (result instanceof Error) reject(result);
        else resolve(result);
      };
    });
    const call = { tx, outcome, settle };
    this.calls.set(key, call);
    return call;
  }

  /** One silent timeout may be one stuck call, so it is not held against other calls in flight. */
  private expire(call: Call, heardBefore: number): void {
    const { executeTimeoutMs, metrics } = this.options;
    metrics.executeTimeouts.with({ chaincode: this.packageId }).add(1);
    const limit = `chaincode.executetimeout is ${formatDuration(executeTimeoutMs)}`;
    call.settle(new Error(`timeout expired while executing transaction (${limit})`));
    if (this.messagesHeard !== heardBefore) return;
    if (++this.silentTimeouts > 1 || this.calls.size === 0) this.onUnresponsive?.();
  }

  private async listen(): Promise<void> {
    while (!this.closeReason) {
      const { done, value } = await this.stream.next();
      if (done) throw new Error('the chaincode ended the stream');
      this.receive(value);
      if (this.unsentBytes > MAX_UNSENT_BYTES) await this.room;
    }
  }

  private receive(message: ChaincodeMessage): void {
    this.messagesHeard++;
    this.silentTimeouts = 0;
    const { type, channelId, txid } = message;
    if (type === Type.KEEPALIVE) return;
    const call = this.calls.get(callKey(channelId, txid));
    if (type === Type.COMPLETED || type === Type.ERROR) return call?.settle(message);
    const handler = REQUEST_HANDLERS.get(type);
    if (handler === undefined) throw outOfPlace(message, 'ready');
    if (call === undefined) {
      const isInvoke = type === Type.INVOKE_CHAINCODE;
      this.refuse(message, isInvoke ? 'could not get valid transaction' : 'no ledger context');
    } else if (call.tx.request === undefined) {
      call.tx.request = this.serve(message, handler, call.tx);
    } else {
      // An answer would be taken for that of the request before it.
      const fields = { chaincode: this.packageId, channel: channelId, txId: txid };
      this.options.logger.error('Another request pending for this transaction; dropped', fields);
    }
  }

  private async serve(
    request: ChaincodeMessage,
    handler: RequestHandler,
    tx: Transaction,
  ): Promise<void> {
    const { txid, channelId } = request;
    const measured = this.measure(request);
    try {
      const payload = await handler(tx, request.payload);
      const response = { type: Type.RESPONSE, payload, txid, channelId };
      this.checkSize(response);
      this.send(response);
      measured?.(true);
    } catch (error) {
      this.refuse(request, messageOf(error));
      measured?.(false);
    }
    tx.request = undefined;
  }

  private refuse({ type, txid, channelId }: ChaincodeMessage, reason: string): void {
    const text = `${Type[type]} failed: transaction ID: ${txid}: ${reason}`;
    this.options.logger.warn(text, { chaincode: this.packageId, channel: channelId });
    this.send({ type: Type.ERROR, payload: Buffer.from(text), txid, channelId });
  }

  private measure({ type, channelId }: ChaincodeMessage): ((success: boolean) => void) | undefined {
    const { metrics } = this.options;
    if (!metrics.enabled) return undefined;
    let byType = this.meters.get(channelId);
    if (!byType) this.meters.set(channelId, (byType = new Map<Type, RequestMeter>()));
    let meter = byType.get(type);
    if (!meter) {
      const labels = { type: Type[type], channel: channelId, chaincode: this.packageId };
      byType.set(type, (meter = requestMeter(metrics, labels)));
    }
    return meter();
  }

  /** gRPC would end the whole stream, and every call on it, over one message that is too large. */
  private checkSize(message: Init<ChaincodeMessage>): void {
    const { maxSendBytes } = this.options;
    if (sizeOf(message) <= maxSendBytes) return;
    throw new Error(`the message is larger than ${maxSendBytes} bytes (peer.maxSendMsgSize)`);
  }

  /** A failure to send also ends the reading side, which closes the connection. */
  private send(message: Init<ChaincodeMessage>): void {
    if (this.closeReason) return;
    const bytes = sizeOf(message);
    const sent = (): void => void (this.unsentBytes -= bytes);
    this.unsentBytes += bytes;
    this.room = this.stream.send(message).then(sent, sent);
  }
}

/** Channel names hold no space, so no two calls share a key. */
function callKey(channelId: string, txId: string): string {
  return `${channelId} ${txId}`;
}

function sizeOf({ payload, proposal }: Init<ChaincodeMessage>): number {
  return (payload?.length ?? 0) + (proposal?.proposalBytes?.length ?? 0) + MESSAGE_OVERHEAD_BYTES;
}

function terminated(reason: Error): Error {
  return new Error(`chaincode stream terminated: ${reason.message}`);
}
