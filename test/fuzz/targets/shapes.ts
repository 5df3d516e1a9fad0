// The usual shapes of a target, and inputs that several share.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError } from '../../../src/channel/errors.js';
import { PolicyError } from '../../../src/policy/policy.js';
import type { Target } from '../run.js';

export const ignore = () => undefined;
export const bytes = (text: string) => Buffer.from(text);
export const json = JSON.stringify;

export const POLICY =
  "OutOf(1, AND('Org1MSP.peer', 'B.admin'), Weighted(3, 'C.peer':2, 'D.peer':1))";
export const DOCUMENT = json({ a: 1.5, b: 'é\n', c: [1, { d: null }], e: { f: true } });
export const INDEX = json({
  index: { fields: [{ a: 'asc' }, 'b'], partial_filter_selector: { c: { $ne: 1 } } },
  ...{ ddoc: 'd', name: 'n', type: 'json' },
});
export function text(
  parse: (text: string) => unknown,
  seeds: string[],
  ...more: Target['refusals'] & {}
) {
  return { seeds, parse: (input) => parse(input.toString()), refusals: more } satisfies Target;
}

export function file(
  name: string,
  seed: string,
  read: (dir: string, path: string) => unknown,
): Target {
  const parse = (input: Buffer, dir: string) => {
    writeFileSync(join(dir, name), input);
    return read(dir, join(dir, name));
  };
  return { seeds: [seed], parse, refusals: [Error, ConfigError, PolicyError], share: 0.2 };
}
