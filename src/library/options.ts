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
