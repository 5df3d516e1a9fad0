// Sort keys by the Unicode Collation Algorithm. `Intl.Collator` gives no keys, and its order changes
// with the host's ICU, whereas every peer must agree.
import type { Budget } from '../budget.js';
import { WeightTable, type Contraction } from './weights.js';

const END_OF_LEVEL = '\x01';
const STEPS_PER_CHARACTER = 4;
const STEPS_PER_RARE_CHARACTER = 32;

/** A constant, unpacked when it is first needed: most nodes never collate. */
let unpacked: WeightTable | undefined;

/** The key of a string. Only its first `room` bytes can be relied on. */
export function textKey(text: string, room: number, budget: Budget | undefined): string {
  const table = (unpacked ??= new WeightTable());
  let primary = '';
  let secondary = '';
  let tertiary = '';
  for (let at = 0; at < text.length && primary.length < room;) {
    const code = text.codePointAt(at) ?? 0;
    const candidates = table.contractionsOf(code);
    const contraction = contractionAt(candidates, text, at);
    const weights = contraction ?? table.weightsOf(code);
    const lookUp = widthOf(code) === 1 ? STEPS_PER_CHARACTER : STEPS_PER_RARE_CHARACTER;
    budget?.spend(lookUp + (candidates?.length ?? 0) + weights.primary.length);
    at += contraction?.text.length ?? widthOf(code);
    primary += weights.primary;
    if (secondary.length >= room) continue;
    secondary += weights.secondary;
    tertiary += weights.tertiary;
  }
  return primary + END_OF_LEVEL + secondary + END_OF_LEVEL + tertiary + END_OF_LEVEL;
}

/** What the key of every string that begins with `text` starts with. */
export function textKeyPrefix(text: string, room: number): string {
  const table = (unpacked ??= new WeightTable());
  let prefix = '';
  for (let at = 0; at < text.length && prefix.length < room;) {
    const code = text.codePointAt(at) ?? 0;
    const candidates = table.contractionsOf(code);
    const contraction = contractionAt(candidates, text, at);
    const { primary } = contraction ?? table.weightsOf(code);
    // What follows the text may complete a contraction, which has other weights.
    const rest = text.slice(at);
    const open = candidates?.filter((each) => each.text !== rest && each.text.startsWith(rest));
    if (open?.length) return prefix + open.map((each) => each.primary).reduce(sharedStart, primary);
    prefix += primary;
    at += contraction?.text.length ?? widthOf(code);
  }
  return prefix;
}

function contractionAt(
  candidates: readonly Contraction[] | undefined,
  text: string,
  at: number,
): Contraction | undefined {
  return candidates?.find((candidate) => text.startsWith(candidate.text, at));
}

function widthOf(code: number): number {
  return code > 0xffff ? 2 : 1;
}

function sharedStart(a: string, b: string): string {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return a.slice(0, length);
}
