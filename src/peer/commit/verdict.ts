import type { Rejection } from '../../ledger/commit/conflicts.js';
import { DecodeError } from '../../wire/errors.js';
import type { TxValidationCode } from '../../wire/pb/peer.js';

/**
 * Why a transaction is invalid. Only what every peer would conclude from the same bytes and the
 * same ledger may become one of these; anything else is a fault, and stops the block.
 */
export class Invalid extends Error implements Rejection {
  constructor(
    readonly code: TxValidationCode,
    readonly reason: string,
    readonly details?: Rejection['details'],
  ) {
    super(reason);
  }
}

/** Runs a check, in which malformed bytes earn `code`. */
export function decodeOr<T>(code: TxValidationCode, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof DecodeError ? new Invalid(code, error.message) : error;
  }
}

/** Gives a check's result, or the verdict that it threw. */
export function attempt<T>(check: () => T): T | Invalid {
  try {
    return check();
  } catch (error) {
    if (error instanceof Invalid) return error;
    throw error;
  }
}
