// Finds the name that a person meant to type.

/** Longer text is no slip of the hand, and comparing costs the product of the lengths. */
const MAX_COMPARED_CHARACTERS = 128;
/** A name at the wrong depth counts as this many edits, however long the words in between. */
const MISPLACEMENT_EDITS = 2;

/** How many characters must be added, dropped or replaced to turn one text into the other. */
export function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < to.length; column++) {
      const replace = (above[column] ?? 0) + Number(from[line] !== to[column]);
      row.push(Math.min(replace, (above[column + 1] ?? 0) + 1, (row[column] ?? 0) + 1));
    }
    above = row;
  }
  return above[to.length] ?? 0;
}

/**
 * The known name most like `typed`, if one is within `maxEdits`. Case, dots, dashes and underscores
 * do not count, and a name with words left out or put in, as by wrong indentation, is near.
 */
export function nearestName(
  typed: string,
  known: Iterable<string>,
  maxEdits = Infinity,
): string | undefined {
  const wanted = words(typed.slice(0, MAX_COMPARED_CHARACTERS));
  const letters = wanted.join('');
  let best: { name: string; edits: number } | undefined;
  for (const name of known) {
    const candidate = words(name);
    const isMisplaced = isAbridged(wanted, candidate) || isAbridged(candidate, wanted);
    const leastEdits = Math.abs(letters.length - candidate.join('').length);
    if (!isMisplaced && leastEdits > (best?.edits ?? maxEdits)) continue;
    const spelling = editDistance(letters, candidate.join(''));
    // The fraction ranks misplaced names among themselves, ahead of as many slips.
    const misplaced = MISPLACEMENT_EDITS - 1 / (spelling + 1);
    const edits = isMisplaced ? Math.min(spelling, misplaced) : spelling;
    if (edits <= maxEdits && edits < (best?.edits ?? Infinity)) best = { name, edits };
  }
  return best?.name;
}

function words(name: string): string[] {
  return name.toLowerCase().match(/[^._-]+/g) ?? [];
}

/** Whether `short` is `long` with some words before its last left out. */
function isAbridged(short: readonly string[], long: readonly string[]): boolean {
  let matched = 0;
  for (const word of long) if (word === short[matched]) matched++;
  return matched === short.length && short.at(-1) === long.at(-1);
}
