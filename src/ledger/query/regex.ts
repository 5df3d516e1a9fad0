import { createRequire } from 'node:module';
import type * as Engine from 're2js';
import type { Budget } from './budget.js';
import { QueryError, quoted } from './errors.js';

const MAX_PATTERN_BYTES = 1024;
/** These three hold for all the patterns of a selector together. */
const MAX_PATTERNS = 32;
const MAX_INSTRUCTIONS = 4000;
const MAX_UNICODE_CLASSES = 32;
/** What starting the engine costs, however short the text. */
const STEPS_PER_SEARCH = 64;

const QUOTATION = String.raw`\\Q.*?(?:\\E|$)`;
const ESCAPE = String.raw`\\[xpP]\{[^}]*\}|\\.`;
const CLASS = String.raw`\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]\\])*(?:\]|\\?$)`;
const FLAGS = String.raw`\(\?[a-zA-Z-]*\)`;
const COUNT = String.raw`\{\d+(?:,\d*)?\}`;
const TOKEN = new RegExp([QUOTATION, ESCAPE, CLASS, FLAGS, COUNT, '.'].join('|'), 'gs');

/** In CouchDB's PCRE, these also match before a final line feed. */
const ANCHORS: ReadonlyMap<string, string> = new Map([
  ['$', String.raw`(?:$|\n\z)`],
  ['\\Z', String.raw`(?:\n?\z)`],
]);

export type Pattern = (text: string, budget: Budget) => boolean;

/** Compiles one selector's patterns, for an engine that never backtracks. */
export class PatternCompiler {
  private patterns = 0;
  private instructions = 0;
  private unicodeClasses = 0;

  compile(source: string): Pattern {
    this.admit(source);
    const tokens = asBytes(source).match(TOKEN) ?? [];
    // The engine writes every repetition out before it can tell the size.
    this.checkSize(source, expandedLength(tokens));
    const program = compileProgram(source, tokens);
    const size = program.programSize();
    this.checkSize(source, size);
    this.instructions += size;
    return (text, budget) => {
      budget.spend(STEPS_PER_SEARCH + size * (Buffer.byteLength(text) + 1));
      // `test` would build an automaton as it goes: on a hostile pattern that is three times slower,
      // and keeps 8 MB for as long as the query is open.
      return program.matcher(asBytes(text)).find();
    };
  }

  /** Compiling must be quick too, and folding the case of a wide class is not. */
  private admit(source: string): void {
    if (++this.patterns > MAX_PATTERNS) {
      throw refusal(source, `a selector may have at most ${MAX_PATTERNS} patterns`);
    }
    if (Buffer.byteLength(source) > MAX_PATTERN_BYTES) {
      throw refusal(source, `it is longer than ${MAX_PATTERN_BYTES} bytes`);
    }
    for (const [escape, hex] of source.matchAll(/\\x\{([\da-fA-F]+)\}|\\./gs)) {
      if (hex !== undefined && parseInt(hex, 16) > 0xff) {
        throw refusal(source, `patterns match bytes, and ${escape} is none; write the character`);
      }
      if (escape.toLowerCase() === '\\p' && ++this.unicodeClasses > MAX_UNICODE_CLASSES) {
        throw refusal(source, `a selector may have at most ${MAX_UNICODE_CLASSES} \\p classes`);
      }
    }
  }

  private checkSize(source: string, instructions: number): void {
    if (this.instructions + instructions <= MAX_INSTRUCTIONS) return;
    throw refusal(
      source,
      `a selector's patterns may compile to ${MAX_INSTRUCTIONS} instructions; use smaller counts`,
    );
  }
}

/** About how many tokens a pattern has once its counts are written out. */
function expandedLength(tokens: readonly string[]): number {
  const groupStarts: number[] = [];
  let length = 0;
  let last = 0;
  for (const token of tokens) {
    if (token === '(') groupStarts.push(length);
    else if (token === ')') last = length - (groupStarts.pop() ?? 0);
    else if (/^\{\d/.test(token)) {
      const times = Math.max(1, ...token.slice(1, -1).split(',').map(Number));
      length += last * (times - 1);
      last *= times;
    } else if (!token.startsWith('(') && !/^(?:[?*+]|\\Q(?:\\E)?)$/.test(token)) {
      // Flags, quantifiers and empty quotations leave a count to apply to what came before them.
      last = token.startsWith('\\Q') ? token.length : 1;
      length += last;
    }
  }
  return length;
}

function compileProgram(source: string, tokens: readonly string[]): Engine.RE2JS {
  // Few queries have a pattern, so the engine is loaded by the first that does.
  const { RE2JS, RE2JSException } = createRequire(import.meta.url)('re2js') as typeof Engine;
  try {
    const pattern = tokens.map((token) => ANCHORS.get(token) ?? token).join('');
    return RE2JS.compile(pattern, RE2JS.LOOKBEHINDS);
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    throw refusal(
      source,
      `${quoted(error.message)}. Patterns have RE2's syntax, without back-references, ` +
        'look-ahead or possessive quantifiers; $and and $not can replace look-ahead',
    );
  }
}

/** CouchDB matches UTF-8 bytes, not characters. */
function asBytes(text: string): string {
  return Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString('latin1');
}

function refusal(source: string, reason: string): QueryError {
  return new QueryError(
    'bad_arg',
    `Bad argument for operator $regex: ${quoted(source)}: ${reason}`,
  );
}
