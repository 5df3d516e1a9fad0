import { CryptoError } from '../crypto/errors.js';
import { DecodeError } from '../wire/errors.js';
import { MspError } from './identity.js';

/** Runs a step, and turns its verdict on bad input into an `MspError` that says where it arose. */
export function within<T>(context: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    if (isVerdict(cause)) throw new MspError(`${context}: ${cause.message}`, { cause });
    throw cause;
  }
}

/** Runs a check, and returns the reason it gives or the verdict it throws. Faults still throw. */
export function problemOf(check: () => string | undefined): string | undefined {
  try {
    return check();
  } catch (error) {
    if (isVerdict(error)) return error.message;
    throw error;
  }
}

function isVerdict(error: unknown): error is Error {
  return error instanceof MspError || error instanceof CryptoError || error instanceof DecodeError;
}
