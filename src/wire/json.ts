// JSON that a person wrote. It may hold keys or private data, so no error quotes it, as V8's do.
import { isUtf8 } from 'node:buffer';
import { messageOf } from './errors.js';
import { decodeText, UNDECODABLE } from './text.js';

/** The inside of a string is left to the parser, which reports the place of a fault there. */
const TOKEN = /[ \t\r\n]+|"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|true|false|null|[{}[\],:]/sy;
const CLOSING = /[ \t\r\n]*[}\]]/y;

const STRAYS: readonly [opening: RegExp, cause: string][] = [
  [/[/#]/, 'JSON has no comments'],
  [/['‘’“”]/, 'text needs straight double quotes'],
  [/"/, 'a quote is not closed'],
  [/\p{L}/u, 'a name or text needs double quotes'],
];

/** Like `JSON.parse`, but an error gives the line, the column and the likely cause. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // eslint-disable-next-line preserve-caught-error -- its message quotes the text
    throw new SyntaxError(`invalid JSON${fault(text, messageOf(error))}`);
  }
}

/** `decodeText`, for a file in which a letter of a legacy code page would be stored wrongly. */
export function decodeJsonText(bytes: Buffer): string {
  const text = decodeText(bytes);
  const offset = text.indexOf(UNDECODABLE);
  if (offset < 0 || isUtf8(bytes)) return text;
  throw new SyntaxError(`invalid JSON${at(text, offset)}: save the file as UTF-8`);
}

function fault(text: string, complaint: string): string {
  if (text.trim() === '') return ': the input is empty';
  const [, reason, position] = /^([^"]*?)(?: in JSON)? at position (\d+)/.exec(complaint) ?? [];
  const slip = firstSlip(text, Number(position ?? text.length));
  if (slip !== undefined) return slip;
  if (reason !== undefined) return `${at(text, Number(position))}: ${reason}`;
  return complaint.startsWith('Unexpected end') ? ': it ends too soon' : ': a value is missing';
}

/** Looks as far as `last` for the mistakes that the parser does not place or explain. */
function firstSlip(text: string, last: number): string | undefined {
  const [token, closing] = [new RegExp(TOKEN), new RegExp(CLOSING)];
  for (let offset = 0; offset <= last && offset < text.length; offset = token.lastIndex) {
    const first = text.charAt(offset);
    if (!token.test(text)) {
      const cause = STRAYS.find(([opening]) => opening.test(first))?.[1];
      return `${at(text, offset)}: ${cause ?? 'this character cannot stand outside quotes'}`;
    }
    closing.lastIndex = token.lastIndex;
    if (first === ',' && closing.test(text)) return `${at(text, offset)}: remove the last comma`;
  }
  return undefined;
}

function at(text: string, offset: number): string {
  const lines = text.slice(0, offset).split('\n');
  return ` at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}
