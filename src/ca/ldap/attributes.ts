// From a directory's entry to a CA's user.
import type { Attribute, User } from '../store/store.js';
import { compileExpression, type Maps, type Scope } from './expression.js';
import { ExpressionError } from './values.js';

interface Pair {
  readonly name: string;
  readonly value: string;
}

/** `ldap.attribute` */
export interface AttributeRules {
  readonly names: readonly string[];
  readonly converters: readonly Pair[];
  readonly maps: Readonly<Record<string, readonly Pair[]>>;
}

export type Entry = Omit<Scope, 'affiliation'>;

/** Checks the converters at once. The result throws `ExpressionError` if one fails on an entry. */
export function userMaker(rules: AttributeRules): (id: string, entry: Entry) => User {
  const maps: Maps = new Map(
    Object.entries(rules.maps).map(([name, pairs]) => [name.toLowerCase(), substitution(pairs)]),
  );
  const sources = new Map<string, (scope: Scope) => string>();
  for (const name of rules.names) sources.set(name, (it) => it.values.get(name)?.join(',') ?? '');
  for (const { name, value } of rules.converters) {
    // The file that Fabric CA generates has an empty converter.
    if (name === '' && value === '') continue;
    const invalid = `ldap.attribute.converters: Invalid expression for attribute '${name}'`;
    sources.set(
      name,
      explained(invalid, () => compileExpression(value, maps)),
    );
  }
  return (id, entry) => {
    const units = unitsOf(entry.dn);
    const attributes = [...sources].map(([name, source]): Attribute => {
      const failed = `Failed to evaluate LDAP expression for attribute '${name}' of ${entry.dn}`;
      return { name, value: explained(failed, () => source({ ...entry, affiliation: units })) };
    });
    const affiliation = units.join('.');
    return {
      id,
      type: 'client',
      affiliation,
      units,
      attributes,
      maxEnrollments: -1,
      revoked: false,
    };
  };
}

/** The OUs of a DN from the top down. An escaped comma is part of a value, and starts no OU. */
function unitsOf(dn: string): string[] {
  const parts = dn.match(/(?:\\.|[^,\\])+/gs) ?? [];
  return parts.flatMap((part) => (/^ou=/i.test(part) ? [part.slice(3).trim()] : [])).reverse();
}

/** Replaces in one pass, the longest name first, so that the order of the pairs does not matter. */
function substitution(pairs: readonly Pair[]): (text: string) => string {
  const values = new Map(pairs.filter(({ name }) => name).map(({ name, value }) => [name, value]));
  if (values.size === 0) return (text) => text;
  const names = [...values.keys()].sort((a, b) => b.length - a.length);
  const anyName = new RegExp(names.map((it) => it.replace(/\W/g, '\\$&')).join('|'), 'g');
  return (text) => text.replace(anyName, (name) => values.get(name) ?? name);
}

function explained<T>(context: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    throw new ExpressionError(`${context}: ${error.message}`);
  }
}
