import { nearestName } from '../../runtime/spelling.js';

/** So that a short word is not "corrected" into one that it does not resemble. */
const CHARACTERS_PER_SLIP = 2;
const MAX_SLIPS = 2;

/** A sentence to follow an error's own, or nothing if no known word is near. */
export function didYouMean(typed: string, known: readonly string[]): string {
  const letters = typed.replace(/^-+/, '').length;
  const slips = Math.min(MAX_SLIPS, Math.floor(letters / CHARACTERS_PER_SLIP));
  const meant = nearestName(typed, known, slips);
  return meant === undefined ? '' : `. Did you mean ${meant}?`;
}
