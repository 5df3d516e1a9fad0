const SIZE = /^(\d+)\s*(?:([kmg])(?:i?b)?|b)?$/i;
const UNITS = 'kmg';

/** Reads `1048576`, `512 KB`, `10 MB` or `1g` as bytes. Units are powers of 1024, as in Fabric. */
export function parseByteSize(size: string | number): number {
  const [, amount, unit] = SIZE.exec(String(size).trim()) ?? [];
  const power = unit === undefined ? 0 : UNITS.indexOf(unit.toLowerCase()) + 1;
  const bytes = Number(amount) * 1024 ** power;
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new Error(
    `invalid size ${JSON.stringify(size)}: give a whole number of bytes, KB, MB or GB, such as 10 MB`,
  );
}

/** Writes bytes in the largest unit that loses nothing: `100 MB`, `1536 KB`, `1000`. */
export function formatByteSize(bytes: number): string {
  const power = [3, 2, 1].find((it) => bytes > 0 && bytes % 1024 ** it === 0);
  if (power === undefined) return String(bytes);
  return `${bytes / 1024 ** power} ${UNITS.charAt(power - 1).toUpperCase()}B`;
}
