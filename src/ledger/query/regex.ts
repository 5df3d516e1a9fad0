import { createRequire } from 'node:module';
import type * as Engine from 're2js';
import type { Budget } from './budget.js';
import { QueryError, quoted } from './errors.js';

const MAX_PATTERN_BYTES = 1024;
/** These two hold for all the patterns of a selector together. */
const MAX_PATTERNS = 32;
const MAX_INSTRUCTIONS = 10_000;

/** A quotation, an escape, a character class or a `$`: what must be told apart to find anchors. */
const TOKEN = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]\\])*(?:\]|\\?$)|\$/gs;

export type Pattern = (text: string, budget: Budget) => boolean;

/** Compiles one selector's patterns, for an engine that never backtracks. */
export class PatternCompiler {
  private patterns = 0;
  private instructions = 0;

  compile(source: string): Pattern {
    if (++this.patterns > MAX_PATTERNS) {
      throw refusal(source, `a selector may have at most ${MAX_PATTERNS} patterns`);
    }
    if (Buffer.byteLength(source) > MAX_PATTERN_BYTES) {
      throw refusal(source, `it is longer than ${MAX_PATTERN_BYTES} bytes`);
    }
    const program = compileProgram(source);
    const size = program.programSize();
    this.instructions += size;
    if (this.instructions > MAX_INSTRUCTIONS) {
      throw refusal(
        source,
        `a selector's patterns may compile to ${MAX_INSTRUCTIONS} instructions; use smaller counts`,
      );
    }
    return (text, budget) => {
      budget.spend(size * (Buffer.byteLength(text) + 1));
      return program.test(asBytes(text));
    };
  }
}

function compileProgram(source: string): Engine.RE2JS {
  // Few queries have a pattern, so the engine is loaded by the first that does.
  const { RE2JS, RE2JSException } = createRequire(import.meta.url)('re2js') as typeof Engine;
  try {
    return RE2JS.compile(withPcreAnchors(asBytes(source)), RE2JS.LOOKBEHINDS);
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

/** In CouchDB's PCRE, `$` and `\Z` also match before a final line feed. */
function withPcreAnchors(source: string): string {
  return source.replace(TOKEN, (token) => {
    if (token === '$') return '(?:$|\\n\\z)';
    return token === '\\Z' ? '(?:\\n?\\z)' : token;
  });
}

function refusal(source: string, reason: string): QueryError {
  return new QueryError(
    'bad_arg',
    `Bad argument for operator $regex: ${quoted(source)}: ${reason}`,
  );
}
