// Kinds of value that only the CA's file has.
import { isScalar, quote } from '../runtime/settings/resolve.js';
import { Setting } from '../runtime/settings/schema.js';
import { records, text } from '../runtime/settings/types.js';
import { isMapping, parseYaml } from '../runtime/yaml.js';

type Pairs = readonly { readonly name: string; readonly value: string }[];

/** For a setting whose absence means something that no value does. */
export function optional<Value>(setting: Setting<Value>): Setting<Value | undefined> {
  const read: Setting<Value>['read'] = (given, context) =>
    given === '' ? undefined : setting.read(given, context);
  return new Setting<Value | undefined>('', setting.description, read, setting.traits);
}

/** For text with a secret in it, which is shown only through `mask`. */
export function masking(mask: (text: string) => string, setting: Setting<string>): Setting<string> {
  return new Setting(setting.fallback, setting.description, setting.read, { mask });
}

/** Text by name. Unlike the keys of a section, the names keep their case and their dots. */
export function textMap(description: string): Setting<Readonly<Record<string, string>>> {
  return new Setting('', description, (given) =>
    Object.fromEntries(entries(given).map(([name, value]) => [name, word(value ?? '')])),
  );
}

/** Lists of pairs, by a name that is put in lower case, as Fabric CA puts it. */
export function namedMaps(description: string): Setting<Readonly<Record<string, Pairs>>> {
  const pairs = records([], '', { name: text('', ''), value: text('', '') }, []);
  return new Setting('', description, (given, context) =>
    Object.fromEntries(
      entries(given).map(([name, list]) => [
        name.toLowerCase(),
        pairs.read(list || [], context) ?? [],
      ]),
    ),
  );
}

/** Every dotted path of a tree, each after its parent. */
export function affiliationTree(description: string): Setting<readonly string[]> {
  return new Setting('', description, (given) => {
    const paths = leaves(structured(given), '', true).flatMap((path) =>
      path.split('.').map((_, at, names) => names.slice(0, at + 1).join('.')),
    );
    return [...new Set(paths)];
  });
}

/** Fabric CA puts the keys of mappings in lower case, until it meets a list. */
function leaves(tree: unknown, prefix: string, isFolded: boolean): string[] {
  if (tree === null || tree === '') return [];
  if (Array.isArray(tree)) return tree.flatMap((branch) => leaves(branch, prefix, false));
  if (!isMapping(tree)) return [prefix + word(tree)];
  return Object.entries(tree).flatMap(([key, branch]) => {
    const path = prefix + (isFolded ? key.toLowerCase() : key);
    return [path, ...leaves(branch, `${path}.`, isFolded)];
  });
}

function entries(given: unknown): [string, unknown][] {
  const mapping = structured(given) ?? {};
  if (isMapping(mapping)) return Object.entries(mapping);
  throw new Error('expected names with values, such as {name: value}');
}

/** A variable gives a mapping as JSON, or in YAML's flow style. */
function structured(given: unknown): unknown {
  if (given === '') return null;
  return typeof given === 'string' ? parseYaml(given, 'the value', { scalarsAsText: true }) : given;
}

function word(value: unknown): string {
  if (isScalar(value)) return String(value);
  throw new Error(`expected a single value, not ${quote(value)}`);
}
