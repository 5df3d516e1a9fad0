import { inflateSync } from 'node:zlib';
import { PACKED_TABLE } from './table.js';

/** What a character adds to each level of a key: its letter, its accents and its case. */
export interface Weights {
  readonly primary: string;
  readonly secondary: string;
  readonly tertiary: string;
}

/** Several characters that sort as one. */
export interface Contraction extends Weights {
  readonly text: string;
}

/** As `scripts/collation-table.py` writes it. Weights are ranks from 1, and 0 is none. */
interface Table {
  /** Ranges of code points whose primaries ascend by one, in columns. Two hold differences. */
  runs: Record<'starts' | 'lengths' | 'primaries' | 'secondaries' | 'tertiaries', number[]>;
  /** Contractions, and characters with several elements: the text, and three ranks an element. */
  sequences: [string, number[]][];
  /** A code point that the table lacks has this primary plus its own number. */
  unassigned: number;
  /** The secondary and tertiary of such a code point. */
  plain: [number, number];
}

const HANGUL = { first: 0xac00, last: 0xd7a3, vowels: 21, finals: 28 };
const JAMO = { initial: 0x1100, vowel: 0x1161, final: 0x11a7 };
/** The weights of the Basic Multilingual Plane are kept once they have been looked up. */
const KEPT_CODE_POINTS = 0x10000;

/** The root collation of Unicode's CLDR, which CouchDB gets from ICU. */
export class WeightTable {
  private readonly table: Table;
  private readonly expansions = new Map<number, number[]>();
  private readonly contractions = new Map<number, Contraction[]>();
  private readonly kept = new Array<Weights | undefined>(KEPT_CODE_POINTS);

  constructor() {
    this.table = JSON.parse(inflateSync(Buffer.from(PACKED_TABLE, 'base64')).toString()) as Table;
    accumulate(this.table.runs.starts);
    accumulate(this.table.runs.primaries);
    for (const [text, ranks] of this.table.sequences) {
      const first = text.codePointAt(0) ?? 0;
      if (text === String.fromCodePoint(first)) this.expansions.set(first, ranks);
      else this.addContraction(first, { text, ...toWeights(ranks) });
    }
  }

  weightsOf(code: number): Weights {
    if (code >= KEPT_CODE_POINTS) return toWeights(this.ranks(code));
    return (this.kept[code] ??= toWeights(this.ranks(code)));
  }

  /** Those that start with the code point, longest first. */
  contractionsOf(code: number): readonly Contraction[] | undefined {
    return this.contractions.get(code);
  }

  private addContraction(first: number, contraction: Contraction): void {
    const all = [...(this.contractions.get(first) ?? []), contraction];
    all.sort((a, b) => b.text.length - a.text.length);
    this.contractions.set(first, all);
  }

  private ranks(code: number): number[] {
    if (code >= HANGUL.first && code <= HANGUL.last) {
      return jamoOf(code).flatMap((jamo) => this.ranks(jamo));
    }
    const expansion = this.expansions.get(code);
    if (expansion !== undefined) return expansion;
    const { starts, lengths, primaries, secondaries, tertiaries } = this.table.runs;
    const run = lastAtMost(starts, code);
    const offset = code - (starts[run] ?? 0);
    if (offset >= (lengths[run] ?? 0)) return [this.table.unassigned + code, ...this.table.plain];
    return [(primaries[run] ?? 0) + offset, secondaries[run] ?? 0, tertiaries[run] ?? 0];
  }
}

function jamoOf(syllable: number): number[] {
  const index = syllable - HANGUL.first;
  const final = index % HANGUL.finals;
  const rest = (index - final) / HANGUL.finals;
  const open = [
    JAMO.initial + Math.floor(rest / HANGUL.vowels),
    JAMO.vowel + (rest % HANGUL.vowels),
  ];
  return final === 0 ? open : [...open, JAMO.final + final];
}

function toWeights(ranks: readonly number[]): Weights {
  let primary = '';
  let secondary = '';
  let tertiary = '';
  for (let at = 0; at < ranks.length; at += 3) {
    primary += primaryBytes(ranks[at] ?? 0);
    secondary += minorBytes(ranks[at + 1] ?? 0);
    tertiary += minorBytes(ranks[at + 2] ?? 0);
  }
  return { primary, secondary, tertiary };
}

/** Two or three bytes, of which the first is at least 2: a 1 ends a level. */
function primaryBytes(rank: number): string {
  if (rank === 0) return '';
  if (rank < 0x7e00) return String.fromCharCode(2 + (rank >> 8), rank & 0xff);
  return String.fromCharCode(0x80 + (rank >> 16), (rank >> 8) & 0xff, rank & 0xff);
}

/** One or two bytes, of which the first is at least 2. */
function minorBytes(rank: number): string {
  if (rank === 0) return '';
  if (rank < 0xe0) return String.fromCharCode(1 + rank);
  return String.fromCharCode(0xe0 + (rank >> 7), 0x80 + (rank & 0x7f));
}

function accumulate(differences: number[]): void {
  let sum = 0;
  differences.forEach((difference, at) => (differences[at] = sum += difference));
}

function lastAtMost(sorted: readonly number[], value: number): number {
  let low = 0;
  for (let high = sorted.length; high - low > 1;) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] ?? Infinity) <= value) low = middle;
    else high = middle;
  }
  return low;
}
