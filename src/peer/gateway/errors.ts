import { type Status, StatusError } from '../../runtime/grpc/status.js';
import { Status as OrdererStatus } from '../../wire/pb/common.js';
import { ErrorDetail } from '../../wire/pb/gateway.js';
import type { BroadcastResponse } from '../../wire/pb/orderer.js';
import { Status as RpcStatus } from '../../wire/pb/rpc.js';

const DETAILS_TRAILER = 'grpc-status-details-bin';
const DETAIL_TYPE = `type.googleapis.com/${ErrorDetail.typeName}`;
/** Trailers are headers: a client drops a call whose headers are too large, and learns nothing. */
const MAX_MESSAGE_BYTES = 4 * 1024;
const MAX_ALL_DETAILS_BYTES = 8 * 1024;

/** A failure that also says, in the trailer that the SDKs read, what each node had to say. */
export function gatewayError(
  code: Status,
  summary: string,
  details: readonly ErrorDetail[],
): StatusError {
  const message = clip(summary, MAX_MESSAGE_BYTES);
  if (details.length === 0) return new StatusError(code, message);
  const shareBytes = Math.floor(MAX_ALL_DETAILS_BYTES / details.length);
  const trailer = RpcStatus.encode({
    code,
    message,
    details: details.map((detail) => ({
      typeUrl: DETAIL_TYPE,
      value: ErrorDetail.encode({ ...detail, message: clip(detail.message, shareBytes) }),
    })),
  });
  return new StatusError(code, message, new Map([[DETAILS_TRAILER, trailer]]));
}

export function unsuccessful({ status, info }: BroadcastResponse): string {
  return `received unsuccessful response from orderer: status=${OrdererStatus[status]}, info=${info}`;
}

function clip(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text);
  return bytes.length <= maxBytes ? text : `${bytes.toString('utf8', 0, maxBytes)}...`;
}
