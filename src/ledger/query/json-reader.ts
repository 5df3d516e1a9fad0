import { QueryError } from './errors.js';
import { LongNumber, type Json, type JsonObject } from './json.js';

/** A double gives back every decimal number of up to this many digits. */
const EXACT_DIGITS = 15;
/** A tree takes up to 200 bytes for each value, which may be written in three. */
const MAX_VALUES = 500_000;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SPACE = 0x20;

/** Why a text could not be read. It is no `Error`: scans meet many values that are not JSON. */
export class Malformed {
  constructor(readonly reason: string) {}
}

/**
 * Reads JSON as Go's library does. `JSON.parse` would round large integers, and has no limit on
 * nesting or size.
 */
export function readJson(text: string, maxDepth: number): Json | Malformed {
  const reader = new Reader(text, maxDepth);
  const value = reader.value(0);
  if (value !== undefined && reader.peek() === undefined) return value;
  return reader.failure();
}

/** Reads the object that a request starts with. Like Fabric, it ignores whatever follows. */
export function readRequest(text: string, what: string, maxDepth: number): JsonObject {
  const reader = new Reader(text, maxDepth);
  const value = reader.value(0);
  if (value instanceof Map) return value;
  const reason = value === undefined ? reader.failure().reason : 'it is another kind of value';
  throw new QueryError('bad_request', `${what} must be a JSON object: ${reason}`);
}

/** Each method returns `undefined` at the first fault, and leaves `position` on it. */
class Reader {
  private position = 0;
  private values = 0;
  private reason: string | undefined;
  private readonly numeral = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

  constructor(
    private readonly text: string,
    private readonly maxDepth: number,
  ) {}

  failure(): Malformed {
    const found = this.text[this.position];
    const unexpected = `unexpected ${found === undefined ? 'end' : JSON.stringify(found)}`;
    return new Malformed(`${this.reason ?? unexpected} at character ${this.position + 1}`);
  }

  /** The next character that is not white space. */
  peek(): string | undefined {
    for (; ; this.position++) {
      const next = this.text[this.position];
      if (next !== ' ' && next !== '\n' && next !== '\t' && next !== '\r') return next;
    }
  }

  value(depth: number): Json | undefined {
    if (++this.values > MAX_VALUES) return this.fail(`more than ${MAX_VALUES} values`);
    const next = this.peek();
    if (next === '"') return this.string();
    if (next === 't') return this.word('true', true);
    if (next === 'f') return this.word('false', false);
    if (next === 'n') return this.word('null', null);
    if (next !== '{' && next !== '[') return this.number();
    if (depth === this.maxDepth) return this.fail(`more than ${this.maxDepth} levels of nesting`);
    this.position++;
    return next === '{' ? this.object(depth + 1) : this.array(depth + 1);
  }

  private object(depth: number): JsonObject | undefined {
    const object: JsonObject = new Map();
    if (this.take('}')) return object;
    do {
      const name = this.peek() === '"' ? this.string() : undefined;
      if (name === undefined || !this.take(':')) return undefined;
      const member = this.value(depth);
      if (member === undefined) return undefined;
      object.set(name, member);
    } while (this.take(','));
    return this.take('}') ? object : undefined;
  }

  private array(depth: number): Json[] | undefined {
    const array: Json[] = [];
    if (this.take(']')) return array;
    do {
      const element = this.value(depth);
      if (element === undefined) return undefined;
      array.push(element);
    } while (this.take(','));
    return this.take(']') ? array : undefined;
  }

  private string(): string | undefined {
    const { text, position: start } = this;
    let escaped = false;
    let end = start + 1;
    for (let code; (code = text.charCodeAt(end)) !== QUOTE; end++) {
      if (code === BACKSLASH) {
        escaped = true;
        end++;
      } else if (!(code >= SPACE)) {
        this.position = Math.min(end, text.length);
        return undefined;
      }
    }
    const value = escaped ? unescaped(text.slice(start, end + 1)) : text.slice(start + 1, end);
    if (value === undefined) return this.fail('a bad escape in the string');
    this.position = end + 1;
    return value;
  }

  private number(): number | LongNumber | undefined {
    this.numeral.lastIndex = this.position;
    if (!this.numeral.test(this.text)) return undefined;
    const text = this.text.slice(this.position, this.numeral.lastIndex);
    const nearest = Number(text);
    if (!Number.isFinite(nearest)) return this.fail('a number too large for a double');
    this.position += text.length;
    if (
      text.length <= EXACT_DIGITS ||
      (Number.isSafeInteger(nearest) && String(nearest) === text)
    ) {
      return nearest;
    }
    if (/^-?\d+$/.test(text)) return new LongNumber(text, BigInt(text));
    return digitsOf(text) === digitsOf(String(nearest)) ? nearest : new LongNumber(text, nearest);
  }

  private word(word: string, value: Json): Json | undefined {
    if (!this.text.startsWith(word, this.position)) return undefined;
    this.position += word.length;
    return value;
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.position++;
    return true;
  }

  private fail(reason: string): undefined {
    this.reason = reason;
    return undefined;
  }
}

/** Half a surrogate pair becomes U+FFFD, as in Go. */
function unescaped(literal: string): string | undefined {
  try {
    return (JSON.parse(literal) as string).replace(/\p{Surrogate}/gu, '\ufffd');
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** A numeral's significant digits. */
function digitsOf(numeral: string): string {
  const digits = numeral.replace(/[eE].*|[-.]/g, '').replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}
