import { Metadata, status as Status, type ServiceError, type StatusObject } from '@grpc/grpc-js';
import { messageOf } from '../../wire/errors.js';

export { Status };

/** A status message travels percent-encoded in a header, and clients refuse headers past 64 KiB. */
const MAX_DETAILS_BYTES = 16 * 1024;

/** Trailing metadata. Names that end in `-bin`, such as `grpc-status-details-bin`, take buffers. */
export type Trailers = ReadonlyMap<string, string | Buffer>;

/** A call's failure: thrown by a handler to answer with that status, and by a client that got it. */
export class StatusError extends Error {
  override readonly name = 'StatusError';

  constructor(
    readonly code: Status,
    message: string,
    readonly trailers: Trailers = new Map(),
  ) {
    super(message);
  }
}

export const CANCELLED = new StatusError(Status.CANCELLED, 'the call was cancelled');
export const FINISHED = new StatusError(Status.CANCELLED, 'the call is over');

/** The status that answers an error. As in Go, any error without a status is UNKNOWN. */
export function statusOf(error: unknown): StatusObject {
  const metadata = new Metadata();
  // The round trip through UTF-8 also mends lone surrogates, which cannot be percent-encoded.
  const details = Buffer.from(messageOf(error)).toString('utf8', 0, MAX_DETAILS_BYTES);
  if (!(error instanceof StatusError)) return { code: Status.UNKNOWN, details, metadata };
  for (const [name, value] of error.trailers) metadata.set(name, value);
  return { code: error.code, details, metadata };
}

export function statusErrorOf(error: ServiceError): StatusError {
  const trailers = new Map(Object.entries(error.metadata.getMap()));
  // An answer without messages mixes these in, and they must not be passed on with it.
  for (const header of ['content-type', 'date']) trailers.delete(header);
  return new StatusError(error.code, error.details, trailers);
}

/** A code as Go spells it in metrics and messages: `OK`, `Canceled`, `DeadlineExceeded`. */
export function statusName(code: Status): string {
  if (code === Status.OK) return 'OK';
  if (code === Status.CANCELLED) return 'Canceled';
  const name = Status[code] as string | undefined;
  if (name === undefined) return `Code(${code})`;
  return name.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}
