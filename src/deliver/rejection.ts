import type { Status } from '../wire/pb/common.js';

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
