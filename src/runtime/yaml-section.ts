import { nearestName } from './spelling.js';
import { isMapping } from './yaml.js';

/** Keys are short, so a name that is further off is another word and not a misspelling. */
export const MAX_SLIPS = 3;

export interface SectionOptions {
  readonly fileName: string;
  /** Told of each key that nobody reads. */
  readonly warn: (message: string) => void;
  /** For a file whose meaning must not depend on whether Fabric or ledgerd reads it. */
  readonly exactCase?: boolean;
}

type Place = SectionOptions & { readonly path: string };

/**
 * A mapping of a YAML file that was parsed with `scalarsAsText`. Its values are taken by type, and
 * an absent one is that type's zero. Errors and warnings name the file and the key.
 */
export class Section {
  readonly #untaken: Map<string, unknown>;
  readonly #known: string[] = [];
  readonly #place: Place;

  static read<T>(document: unknown, options: SectionOptions, read: (root: Section) => T): T {
    return Section.#read(document, { ...options, path: '' }, read);
  }

  static #read<T>(value: unknown, place: Place, read: (section: Section) => T): T {
    const section = new Section(value ?? {}, place);
    const result = read(section);
    for (const key of section.#untaken.keys()) {
      const meant = nearestName(key, section.#known, MAX_SLIPS);
      section.#warn(key, meant ? `has no effect. Did you mean ${meant}?` : 'has no effect');
    }
    return result;
  }

  private constructor(value: unknown, place: Place) {
    if (!isMapping(value)) throw new Error(`${describe(place)} must be a mapping`);
    this.#untaken = new Map(Object.entries(value));
    this.#place = place;
  }

  text(key: string): string {
    return asText(this.#take(key), this.#at(key));
  }

  count(key: string): number {
    const text = this.text(key);
    if (/^\d{0,15}$/.test(text)) return Number(text);
    throw new Error(`${describe(this.#at(key))} must be a whole number, 0 or more`);
  }

  flag(key: string): boolean {
    const text = this.text(key);
    if (/^(true|y|yes|on)$/i.test(text)) return true;
    if (/^(false|n|no|off|)$/i.test(text)) return false;
    throw new Error(`${describe(this.#at(key))} must be true or false`);
  }

  texts(key: string): string[] {
    return this.#list(key, asText);
  }

  section<T>(key: string, read: (section: Section) => T): T {
    return Section.#read(this.#take(key), this.#at(key), read);
  }

  sections<T>(key: string, read: (section: Section) => T): T[] {
    return this.#list(key, (item, place) => Section.#read(item, place, read));
  }

  /** Takes keys that the format has and nothing uses. `reason` is reported for each that is set. */
  passOver(keys: readonly string[], reason?: string): void {
    for (const key of keys) {
      const isSet = (this.#take(key) ?? '') !== '';
      if (isSet && reason !== undefined) this.#warn(key, `has no effect: ${reason}`);
    }
  }

  #list<T>(key: string, read: (item: unknown, place: Place) => T): T[] {
    const items = this.#take(key) ?? [];
    if (!Array.isArray(items)) throw new Error(`${describe(this.#at(key))} must be a list`);
    return items.map((item, i) => read(item, this.#at(`${key}[${String(i)}]`)));
  }

  #take(key: string): unknown {
    this.#known.push(key);
    const written =
      this.#place.exactCase || this.#untaken.has(key)
        ? key
        : ([...this.#untaken.keys()].find((it) => it.toLowerCase() === key.toLowerCase()) ?? key);
    const value = this.#untaken.get(written);
    this.#untaken.delete(written);
    return value;
  }

  #warn(key: string, problem: string): void {
    this.#place.warn(`${describe(this.#at(key))} ${problem}`);
  }

  #at(key: string): Place {
    const { path } = this.#place;
    return { ...this.#place, path: path === '' ? key : `${path}.${key}` };
  }
}

function asText(value: unknown, place: Place): string {
  const text = value ?? '';
  if (typeof text === 'string') return text;
  throw new Error(`${describe(place)} must be text; quote a value that starts with "{" or "["`);
}

function describe({ fileName, path }: Place): string {
  return path === '' ? fileName : `${fileName}: ${path}`;
}
