import { Status } from '../wire/pb/common.js';
import type { BroadcastResponse } from '../wire/pb/orderer.js';

/** What a BFT orderer says of a transaction that another orderer has passed on to it first. */
const KNOWN_ALREADY = /^failed to submit request: request already (exists|processed)/;

/** A verdict on a Broadcast or Deliver request, and the status that answers it. */
export class Rejection extends Error {
  override readonly name = 'Rejection';

  constructor(
    readonly status: Status,
    reason: string,
  ) {
    super(reason);
  }
}

/** Whether a BFT orderer's answer means that it holds the transaction, or has ordered it. */
export function isTaken({ status, info }: BroadcastResponse): boolean {
  if (status === Status.SUCCESS) return true;
  return status === Status.SERVICE_UNAVAILABLE && KNOWN_ALREADY.test(info);
}

/** Whether an orderer's answer blames the transaction, and not its own state. */
export function isRefused({ status }: BroadcastResponse): boolean {
  return status >= Status.BAD_REQUEST && status < Status.INTERNAL_SERVER_ERROR;
}
