export interface PemBlock {
  readonly type: string;
  readonly bytes: Buffer;
  /** Whatever follows the block's last line. */
  readonly rest: Buffer;
}

const BEGIN = '-----BEGIN ';
const END = '\n-----END ';
const DASHES = '-----';
const [TAB, LF, CR, SPACE] = [0x09, 0x0a, 0x0d, 0x20];

/**
 * The first well-formed block, found exactly as Go finds it: text around a block and headers in it
 * are passed over, and so is a malformed block. Identities arrive as PEM, so this is a verdict,
 * and it keeps nothing for each line, since a sender may put millions of them in a block.
 */
export function decodePem(data: Buffer): PemBlock | undefined {
  const text = data.toString('latin1');
  let from = 0;
  for (let end = text.indexOf(END); end >= 0; end = text.indexOf(END, from)) {
    const before = text.slice(from, end);
    from = end + END.length;
    const begin = before.lastIndexOf(BEGIN);
    if (begin < 0 || (begin > 0 && before[begin - 1] !== '\n')) continue;

    const [opening, lines] = splitLine(before.slice(begin + BEGIN.length));
    const label = trimLine(opening, true);
    if (!label.endsWith(DASHES)) continue;
    const newline = text.indexOf('\n', from);
    const lineEnd = newline < 0 ? text.length : newline;
    const closing = trimLine(text.slice(from, lineEnd), newline >= 0);
    const body = skipHeaders(lines);
    // Go reads on while lines look like headers, and gives up if that takes it past the end.
    if (closing.includes(':') && body === undefined) return undefined;
    if (closing !== label || (lines !== undefined && body === undefined)) continue;

    const bytes = decodeBody(body ?? '');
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

/** The first line, and the others if there are any. */
function splitLine(text: string): [first: string, others?: string] {
  const newline = text.indexOf('\n');
  return newline < 0 ? [text] : [text.slice(0, newline), text.slice(newline + 1)];
}

/** The lines from the first that is not a header; undefined if there is no such line. */
function skipHeaders(lines: string | undefined): string | undefined {
  while (lines !== undefined) {
    const [first, others] = splitLine(lines);
    if (!first.includes(':')) break;
    lines = others;
  }
  return lines;
}

function decodeBody(body: string): Buffer | undefined {
  const kept = Buffer.allocUnsafe(body.length);
  let length = 0;
  for (let i = 0; i < body.length; i++) {
    const code = body.charCodeAt(i);
    if (code !== SPACE && code !== TAB && code !== CR && code !== LF) kept[length++] = code;
  }
  const base64 = kept.toString('latin1', 0, length);
  // Node's decoder passes over bad characters and padding; Go's does not.
  if (base64.length % 4 !== 0 || !/^[A-Za-z0-9+/]*={0,2}$/.test(base64)) return undefined;
  return Buffer.from(base64, 'base64');
}
