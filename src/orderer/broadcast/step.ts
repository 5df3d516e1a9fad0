import { ConfigError } from '../../channel/errors.js';
import { Rejection } from '../../deliver/rejection.js';
import { DecodeError } from '../../wire/errors.js';
import { Status } from '../../wire/pb/common.js';

/** Runs one step, and reports bad input as a `Rejection` that names the step. */
export function step<T>(name: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof Rejection) throw new Rejection(error.status, `${name}: ${error.message}`);
    if (!(error instanceof ConfigError || error instanceof DecodeError)) throw error;
    throw new Rejection(Status.BAD_REQUEST, `${name}: ${error.message}`);
  }
}
