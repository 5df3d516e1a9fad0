import { QueryError } from './errors.js';

/** A step is about one instruction of a regular expression on one byte. */
const MAX_STEPS_PER_DOCUMENT = 5_000_000;

/**
 * Bounds the work of matching one document, during which the peer does nothing else. It counts
 * steps rather than time, so that every peer gives the same answer.
 */
export class Budget {
  private left = MAX_STEPS_PER_DOCUMENT;

  spend(steps: number): void {
    this.left -= steps;
    if (this.left >= 0) return;
    throw new QueryError(
      'too_expensive',
      `matching one document takes more than ${MAX_STEPS_PER_DOCUMENT} steps; simplify the ` +
        'selector or its regular expressions, or exclude large values by another field first',
    );
  }
}
