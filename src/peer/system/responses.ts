import { EMPTY } from '../../wire/bytes.js';
import type { Response } from '../../wire/pb/peer.js';

const STATUS_OK = 200;
/** From this status up, a response is not endorsed. */
export const STATUS_ERROR_THRESHOLD = 400;
export const STATUS_NOT_FOUND = 404;
export const STATUS_ERROR = 500;

export function success(payload: Buffer = EMPTY): Response {
  return { status: STATUS_OK, message: '', payload };
}

export function failure(message: string, status: number = STATUS_ERROR): Response {
  return { status, message, payload: EMPTY };
}
