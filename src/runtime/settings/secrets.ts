// Keeps secrets out of whatever shows a setting's value.
import { isMapping } from '../yaml.js';

export const MASK = '********';

const SECRET_NAME = /pass(?:word|wd|phrase)?$|pwd|pin$|secret|token|credential|api[_-]?key/i;
/** Up to the last `@`, because people leave one in a password unescaped. */
const CREDENTIALS_IN_URL = /(^|\/\/)[^\s/:@]*:(?!\/\/)\S*@/g;
const PRIVATE_KEY = /-----BEGIN [^-]*PRIVATE KEY/;

/** A copy of a value without its passwords, PINs and private keys. */
export function masked(name: string, value: unknown): unknown {
  if (value === null || value === '') return value;
  if (SECRET_NAME.test(name)) return MASK;
  if (Array.isArray(value)) return value.map((item) => masked(name, item));
  if (isMapping(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, it]) => [key, masked(key, it)]));
  }
  if (typeof value !== 'string') return value;
  // A variable may hold a whole section as JSON, with a secret at any depth.
  if (PRIVATE_KEY.test(value) || /^[\s[]*\{/.test(value)) return MASK;
  return value.replace(CREDENTIALS_IN_URL, `$1${MASK}@`);
}
