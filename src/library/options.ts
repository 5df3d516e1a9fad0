/** JavaScript has no compiler to catch a misspelt option, which would be passed over in silence. */
export function checkOptions<T extends object>(
  method: string,
  options: T,
  known: Readonly<Record<keyof T, true>>,
): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`the options of ${method} must be an object`);
  }
  const stranger = Object.keys(options).find((name) => !Object.hasOwn(known, name));
  if (stranger === undefined) return;
  const names = Object.keys(known).join(', ');
  throw new TypeError(`${method} has no option ${JSON.stringify(stranger)}: it takes ${names}`);
}

/** For a list whose entries may be objects. Its other faults are for its reader to name. */
export function checkEntries<T extends object>(
  what: string,
  list: number | readonly (string | T)[] | undefined,
  known: Readonly<Record<keyof T, true>>,
): void {
  for (const entry of Array.isArray(list) ? (list as unknown[]) : []) {
    if (typeof entry !== 'string') checkOptions(what, entry as T, known);
  }
}
