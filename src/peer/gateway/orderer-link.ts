import { type DialOptions, type DuplexStream, GrpcClient } from '../../runtime/grpc/client.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { type Envelope, Status } from '../../wire/pb/common.js';
import { AtomicBroadcastService, type BroadcastResponse } from '../../wire/pb/orderer.js';

const MAX_IDLE_STREAMS = 256;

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

  constructor(private readonly options: DialOptions) {}

  /** Rejects if the orderer cannot be reached or does not answer within `timeoutMs`. */
  async broadcast(envelope: Envelope, timeoutMs: number): Promise<BroadcastResponse> {
    let lane = this.#takeIdle();
    let dialling: AbortController | undefined;
    let timeout: Error | undefined;
    const timer = setTimeout(() => {
      timeout = new Error(`no answer in ${formatDuration(timeoutMs)} (deadline exceeded)`);
      dialling?.abort();
      lane?.stream.cancel();
    }, timeoutMs);
    this.#inFlight++;
    try {
      lane ??= await this.#open((dialling = new AbortController()).signal);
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

  async #open(signal: AbortSignal): Promise<Lane> {
    const client = (this.#client ??= new GrpcClient({ ...this.options, direct: true }));
    await client.ready(signal);
    const stream = client.duplex(AtomicBroadcastService.broadcast);
    return { stream, reply: stream.next() };
  }

  async #exchange(lane: Lane, envelope: Envelope): Promise<BroadcastResponse> {
    void lane.stream.send(envelope);
    const reply = await lane.reply;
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
  stream.end();
  await stream.next().catch(() => undefined);
  stream.cancel();
}
