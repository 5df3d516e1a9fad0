// Reads ledgerd.yaml, and holds it to its schema.
import { dirname, resolve } from 'node:path';
import type { Collection } from '../../admin/peer/definition.js';
import { parseCollections } from '../../admin/peer/json-input.js';
import type { ChaincodeTerms, NetworkDescription } from '../../devnet/shape.js';
import { readTextFile } from '../../runtime/files.js';
import { nearestName } from '../../runtime/spelling.js';
import { MAX_SLIPS } from '../../runtime/yaml-section.js';
import { isMapping, parseYaml } from '../../runtime/yaml.js';
import { messageOf } from '../../wire/errors.js';
import { FILE_SCHEMA, type Schema } from './schema.js';

export interface WantedChaincode extends ChaincodeTerms {
  readonly folder: string;
  readonly name?: string | undefined;
}

export interface DevFile extends NetworkDescription {
  readonly port?: number;
  readonly chaincodes?: readonly WantedChaincode[];
}

interface WrittenChaincode extends Omit<WantedChaincode, 'folder' | 'collections'> {
  readonly path: string;
  readonly collections?: string | readonly unknown[];
}

type Written = Omit<DevFile, 'chaincodes'> & { chaincodes?: (string | WrittenChaincode)[] };

const TYPES = {
  object: { words: 'a mapping', holds: isMapping },
  array: { words: 'a list', holds: Array.isArray },
  string: { words: 'text', holds: (value: unknown) => typeof value === 'string' },
  integer: { words: 'a whole number', holds: Number.isInteger },
  boolean: { words: 'true or false', holds: (value: unknown) => typeof value === 'boolean' },
};

/** Paths in it start from its own folder. */
export function readDevFile(file: string): DevFile {
  const document = parseYaml(readTextFile(file, '--config'), file) ?? {};
  try {
    check(document, FILE_SCHEMA, '');
    const { chaincodes, ...network } = document as Written;
    return { ...network, chaincodes: chaincodes?.map((it) => chaincodeOf(it, dirname(file))) };
  } catch (cause) {
    throw new Error(`${file}: ${messageOf(cause)}`, { cause });
  }
}

export function readCollections(file: string): Collection[] {
  const text = readTextFile(file, 'collections');
  try {
    return parseCollections(text);
  } catch (cause) {
    throw new Error(`${file}: ${messageOf(cause)}`, { cause });
  }
}

function chaincodeOf(written: string | WrittenChaincode, base: string): WantedChaincode {
  if (typeof written === 'string') return { folder: resolve(base, written) };
  const { path, collections: given, ...terms } = written;
  const collections =
    typeof given === 'string'
      ? readCollections(resolve(base, given))
      : given && parseCollections(JSON.stringify(given));
  return { ...terms, collections, folder: resolve(base, path) };
}

function check(value: unknown, given: Schema, path: string): void {
  const fail = (problem: string): never => {
    throw new Error(`${path || 'the file'} must be ${problem}`);
  };
  const choices = given.anyOf ?? [given];
  const schema =
    choices.find(({ type = 'object' }) => TYPES[type].holds(value)) ??
    fail(choices.map(({ type = 'object' }) => TYPES[type].words).join(' or '));
  if (isMapping(value)) checkMapping(value, schema, path);
  const problem = Array.isArray(value)
    ? lengthProblem(value, schema)
    : scalarProblem(value, schema);
  if (problem !== undefined) fail(problem);
  if (Array.isArray(value) && schema.items) {
    for (const [at, item] of value.entries()) check(item, schema.items, `${path}[${at}]`);
  }
}

function lengthProblem(items: unknown[], { minItems = 0, maxItems }: Schema): string | undefined {
  if (items.length < minItems) return 'a list that is not empty';
  return items.length > (maxItems ?? Infinity) ? `a list of at most ${maxItems}` : undefined;
}

function scalarProblem(value: unknown, schema: Schema): string | undefined {
  const { minimum = -Infinity, maximum = Infinity, pattern = '' } = schema;
  if (typeof value === 'number' && (value < minimum || value > maximum)) {
    return `from ${minimum} to ${maximum}, not ${value}`;
  }
  if (typeof value !== 'string') return undefined;
  const found = `not ${JSON.stringify(value)}`;
  if (schema.enum?.includes(value) === false) return `${schema.enum.join(' or ')}, ${found}`;
  return new RegExp(pattern).test(value) ? undefined : `a name of the form ${pattern}, ${found}`;
}

function checkMapping(value: Record<string, unknown>, schema: Schema, path: string): void {
  const known = new Map(Object.entries(schema.properties ?? {}));
  const at = (key: string): string => (path ? `${path}.${key}` : key);
  for (const [key, item] of Object.entries(value)) {
    const rule = known.get(key) ?? schema.additionalProperties;
    if (!rule) {
      const meant = nearestName(key, known.keys(), MAX_SLIPS);
      const advice = meant ? `Did you mean ${meant}?` : `There are ${[...known.keys()].join(', ')}`;
      throw new Error(`${at(key)} is not a setting. ${advice}`);
    }
    check(item, rule, at(key));
  }
  const missing = schema.required?.find((key) => !Object.hasOwn(value, key));
  if (missing !== undefined) throw new Error(`${at(missing)} is needed`);
}
