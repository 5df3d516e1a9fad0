// The values of the converters' language. They print as Go prints them, since the text goes into
// certificates.

/** An expression is malformed, or cannot be evaluated for a user. */
export class ExpressionError extends Error {}

/** The variable `affiliation`. It prints as a list, and matches a pattern in its dotted form. */
export class AffiliationPath {
  constructor(readonly parts: readonly string[]) {}
}

/** `null` is what `condition ? value` gives when the condition is false. */
export type Value = string | number | boolean | null | AffiliationPath | Value[];

export function print(value: Value): string {
  if (value === null) return '<nil>';
  if (value instanceof AffiliationPath) return `[${value.parts.join(' ')}]`;
  if (Array.isArray(value)) return `[${value.map(print).join(' ')}]`;
  return typeof value === 'number' ? printNumber(value) : String(value);
}

function printNumber(value: number): string {
  if (Number.isNaN(value)) return 'NaN';
  if (!Number.isFinite(value)) return value > 0 ? '+Inf' : '-Inf';
  if (value === 0) return Object.is(value, -0) ? '-0' : '0';
  const size = Math.abs(value);
  if (size >= 1e-4 && size < 1e6) return String(value);
  return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
}

export function areEqual(left: Value, right: Value): boolean {
  if (left instanceof AffiliationPath) return right instanceof AffiliationPath;
  if (!Array.isArray(left) || !Array.isArray(right)) return left === right;
  return left.length === right.length && left.every((it, at) => areEqual(it, right[at] ?? null));
}

export function wrongType(user: string, wanted: string, value: Value): ExpressionError {
  const shown = typeof value === 'string' ? `the string ${JSON.stringify(value)}` : print(value);
  return new ExpressionError(`${user} needs ${wanted}, not ${shown}`);
}

export function asText(value: Value, user: string): string {
  if (typeof value !== 'string') throw wrongType(user, 'a string', value);
  return value;
}

export function asNumber(value: Value, user: string): number {
  if (typeof value !== 'number') throw wrongType(user, 'a number', value);
  return value;
}

export function asBoolean(value: Value, user: string): boolean {
  if (typeof value !== 'boolean') throw wrongType(user, 'true or false', value);
  return value;
}
