import { isUtf8 } from 'node:buffer';

/** What decoding leaves in place of bytes that are not UTF-8. */
export const UNDECODABLE = '\ufffd';

/**
 * The text of a file as editors save it: UTF-8 or UTF-16, with any line ends, and a byte-order mark
 * or none. Files that were joined end to end have a mark at the start of a later line too.
 */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r\r\n|\r\n?/g, '\n')
    .replace(/^\ufeff+/gm, '');
}

/** UTF-8 as Go reads it: each byte of a broken character is replaced, where Node replaces them as one. */
export function decodeAsGo(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const continues = (at: number): boolean => ((bytes[at] ?? 0) & 0xc0) === 0x80;
  // They differ only on a character that is cut short. Without its first byte, the rest are strays.
  const marked = Buffer.from(bytes);
  for (let at = 0; at < bytes.length; at++) {
    const lead = bytes[at] ?? 0;
    if (lead >= 0xe0 && !(continues(at + 2) && (lead < 0xf0 || continues(at + 3))))
      marked[at] = 0xff;
  }
  return marked.toString();
}

/** A warning if `decodeText` loses a letter, as it does one of a legacy code page. */
export function encodingWarning(bytes: Uint8Array): string | undefined {
  if (isUtf8(bytes)) return undefined;
  const index = decodeText(bytes)
    .split('\n')
    .findIndex((line) => line.includes(UNDECODABLE));
  return index < 0 ? undefined : lostLetter(index + 1);
}

export function lostLetter(line: number): string {
  return `line ${line} has a character that is not UTF-8, which is read as U+FFFD; save the file as UTF-8`;
}

/** Without a mark, UTF-16 shows by the zero half of the ASCII character that these files open with. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** A JSON string as Go writes it, with escapes for what HTML or JavaScript would read. */
export function quoteAsGo(text: string): string {
  return JSON.stringify(text).replace(
    /[<>&\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
