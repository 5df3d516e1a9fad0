const UNIT_NANOSECONDS = new Map([
  ['ns', 1],
  ['us', 1e3],
  ['µs', 1e3],
  ['μs', 1e3],
  ['ms', 1e6],
  ['s', 1e9],
  ['m', 60e9],
  ['h', 3600e9],
]);
const TERM = /(\d+(?:\.\d*)?|\.\d+)([^\d.]+)/gy;
const MAX_NANOSECONDS = 2 ** 63;

/**
 * Reads a duration as Go writes it (`500ms`, `1m30s`, `-1.5h`) and returns milliseconds, which may
 * be fractional or negative. Returns undefined for anything that Go refuses.
 */
export function tryParseDuration(text: string): number | undefined {
  const terms = text.replace(/^[+-]/, '');
  if (terms === '0') return 0;
  let nanoseconds = 0;
  let length = 0;
  for (const [term, amount = '', unit = ''] of terms.matchAll(TERM)) {
    const scale = UNIT_NANOSECONDS.get(unit);
    if (scale === undefined) return undefined;
    nanoseconds += Math.trunc(Number(amount) * scale + 1e-4);
    length += term.length;
  }
  if (length === 0 || length < terms.length || nanoseconds > MAX_NANOSECONDS) return undefined;
  return (text.startsWith('-') ? 0 - nanoseconds : nanoseconds) / 1e6;
}

/** Like `tryParseDuration`, but throws an error that shows the accepted form. */
export function parseDuration(text: string): number {
  const ms = tryParseDuration(text);
  if (ms !== undefined) return ms;
  throw new Error(
    `invalid duration ${JSON.stringify(text)}: give a number with a unit, such as 500ms, 30s or 1m30s`,
  );
}

/** Writes milliseconds as Go prints a duration: `0s`, `500ms`, `2s`, `1m30s`, `1h0m0s`. */
export function formatDuration(ms: number): string {
  if (ms < 0) return `-${formatDuration(-ms)}`;
  const nanoseconds = Math.round(ms * 1e6);
  if (nanoseconds === 0) return '0s';
  if (nanoseconds < 1e3) return `${nanoseconds}ns`;
  if (nanoseconds < 1e6) return `${nanoseconds / 1e3}µs`;
  if (nanoseconds < 1e9) return `${nanoseconds / 1e6}ms`;
  const seconds = `${(nanoseconds % 60e9) / 1e9}s`;
  const minutes = Math.floor(nanoseconds / 60e9);
  if (minutes === 0) return seconds;
  if (minutes < 60) return `${minutes}m${seconds}`;
  return `${Math.floor(minutes / 60)}h${minutes % 60}m${seconds}`;
}
