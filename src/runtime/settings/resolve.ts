import { messageOf } from '../../wire/errors.js';
import { isMapping } from '../yaml.js';
import {
  isSection,
  Setting,
  type SchemaNode,
  type Section,
  type Unimplemented,
  type Values,
} from './schema.js';

const MAX_QUOTED_CHARACTERS = 80;

/** Where some values came from. */
export interface Origin {
  /** A file's path, a variable or a flag. Empty inside a list's item, which has the list's. */
  readonly name: string;
  readonly baseDir: string;
}

/** What was learned about the settings besides their values. */
export interface SettingsReport {
  /** The file, variable or flag behind each setting that does not have its default. */
  readonly origins: ReadonlyMap<string, string>;
  /** Fabric's settings that were given but have no effect. */
  readonly ignored: readonly string[];
  /** Keys and variables that name no setting. */
  readonly unknown: readonly string[];
}

interface Assignment {
  readonly node: Setting<unknown> | Unimplemented;
  readonly value: unknown;
  readonly origin: Origin;
}

/** The error for a value that cannot be used. `origin` is as in `SettingsReport.origins`. */
export function settingError(name: string, origin: string | undefined, problem: string): Error {
  return new Error(`${name}${origin ? ` (from ${origin})` : ''}: ${problem}`);
}

/** Gathers values for a schema in layers, each overriding the last, and then reads them. */
export class Resolver<Schema extends Section> {
  readonly #assignments = new Map<string, Assignment>();
  readonly #unknown = new Set<string>();

  constructor(
    private readonly schema: Schema,
    private readonly defaults: { readonly baseDir: string; readonly cwd: string },
  ) {}

  /** Takes nested mappings, whose keys may be dotted paths. */
  assign(values: unknown, origin: Origin): void {
    this.#assign(this.schema, [], values, origin);
  }

  addUnknown(name: string): void {
    this.#unknown.add(name);
  }

  resolve(): { values: Values<Schema>; report: SettingsReport } {
    const origins = new Map<string, string>();
    const ignored = new Set<string>();
    for (const [name, { node, value, origin }] of this.#assignments) {
      if (isEmpty(value)) continue;
      if (node instanceof Setting) origins.set(name, origin.name);
      else if (node.treatment === 'refused') throw settingError(name, origin.name, node.reason);
      else ignored.add(name);
    }
    const values = this.#read(this.schema, []) as Values<Schema>;
    return { values, report: { origins, ignored: [...ignored], unknown: [...this.#unknown] } };
  }

  #assign(node: SchemaNode, path: readonly string[], value: unknown, origin: Origin): void {
    if (value === undefined) return;
    if (!isSection(node)) {
      this.#assignments.set(path.join('.'), { node, value, origin });
    } else if (isMapping(value)) {
      for (const [key, inner] of Object.entries(value))
        this.#assignKey(node, path, key, inner, origin);
    } else if (value !== null && value !== '') {
      const keys = Object.keys(node).slice(0, 3).join(', ');
      const problem = `expected a section with keys such as ${keys}; check the indentation`;
      throw settingError(path.join('.') || 'the top level', origin.name, problem);
    }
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
    if (!node) this.#unknown.add([...path, key].join('.'));
    else this.#assign(node, [...path, name ?? head], tail ? { [tail]: value } : value, origin);
  }

  #read(node: SchemaNode, path: readonly string[]): unknown {
    if (node instanceof Setting) return this.#readSetting(node, path.join('.'));
    const children = Object.entries(node as Section).filter(
      ([, child]) => child instanceof Setting || isSection(child),
    );
    return Object.fromEntries(
      children.map(([key, child]) => [key, this.#read(child, [...path, key])]),
    );
  }

  #readSetting(setting: Setting<unknown>, name: string): unknown {
    const { value = null, origin } = this.#assignments.get(name) ?? {};
    const onUnknown = (key: string): void => this.addUnknown(`${name}${key}`);
    const context = { ...this.defaults, onUnknown };
    try {
      const given = origin && value !== null && value !== '';
      const read = given ? setting.read(value, { ...context, baseDir: origin.baseDir }) : undefined;
      return read ?? setting.read(setting.fallback, context);
    } catch (error) {
      throw settingError(name, origin?.name, messageOf(error));
    }
  }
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
