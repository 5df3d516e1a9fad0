// The arguments of a benchmark's calls, each made from a template and the call's number.
import { randomBytes } from 'node:crypto';

const PLACEHOLDER = /\{(key|n|random:\d+)\}/g;
const MAX_RANDOM_CHARS = 1024 * 1024;

export interface Templates {
  /** The function's name, then its arguments. `{key}`, `{n}` and `{random:LENGTH}` are filled in. */
  readonly args: readonly string[];
  /** What each `{key}` starts with. By default, something that no other run has used. */
  readonly keyPrefix?: string | undefined;
  /** How many keys the calls take in turn. By default each call has its own. */
  readonly keys?: number | undefined;
}

export function argumentMaker(templates: Templates): (call: number) => string[] {
  const { args, keys = Infinity, keyPrefix = `bench-${randomHex(12)}-` } = templates;
  const fill = (name: string, call: number): string => {
    if (name === 'key') return `${keyPrefix}${call % keys}`;
    if (name === 'n') return String(call);
    return randomHex(Number(name.slice('random:'.length)));
  };
  return (call) =>
    args.map((arg) => arg.replace(PLACEHOLDER, (_, name: string) => fill(name, call)));
}

function randomHex(length: number): string {
  if (length > MAX_RANDOM_CHARS) {
    throw new Error(`{random:${length}} is too long; give at most ${MAX_RANDOM_CHARS} characters`);
  }
  return randomBytes(Math.ceil(length / 2))
    .toString('hex')
    .slice(0, length);
}
