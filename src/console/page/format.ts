const LOCALE = 'en-GB';
const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB'];
const SPANS = [
  ['year', 365.25 * 86_400],
  ['month', 30.44 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;
const JSON_TOKEN = /"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;
/** Indentation grows with the square of the depth. */
const MAX_JSON_DEPTH = 16;

export function number(value: number): string {
  return value.toLocaleString(LOCALE, { maximumSignificantDigits: value % 1 === 0 ? 21 : 3 });
}

export function count(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), SIZE_UNITS.length - 1);
  return `${number(bytes / 1024 ** power)} ${SIZE_UNITS[power]}`;
}

function clock(time: string): string {
  return new Date(time).toLocaleTimeString(LOCALE);
}

export function day(time: string): string {
  return new Date(time).toLocaleDateString(LOCALE, { dateStyle: 'medium' });
}

/** The day is left out if it is today. */
export function moment(time: string): string {
  const isToday = new Date(time).toDateString() === new Date().toDateString();
  return isToday ? clock(time) : `${day(time)}, ${clock(time)}`;
}

/** Such as `in 10 years`, or `3 days ago`. */
export function distance(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  if (Number.isNaN(seconds)) return 'at an unknown time';
  const [unit, length] = SPANS.find(([, span]) => Math.abs(seconds) >= 2 * span) ?? ['second', 1];
  return new Intl.RelativeTimeFormat(LOCALE).format(Math.round(seconds / length), unit);
}

/**
 * Lays out a JSON object or array, and gives nothing for other text. Only white space changes:
 * parsing and printing it would round long numbers, and drop repeated members.
 */
export function indentJson(text: string): string | undefined {
  if (!isJsonStructure(text)) return undefined;
  let [result, depth] = ['', 0];
  const line = (): string => `\n${'  '.repeat(depth)}`;
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    if (token === '{' || token === '[') {
      if (++depth > MAX_JSON_DEPTH) return undefined;
      result += token + line();
    } else if (token === '}' || token === ']') {
      depth--;
      result += line() + token;
    } else if (token === ',') result += token + line();
    else result += token === ':' ? ': ' : token;
  }
  return result;
}

function isJsonStructure(text: string): boolean {
  try {
    return /^\s*[{[]/.test(text) && typeof JSON.parse(text) === 'object';
  } catch {
    return false;
  }
}
