/** The library has no caller to pass this down, as the command line has, so it is read here alone. */
export function environment(): Record<string, string | undefined> {
  // eslint-disable-next-line no-restricted-properties
  return process.env;
}
