import { type DialOptions, type DuplexStream, GrpcClient } from '../../runtime/grpc/client.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { type Envelope, Status } from '../../wire/pb/common.js';
import { AtomicBroadcastService, type BroadcastResponse } from '../../wire/pb/orderer.js';

const MAX_IDLE_STREAMS = 256;
/** How long an orderer has to end a stream that is no longer needed. */
const DRAIN_MS = 1000;

export interface BroadcastOptions {
  readonly timeoutMs: number;
  /** How much of that may go on connecting, before the attempt ends with `StillConnecting`. */
  readonly connectMs?: number | undefined;
  /** Asked after connecting, which may have taken long enough for another orderer to answer. */
  readonly isWanted: () => boolean;
}

/** The transaction has not left, and connecting goes on. */
export class StillConnecting extends Error {}

/** A Broadcast stream that is always being read, so that its loss is noticed even while idle. */
interface Lane {
  readonly stream: DuplexStream<Envelope, BroadcastResponse>;
  reply: Promise<IteratorResult<BroadcastResponse, unknown>>;
}

/**
 * The connection to one orderer. A message on an open stream costs a fraction of a new call, so
 * streams are reused; but each carries one transaction at a time, because an orderer works through
 * a stream serially and closes it at the first refusal.
 */
export class OrdererLink {
  readonly #idle = new Set<Lane>();
  #client: GrpcClient | undefined;
  #inFlight = 0;
  #retired = false;
  #silentSince = 0;

  constructor(private readonly options: DialOptions) {}

  /** For how long the orderer has had transactions to answer, and has answered none. */
  get silentMs(): number {
    return this.#inFlight === 0 ? 0 : performance.now() - this.#silentSince;
  }

  /** Rejects if the orderer cannot be reached or does not answer within `timeoutMs`. */
  async broadcast(envelope: Envelope, options: BroadcastOptions): Promise<BroadcastResponse> {
    const { timeoutMs } = options;
    let lane = this.#takeIdle();
    let dialling: AbortController | undefined;
    let timeout: Error | undefined;
    const timer = setTimeout(() => {
      timeout = new Error(`no answer in ${formatDuration(timeoutMs)} (deadline exceeded)`);
      dialling?.abort();
      lane?.stream.cancel();
    }, timeoutMs);
    if (this.#inFlight++ === 0) this.#silentSince = performance.now();
    try {
      lane ??= await this.#open((dialling = new AbortController()), options);
      return await this.#exchange(lane, envelope);
    } catch (error) {
      throw timeout ?? error;
    } finally {
      clearTimeout(timer);
      if (--this.#inFlight === 0 && this.#retired) this.close();
    }
  }

  /** Closes the connection as soon as no transaction is waiting on it. */
  retire(): void {
    this.#retired = true;
    if (this.#inFlight === 0) this.close();
  }

  close(): void {
    this.#retired = true;
    for (const { stream } of this.#idle) stream.cancel();
    this.#idle.clear();
    this.#client?.close();
    this.#client = undefined;
  }

  #takeIdle(): Lane | undefined {
    const [lane] = this.#idle;
    if (lane) this.#idle.delete(lane);
    return lane;
  }

  async #open(dialling: AbortController, { connectMs, isWanted }: BroadcastOptions): Promise<Lane> {
    const client = (this.#client ??= new GrpcClient({ ...this.options, direct: true }));
    const timer = connectMs && setTimeout(() => dialling.abort(), connectMs);
    try {
      await client.ready(dialling.signal);
    } catch (error) {
      throw dialling.signal.aborted ? new StillConnecting('it is slow to connect') : error;
    } finally {
      clearTimeout(timer);
    }
    if (!isWanted()) throw new Error('another orderer has answered');
    const stream = client.duplex(AtomicBroadcastService.broadcast);
    return { stream, reply: stream.next() };
  }

  async #exchange(lane: Lane, envelope: Envelope): Promise<BroadcastResponse> {
    void lane.stream.send(envelope);
    const reply = await lane.reply;
    this.#silentSince = performance.now();
    if (reply.done) throw new Error('the orderer hung up without an answer');
    if (reply.value.status === Status.SUCCESS && this.#idle.size < MAX_IDLE_STREAMS)
      this.#park(lane);
    else void drain(lane);
    return reply.value;
  }

  #park(lane: Lane): void {
    const discardIfIdle = (): void => {
      if (this.#idle.delete(lane)) lane.stream.cancel();
    };
    lane.reply = lane.stream.next();
    lane.reply.then(discardIfIdle, discardIfIdle);
    this.#idle.add(lane);
  }
}

/** Ends a stream politely: a cancellation would earn a warning in the orderer's log. */
async function drain({ stream }: Lane): Promise<void> {
  const timer = setTimeout(() => stream.cancel(), DRAIN_MS).unref();
  stream.end();
  await stream.next().catch(() => undefined);
  clearTimeout(timer);
  stream.cancel();
}
