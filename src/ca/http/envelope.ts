// The JSON that is wrapped around every answer.
import type { HttpResponse } from '../../runtime/http.js';
import type { CaError } from '../errors.js';
import type { Answer } from './route.js';

const HEADERS = { 'Content-Type': 'application/json' };
const OPENING = '{"result":';
const CLOSING = ',"errors":[],"messages":[],"success":true}';

/** Waits for a stream's first piece, so that a failure to begin can still be told. */
export async function success(answer: Answer): Promise<HttpResponse> {
  const head = { status: answer.status ?? 200, headers: { ...HEADERS, ...answer.headers } };
  if ('result' in answer)
    return { ...head, body: OPENING + JSON.stringify(answer.result ?? '') + CLOSING };
  const pieces = answer.stream[Symbol.asyncIterator]();
  return { ...head, stream: wrapped(await pieces.next(), pieces) };
}

export function failure({ status, told }: CaError): HttpResponse {
  const body = JSON.stringify({ result: '', errors: [told], messages: [], success: false });
  return { status, headers: HEADERS, body };
}

async function* wrapped(
  first: IteratorResult<string>,
  rest: AsyncIterator<string>,
): AsyncIterable<string> {
  try {
    yield OPENING + (first.done ? '""' : first.value);
    yield* { [Symbol.asyncIterator]: (): AsyncIterator<string> => rest };
    yield CLOSING;
  } finally {
    await rest.return?.();
  }
}
