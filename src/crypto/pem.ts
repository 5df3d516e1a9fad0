export interface PemBlock {
  readonly type: string;
  readonly bytes: Buffer;
  /** Whatever follows the block's last line. */
  readonly rest: Buffer;
}

const BEGIN = '-----BEGIN ';
const END = '\n-----END ';
const DASHES = '-----';

/**
 * The first well-formed block, found exactly as Go finds it: text around a block and headers in it
 * are passed over, and so is a malformed block. Identities arrive as PEM, so this is a verdict.
 */
export function decodePem(data: Buffer): PemBlock | undefined {
  const text = data.toString('latin1');
  let from = 0;
  for (let end = text.indexOf(END); end >= 0; end = text.indexOf(END, from)) {
    const before = text.slice(from, end);
    from = end + END.length;
    const begin = before.lastIndexOf(BEGIN);
    if (begin < 0 || (begin > 0 && before[begin - 1] !== '\n')) continue;

    const [opening = '', ...lines] = before.slice(begin + BEGIN.length).split('\n');
    const label = trimLine(opening, true);
    if (!label.endsWith(DASHES)) continue;
    const newline = text.indexOf('\n', from);
    const lineEnd = newline < 0 ? text.length : newline;
    const closing = trimLine(text.slice(from, lineEnd), newline >= 0);
    // Go reads on while lines look like headers, and gives up if that takes it past the end.
    if (closing.includes(':') && lines.every((line) => line.includes(':'))) return undefined;
    if (closing !== label) continue;

    const bytes = decodeBody(lines);
    if (bytes === undefined) continue;
    return { type: label.slice(0, -DASHES.length), bytes, rest: data.subarray(lineEnd + 1) };
  }
  return undefined;
}

export function encodePem(type: string, der: Buffer): Buffer {
  const body = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return Buffer.from(`${BEGIN}${type}${DASHES}\n${body}-----END ${type}${DASHES}\n`);
}

function trimLine(line: string, endsInNewline: boolean): string {
  let end = endsInNewline && line.endsWith('\r') ? line.length - 1 : line.length;
  while (line[end - 1] === ' ' || line[end - 1] === '\t') end--;
  return line.slice(0, end);
}

function decodeBody(lines: readonly string[]): Buffer | undefined {
  const afterHeaders = lines.findIndex((line) => !line.includes(':'));
  if (afterHeaders < 0 && lines.length > 0) return undefined;
  const base64 = lines
    .slice(afterHeaders)
    .join('')
    .replace(/[ \t\r]/g, '');
  // Node's decoder passes over bad characters and padding; Go's does not.
  if (base64.length % 4 !== 0 || !/^[A-Za-z0-9+/]*={0,2}$/.test(base64)) return undefined;
  return Buffer.from(base64, 'base64');
}
