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

/** Without a mark, UTF-16 shows by the zero half of the ASCII character that these files open with. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
