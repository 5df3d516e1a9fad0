import { CaError, ErrorCode } from '../errors.js';
import { parseTimestamp } from './times.js';

const ZERO_TIME = Date.parse('0001-01-01T00:00:00Z');

/**
 * A JSON object of a request, read as Go reads one: names match in any case, which the SDKs rely on,
 * and what is absent or null is empty. A refusal never quotes a value, which may be a secret.
 */
export class Fields {
  private readonly values = new Map<string, unknown>();

  constructor(
    object: unknown,
    private readonly path = '',
  ) {
    if (object === null || object === undefined) return;
    if (typeof object !== 'object' || Array.isArray(object)) {
      throw badBody(`${path.slice(0, -1) || 'it'} must be a JSON object`);
    }
    for (const [name, value] of Object.entries(object)) {
      if (value !== null) this.values.set(name.toLowerCase(), value);
    }
  }

  static of(body: Buffer): Fields {
    if (body.length === 0) throw new CaError(400, ErrorCode.EmptyBody, 'Empty request body');
    let parsed: unknown;
    try {
      parsed = JSON.parse(body.toString());
    } catch {
      throw badBody('it is not JSON');
    }
    return new Fields(parsed);
  }

  raw(name: string): unknown {
    return this.values.get(name.toLowerCase());
  }

  text(name: string): string {
    const value = this.raw(name) ?? '';
    if (typeof value !== 'string') throw this.expected(name, 'a string');
    // The round trip replaces half of a surrogate pair, as the database would.
    return Buffer.from(value).toString();
  }

  boolean(name: string): boolean {
    const value = this.raw(name) ?? false;
    if (typeof value !== 'boolean') throw this.expected(name, 'true or false');
    return value;
  }

  integer(name: string): number {
    const value = this.raw(name) ?? 0;
    if (typeof value === 'number' && (value | 0) === value) return value | 0;
    throw this.expected(name, 'an integer of 32 bits');
  }

  /** Go's clients send the year 1 for a time that is not set. */
  time(name: string): Date | undefined {
    if (this.raw(name) === undefined) return undefined;
    const time = parseTimestamp(this.text(name));
    if (time === undefined) throw this.expected(name, 'a time such as 2030-01-31T12:00:00Z');
    return time.getTime() === ZERO_TIME ? undefined : time;
  }

  /** Go writes bytes in padded base64. */
  bytes(name: string): Buffer {
    const text = this.text(name);
    if (text.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(text))
      return Buffer.from(text, 'base64');
    throw this.expected(name, 'in base64');
  }

  object(name: string): Fields | undefined {
    const value = this.raw(name);
    return value === undefined ? undefined : new Fields(value, `${this.path}${name}.`);
  }

  objects(name: string): Fields[] {
    const value = this.raw(name) ?? [];
    if (!Array.isArray(value)) throw this.expected(name, 'a list');
    return value.map((item, at) => new Fields(item, `${this.path}${name}[${at}].`));
  }

  private expected(name: string, what: string): CaError {
    return badBody(`${this.path}${name} must be ${what}`);
  }
}

function badBody(reason: string): CaError {
  return new CaError(400, ErrorCode.BadBody, `Invalid request body: ${reason}`);
}
