import { buildEnvelope } from '../wire/envelope.js';
import { type Envelope, HeaderType } from '../wire/pb/common.js';
import {
  SeekInfo,
  SeekInfoSeekBehavior as Behavior,
  SeekInfoSeekContentType as ContentType,
  SeekInfoSeekErrorResponse as ErrorResponse,
  type SeekPosition,
} from '../wire/pb/orderer.js';
import type { Signer } from '../wire/signing.js';

/** A block number, or a place in the chain that the server resolves. */
export type Position = bigint | 'oldest' | 'newest' | 'next-commit';

/** As a stop position: never stop. */
export const FOREVER = 2n ** 64n - 1n;

export interface Seek {
  readonly channelId: string;
  readonly start: Position;
  /** Inclusive. */
  readonly stop: Position;
  /** Asks for NOT_FOUND in place of waiting for a block that does not exist yet. */
  readonly failIfNotReady?: boolean;
  /** Asks for blocks even while the orderer is cut off from consensus. */
  readonly bestEffort?: boolean;
  /** Asks for blocks without their transactions, but for config blocks. */
  readonly headersOnly?: boolean;
  /** SHA-256 of the client's TLS certificate (DER), which mutual TLS demands. */
  readonly tlsCertHash?: Buffer | undefined;
}

/** A signed request for any Deliver service. */
export function seekEnvelope(seek: Seek, signer: Signer): Envelope {
  const { channelId, tlsCertHash } = seek;
  const data = SeekInfo.encode({
    start: seekPosition(seek.start),
    stop: seekPosition(seek.stop),
    behavior: seek.failIfNotReady ? Behavior.FAIL_IF_NOT_READY : Behavior.BLOCK_UNTIL_READY,
    errorResponse: seek.bestEffort ? ErrorResponse.BEST_EFFORT : ErrorResponse.STRICT,
    contentType: seek.headersOnly ? ContentType.HEADER_WITH_SIG : ContentType.BLOCK,
  });
  return buildEnvelope(
    { type: HeaderType.DELIVER_SEEK_INFO, channelId, tlsCertHash },
    data,
    signer,
  );
}

function seekPosition(position: Position): SeekPosition {
  switch (position) {
    case 'oldest':
      return { oldest: {} };
    case 'newest':
      return { newest: {} };
    case 'next-commit':
      return { nextCommit: {} };
    default:
      return { specified: { number: position } };
  }
}
