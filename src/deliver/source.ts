import type { OrdererEndpoint } from '../channel/config.js';
import { MAX_TIMER_MS } from '../runtime/backoff.js';
import { dial, type GrpcClient } from '../runtime/grpc/client.js';
import type { Keepalive } from '../runtime/grpc/options.js';
import { StatusError } from '../runtime/grpc/status.js';
import { formatDuration } from '../runtime/settings/duration.js';
import { certificateDer, type KeyPair, pinned } from '../runtime/tls.js';
import { sha256 } from '../wire/bytes.js';
import { messageOf } from '../wire/errors.js';
import { type Block, Status } from '../wire/pb/common.js';
import { AtomicBroadcastService } from '../wire/pb/orderer.js';
import type { Signer } from '../wire/signing.js';
import type { OwnRequests } from './own-requests.js';
import { type Seek, seekEnvelope } from './seek.js';
import { BadBlockError } from './verify.js';

/** A Deliver status comes without a reason, so these are the usual ones. */
const LIKELY_CAUSES: ReadonlyMap<Status, string> = new Map([
  [Status.BAD_REQUEST, 'the clocks disagree, or it wants mutual TLS'],
  [
    Status.FORBIDDEN,
    "this node's identity is expired or not a reader, or the channel is in maintenance",
  ],
  [Status.NOT_FOUND, 'it has not joined the channel, only follows it, or lacks the block'],
  [Status.SERVICE_UNAVAILABLE, 'it is cut off from consensus, or is stopping'],
]);

/** A way to connect to orderers. */
export interface Dialer {
  dial(endpoint: OrdererEndpoint, signal: AbortSignal): Promise<GrpcClient>;
  /** Binds a Deliver request to a connection that is dialled in the same turn of the event loop. */
  readonly tlsCertHash: Buffer | undefined;
}

export interface DialSettings {
  /** Undefined dials in the clear. The key pair is for orderers that ask for one. */
  readonly tls: { readonly keyPair?: KeyPair | undefined } | undefined;
  readonly connectTimeoutMs: number;
  readonly keepalive?: Keepalive | undefined;
}

/** How a node reaches orderers, and who it is to them. */
export interface PullAccess {
  readonly signer: Signer;
  readonly dialer: Dialer;
  /** How long to wait for each block. For ever by default. */
  readonly blockTimeoutMs?: number | undefined;
  /** For a node that may find itself among the orderers. */
  readonly ownRequests?: OwnRequests | undefined;
}

/** The orderer at hand will not do; another may. */
export class SourceError extends Error {
  constructor(
    message: string,
    /** The status that it answered, or that it sent nothing in time, or that it is this node. */
    readonly outcome?: Status | 'idle' | 'self',
  ) {
    super(message);
  }
}

/** The orderer at hand has not sent a block that `witness` has shown to exist. */
export class WithheldError extends SourceError {
  constructor(
    message: string,
    readonly witness: OrdererEndpoint,
  ) {
    super(message);
  }
}

/** Whether an error says something about one orderer, and nothing about this node. */
export function isSourceAtFault(error: unknown): boolean {
  return [SourceError, StatusError, BadBlockError].some((kind) => error instanceof kind);
}

/** One orderer's answer to one seek, unverified. It ends with the seek, or throws. */
export async function* blocksAt(
  endpoint: OrdererEndpoint,
  seek: Seek,
  access: PullAccess,
  signal: AbortSignal,
): AsyncGenerator<Block, void> {
  const { signer, dialer, ownRequests } = access;
  const request = seekEnvelope({ ...seek, tlsCertHash: dialer.tlsCertHash }, signer);
  const client = await connect(dialer, endpoint, signal);
  const sent = ownRequests?.track(request);
  let stream;
  try {
    stream = client.duplex(AtomicBroadcastService.deliver, { signal });
    void stream.send(request);
    for (;;) {
      const next = await inTime(stream.next(), access.blockTimeoutMs);
      if (next.done) throw new SourceError('the orderer ended the stream');
      const { block, status = Status.UNKNOWN } = next.value;
      if (block) yield block;
      else if (status === Status.SUCCESS) return;
      else if (sent?.cameBack) throw new SourceError('the orderer is this node', 'self');
      else throw new SourceError(describeStatus(status), status);
    }
  } finally {
    ownRequests?.release(request);
    stream?.cancel();
    client.close();
  }
}

/** Trusts only the CAs that the channel names for each endpoint. */
export function channelDialer({ tls, connectTimeoutMs, keepalive }: DialSettings): Dialer {
  return {
    get tlsCertHash(): Buffer | undefined {
      return tls?.keyPair && sha256(certificateDer(tls.keyPair));
    },
    dial: ({ address, tlsRoots }, signal): Promise<GrpcClient> => {
      const clientTls = tls && { roots: tlsRoots, keyPair: tls.keyPair && pinned(tls.keyPair) };
      // grpc-js would read sixteen blocks ahead, whatever their size.
      return dial({ address, tls: clientTls, connectTimeoutMs, keepalive, signal, direct: true });
    },
  };
}

async function connect(
  dialer: Dialer,
  endpoint: OrdererEndpoint,
  signal: AbortSignal,
): Promise<GrpcClient> {
  try {
    return await dialer.dial(endpoint, signal);
  } catch (error) {
    // Even a malformed address is only one bad source among several.
    throw new SourceError(messageOf(error));
  }
}

function inTime<T>(answer: Promise<T>, timeoutMs: number | undefined): Promise<T> {
  if (!timeoutMs) return answer;
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(new SourceError(`the orderer sent nothing for ${formatDuration(timeoutMs)}`, 'idle'));
    const timer = setTimeout(giveUp, Math.min(timeoutMs, MAX_TIMER_MS));
    void answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

function describeStatus(status: Status): string {
  const answer = `the orderer answered ${status in Status ? Status[status] : status}`;
  const cause = LIKELY_CAUSES.get(status);
  return cause === undefined ? answer : `${answer}; most likely ${cause}`;
}
