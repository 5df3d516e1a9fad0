import { ExpressionError } from './values.js';

export type Token = { readonly column: number; readonly text: string } & (
  | { readonly kind: 'literal'; readonly value: string | number | boolean }
  | { readonly kind: 'name' | 'symbol' | 'end' }
);

const TOKEN = new RegExp(
  [
    String.raw`(?<number>0x[\da-fA-F]+|[\d.]+)`,
    // As in Fabric CA, either quote ends a string, whichever began it.
    String.raw`["'](?<string>(?:\\.|[^"'\\])*)["']`,
    String.raw`\[(?<bracketed>[^\]]*)\]`,
    String.raw`(?<word>\p{L}[\p{L}\d_.]*)`,
    String.raw`(?<symbol>\*\*|<<|>>|[<>=!]=|[=!]~|&&|\|\||\?\?|[-+*/%&|^<>!~?:,()])`,
    String.raw`\S`,
  ].join('|'),
  'gsu',
);

const HINTS = new Map([
  ['=', 'compare with == or =~'],
  ['"', 'the string has no end'],
  ["'", 'the string has no end'],
]);

export function tokenize(source: string): Token[] {
  return [...source.matchAll(TOKEN)].map(tokenOf);
}

function tokenOf({ 0: text, index, groups = {} }: RegExpExecArray): Token {
  const { number, string, bracketed, word, symbol } = groups;
  const place = { column: index + 1, text };
  const literal = (value: string | number | boolean): Token => ({
    ...place,
    kind: 'literal',
    value,
  });
  if (string !== undefined) return literal(string.replace(/\\(.)/gsu, '$1'));
  if (number !== undefined && Number.isFinite(Number(number))) return literal(Number(number));
  if (word === 'true' || word === 'false') return literal(word === 'true');
  if (word === 'in' || word === 'IN') return { ...place, kind: 'symbol', text: 'in' };
  if (symbol !== undefined) return { ...place, kind: 'symbol' };
  const name = word ?? bracketed;
  if (name !== undefined) return { ...place, kind: 'name', text: name };
  throw unexpected(place, HINTS.get(text));
}

export function unexpected(token: Pick<Token, 'column' | 'text'>, hint?: string): ExpressionError {
  const what = token.text === '' ? 'end' : JSON.stringify(token.text);
  return new ExpressionError(
    `unexpected ${what} at column ${token.column}${hint ? `: ${hint}` : ''}`,
  );
}
