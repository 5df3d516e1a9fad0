import { messageOf } from '../../wire/errors.js';
import { nearestName } from '../spelling.js';
import { isMapping } from '../yaml.js';
import { dereferenced } from './indirection.js';
import { type InertValue, type Remark, remark, type SettingsReport } from './report.js';
import {
  descendants,
  isSection,
  type ReadContext,
  Setting,
  type SchemaNode,
  type Section,
  type Unimplemented,
  type Values,
} from './schema.js';
import { masked } from './secrets.js';

const MAX_QUOTED_CHARACTERS = 80;
/** A file with more unknown keys than this is the wrong file, and each search takes a millisecond. */
const MAX_SUGGESTIONS = 50;
/** By Compose's convention, a top-level key that exists only to carry an anchor. */
const ANCHOR_HOLDER = /^x-/i;

/** Where some values came from. */
export interface Origin {
  /** A file's path, a variable or a flag. Empty inside a list's item, which has the list's. */
  readonly name: string;
  readonly baseDir: string;
  /** Whether `{File: path}` stands for what is in that file. */
  readonly readsFiles?: boolean | undefined;
}

/** Values with the default in place of each wrong one, which has an entry in `problems`. */
export interface Resolution<Schema> {
  readonly values: Values<Schema>;
  readonly report: SettingsReport;
  readonly problems: readonly Remark[];
}

interface Assignment {
  readonly value: unknown;
  readonly origin: Origin;
}

interface UnimplementedAssignment extends Assignment {
  readonly node: Unimplemented;
  readonly setting: string;
  readonly name: string;
}

/** The error for a value that cannot be used. `origin` is as in `SettingsReport.origins`. */
export function settingError(name: string, origin: string | undefined, problem: string): Error {
  return new Error(remark(name, origin, problem).message);
}

/** Gathers values for a schema in layers, each overriding the last, and then reads them. */
export class Resolver<Schema extends Section> {
  readonly #assignments = new Map<string, Assignment>();
  /** By name in lower case, since the schema does not spell the keys inside such a section. */
  readonly #unimplemented = new Map<string, UnimplementedAssignment>();
  readonly #unknown = new Set<string>();
  readonly #warnings: Remark[] = [];
  readonly #problems: Remark[] = [];

  constructor(
    private readonly schema: Schema,
    private readonly defaults: { readonly baseDir: string; readonly cwd: string },
  ) {}

  /** Takes nested mappings, whose keys may be dotted paths. */
  assign(values: unknown, origin: Origin): void {
    this.#assign(this.schema, [], values, origin);
  }

  /** Whether any layer so far has given the setting a value. */
  isGiven(name: string): boolean {
    return !isEmpty(this.#assignments.get(name)?.value ?? null);
  }

  addUnknown(name: string, warning: Remark): void {
    if (!this.#unknown.has(name)) this.warn(warning);
    this.#unknown.add(name);
  }

  warn(warning: Remark): void {
    const isNew = this.#warnings.every(({ message }) => message !== warning.message);
    if (isNew) this.#warnings.push(warning);
  }

  refuse(problem: Remark): void {
    const isNew = this.#problems.every(({ message }) => message !== problem.message);
    if (isNew) this.#problems.push(problem);
  }

  resolve(): Resolution<Schema> {
    const origins = new Map<string, string>();
    const cleared = new Map<string, string>();
    for (const [name, { value, origin }] of this.#assignments) {
      if (!isEmpty(value)) origins.set(name, origin.name);
      else if (value === '') cleared.set(name, origin.name);
    }
    const inert = this.#inertValues();
    const ignored = [...new Set(inert.map(({ setting }) => setting))];
    const values = this.#read(this.schema, []) as Values<Schema>;
    const unknown = [...this.#unknown];
    const report = { origins, cleared, ignored, inert, unknown, warnings: this.#warnings };
    return { values, report, problems: this.#problems };
  }

  #assign(node: SchemaNode, path: readonly string[], value: unknown, origin: Origin): void {
    if (value === undefined) return;
    const name = path.join('.');
    if (node instanceof Setting) {
      this.#assignments.set(name, { value, origin });
    } else if (!isSection(node)) {
      this.#assignUnimplemented({ node, setting: name, name, value, origin });
    } else if (isMapping(value)) {
      for (const [key, inner] of Object.entries(value))
        this.#assignKey(node, path, key, inner, origin);
    } else if (value !== null && value !== '') {
      const keys = Object.keys(node).slice(0, 3).join(', ');
      const problem = `expected a section with keys such as ${keys}; check the indentation`;
      this.#reject(node, name, origin, problem);
    }
  }

  #reject(node: SchemaNode, name: string, origin: Origin | undefined, problem: string): void {
    if (isLenient(node)) this.warn(remark(name, origin?.name, `${problem}. The default is used`));
    else this.refuse(remark(name, origin?.name, problem));
  }

  #assignKey(
    section: Section,
    path: readonly string[],
    key: string,
    value: unknown,
    origin: Origin,
  ): void {
    const [, head = '', tail] = /^([^.]*)(?:\.(.*))?$/s.exec(key) ?? [];
    const name = Object.keys(section).find((known) => known.toLowerCase() === head.toLowerCase());
    const node = section[name ?? '*'];
    const spelled = name ?? (node && isSection(node) ? head.toLowerCase() : head);
    if (node) this.#assign(node, [...path, spelled], tail ? { [tail]: value } : value, origin);
    else if (path.length > 0 || !ANCHOR_HOLDER.test(key)) {
      const typed = [...path, key].join('.');
      this.addUnknown(typed, unknownKey(typed, origin.name, this.#nearest(typed, value)));
    }
  }

  /** Only a name that could take the value, and not a section that the key is in already. */
  #nearest(typed: string, value: unknown): string | undefined {
    if (this.#unknown.size >= MAX_SUGGESTIONS) return undefined;
    const mayBeSection = value === null || isMapping(value);
    const names = descendants(this.schema)
      .filter(([name, node]) => !isSection(node) || (mayBeSection && !typed.startsWith(`${name}.`)))
      .map(([name]) => name);
    return nearestName(typed, names);
  }

  #assignUnimplemented(assignment: UnimplementedAssignment): void {
    const { name, value } = assignment;
    if (isMapping(value)) {
      for (const [key, inner] of Object.entries(value))
        this.#assignUnimplemented({ ...assignment, name: `${name}.${key}`, value: inner });
      return;
    }
    const id = name.toLowerCase();
    for (const earlier of this.#unimplemented.keys())
      if (earlier.startsWith(`${id}.`)) this.#unimplemented.delete(earlier);
    this.#unimplemented.set(id, { ...assignment, name: this.#unimplemented.get(id)?.name ?? name });
  }

  #inertValues(): InertValue[] {
    const inert: InertValue[] = [];
    for (const { node, setting, name, value, origin } of this.#unimplemented.values()) {
      if (isEmpty(value) || (Array.isArray(value) && value.length === 0)) continue;
      const { treatment, reason } = node;
      if (treatment === 'refused') this.refuse(remark(setting, origin.name, reason));
      else inert.push({ setting, name, value: masked(name, value), origin: origin.name, reason });
    }
    return inert;
  }

  #read(node: SchemaNode, path: readonly string[]): unknown {
    if (node instanceof Setting) return this.#readSetting(node, path.join('.'));
    const children = this.#children(node as Section, path).filter(
      ([, child]) => child instanceof Setting || isSection(child),
    );
    return Object.fromEntries(
      children.map(([key, child]) => [key, this.#read(child, [...path, key])]),
    );
  }

  /** With the keys that were given in place of `*`. */
  #children({ '*': other, ...known }: Section, path: readonly string[]): [string, SchemaNode][] {
    if (!other || !isSection(other)) return Object.entries(known);
    const prefix = path.map((key) => `${key}.`).join('');
    const given = [...this.#assignments.keys()]
      .filter((name) => name.startsWith(prefix))
      .map((name): [string, SchemaNode] => [name.split('.')[path.length] ?? '', other]);
    return [...new Map([...given, ...Object.entries(known)])];
  }

  #readSetting(setting: Setting<unknown>, name: string): unknown {
    const { value = null, origin } = this.#assignments.get(name) ?? {};
    const context: ReadContext = {
      ...this.defaults,
      onUnknown: (key, nearest) =>
        this.addUnknown(name + key, {
          ...unknownKey(name + key, origin?.name, nearest),
          setting: name,
        }),
      warn: (problem) => this.warn(remark(name, origin?.name, problem)),
    };
    let read: unknown;
    try {
      const given = origin?.readsFiles ? dereferenced(value, this.defaults) : value;
      if (origin && given !== null && given !== '')
        read = setting.read(given, { ...context, baseDir: origin.baseDir });
    } catch (error) {
      this.#reject(setting, name, origin, messageOf(error));
    }
    return read ?? setting.read(setting.fallback, context);
  }
}

function isLenient(node: SchemaNode): boolean {
  if (node instanceof Setting) return node.traits.lenient === true;
  return isSection(node) ? Object.values(node).every(isLenient) : node.treatment === 'ignored';
}

function unknownKey(name: string, origin: string | undefined, nearest: string | undefined): Remark {
  const advice = nearest === undefined ? '' : `; the nearest known name is ${nearest}`;
  const { message } = remark(name, origin, `this key is unknown and has no effect${advice}`);
  return { setting: nearest ?? name, message };
}

/** Shows a wrong value in a message. */
export function quote(value: unknown): string {
  if (!isScalar(value)) return Array.isArray(value) ? 'a list' : 'a section';
  return JSON.stringify(String(value).slice(0, MAX_QUOTED_CHARACTERS));
}

export function isScalar(value: unknown): value is string | number | boolean {
  return ['string', 'number', 'boolean'].includes(typeof value);
}

function isEmpty(value: unknown): boolean {
  return isMapping(value) ? Object.values(value).every(isEmpty) : value === null || value === '';
}
