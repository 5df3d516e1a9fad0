import { CaError, ErrorCode } from '../errors.js';

const UNLIMITED = -1;

/** The limit of a new identity, under the CA's `registry.maxenrollments`. 0 asks for the CA's own. */
export function grantedEnrollments(requested: number, caLimit: number): number {
  if (requested < UNLIMITED) {
    throw invalid(
      `Max enrollment in registration request may not be less than -1, but was ${requested}`,
    );
  }
  if (caLimit === 0) throw invalid('Registration is disabled');
  if (requested === 0) return caLimit;
  if (caLimit === UNLIMITED) return requested;
  if (requested === UNLIMITED)
    throw invalid('Registration for infinite enrollments is not allowed');
  if (requested <= caLimit) return requested;
  throw invalid(
    `Requested enrollments (${requested}) exceeds maximum allowable enrollments (${caLimit})`,
  );
}

/** In a modification 0 means no change, so -2 stands for 0. The CA's limit applies at enrolment. */
export function modifiedEnrollments(requested: number, current: number): number {
  if (requested < -2) {
    throw invalid(`Max enrollment in a modification may not be less than -2, but was ${requested}`);
  }
  return requested === -2 ? 0 : requested || current;
}

function invalid(message: string): CaError {
  return new CaError(400, ErrorCode.InvalidMaxEnrollments, message);
}
