// What the end of an HTTP/2 stream means for a call, by the tables of gRPC's specification.
import { constants, type IncomingHttpHeaders } from 'node:http2';
import { unescape } from 'node:querystring';
import { Status, StatusError } from '../status.js';

/** Any other code is INTERNAL. As in Go, a broken window counts as exhaustion. */
const BY_RESET_CODE: ReadonlyMap<number, Status> = new Map([
  [constants.NGHTTP2_FLOW_CONTROL_ERROR, Status.RESOURCE_EXHAUSTED],
  [constants.NGHTTP2_REFUSED_STREAM, Status.UNAVAILABLE],
  [constants.NGHTTP2_CANCEL, Status.CANCELLED],
  [constants.NGHTTP2_ENHANCE_YOUR_CALM, Status.RESOURCE_EXHAUSTED],
  [constants.NGHTTP2_INADEQUATE_SECURITY, Status.PERMISSION_DENIED],
]);

/** Any other status is UNKNOWN. */
const BY_HTTP_STATUS: ReadonlyMap<number, Status> = new Map([
  [400, Status.INTERNAL],
  [401, Status.UNAUTHENTICATED],
  [403, Status.PERMISSION_DENIED],
  [404, Status.UNIMPLEMENTED],
  [429, Status.UNAVAILABLE],
  [502, Status.UNAVAILABLE],
  [503, Status.UNAVAILABLE],
  [504, Status.UNAVAILABLE],
]);

/** For an answer that is not gRPC at all, such as a proxy's error page. */
export function failureInHeaders(headers: IncomingHttpHeaders): StatusError | undefined {
  const [status, type] = [Number(headers[':status']), headers['content-type']];
  if (status === 200 && type?.startsWith('application/grpc')) return undefined;
  return new StatusError(
    BY_HTTP_STATUS.get(status) ?? Status.UNKNOWN,
    `the answer is not gRPC: HTTP status ${status}, content type ${type ?? 'none'}`,
  );
}

export function failureInTrailers(trailers: IncomingHttpHeaders): StatusError | undefined {
  const { 'grpc-status': status, 'grpc-message': message = '' } = trailers;
  if (status === '0') return undefined;
  const code = Number(status);
  return new StatusError(
    code > 0 && code in Status ? code : Status.UNKNOWN,
    unescape(String(message)),
  );
}

/** For a stream that ended without a status while its connection lived on. */
export function failureOfReset(code: number): StatusError {
  return new StatusError(
    BY_RESET_CODE.get(code) ?? Status.INTERNAL,
    `the server ended the call without a status (HTTP/2 code ${code})`,
  );
}
