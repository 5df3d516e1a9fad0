const PLACE = /%%|%(?:\[1\])?[sv]/g;

/** `ldap.userfilter` with `id` in it, as a value that matches only itself (RFC 4515). */
export function filterFor(template: string, id: string): string {
  const value = id.replace(/[\0()*\\]/g, (it) => `\\${Buffer.from(it).toString('hex')}`);
  return withCharacters(template).replace(PLACE, (place) => (place === '%%' ? '%' : value));
}

/** ldapts takes each escaped byte for a character, so escaped UTF-8 is given to it decoded. */
function withCharacters(template: string): string {
  return template.replace(/(?:\\[89a-f][\da-f])+/gi, (bytes) =>
    Buffer.from(bytes.replaceAll('\\', ''), 'hex').toString(),
  );
}
