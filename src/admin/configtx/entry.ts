import { dirname, resolve } from 'node:path';
import { decodePem } from '../../crypto/pem.js';
import { readPublicPem, type Warn } from '../../msp/folder.js';
import { readTextFile } from '../../runtime/files.js';
import { nearestName } from '../../runtime/spelling.js';
import { parseByteSize } from '../../runtime/settings/byte-size.js';
import { parseDuration } from '../../runtime/settings/duration.js';
import { MAX_SLIPS } from '../../runtime/yaml-section.js';
import { isMapping } from '../../runtime/yaml.js';
import { messageOf } from '../../wire/errors.js';
import type { Overrides } from './overrides.js';

const MAX_UINT32 = 0xffff_ffff;
const MAX_PORT = 65_535;

export interface Source {
  readonly file: string;
  readonly overrides: Overrides;
  readonly warn: Warn;
}

/** One place in a configtx.yaml whose scalars are still text. Every error names the place. */
export class Entry {
  private readonly value: unknown;

  constructor(
    private readonly source: Source,
    private readonly path: string,
    value: unknown,
  ) {
    this.value = source.overrides.take(path) ?? value ?? undefined;
  }

  /** `read(this)`, unless the key is absent or null. */
  optional<T>(read: (entry: Entry) => T): T | undefined {
    return this.value === undefined ? undefined : read(this);
  }

  /** The keys of a mapping, matched in any case. A key that is not listed draws a warning. */
  fields<const Name extends string>(...names: Name[]): Record<Name, Entry> {
    const known = new Set(names.map((name) => name.toLowerCase()));
    const unknown = Object.keys(this.mapping()).filter((key) => !known.has(key.toLowerCase()));
    for (const key of unknown) {
      const meant = nearestName(key, names, MAX_SLIPS);
      const advice = meant ? `Did you mean ${meant}?` : `The keys here are ${names.join(', ')}`;
      this.child(key, undefined).report(`is unknown and has no effect. ${advice}`);
    }
    return Object.fromEntries(names.map((name) => [name, this.field(name)])) as Record<Name, Entry>;
  }

  field(name: string): Entry {
    const matches = Object.entries(this.mapping()).filter(
      ([key]) => key.toLowerCase() === name.toLowerCase(),
    );
    if (matches.length > 1) throw this.error(`has ${name} twice, in different cases`);
    return this.child(name, matches[0]?.[1]);
  }

  /** A mapping whose keys the user chooses. They keep their case, and null values are left out. */
  entries(): [name: string, entry: Entry][] {
    return Object.entries(this.mapping())
      .map(([name, value]): [string, Entry] => [name, this.child(name, value)])
      .filter(([, entry]) => entry.value !== undefined);
  }

  /** As in Fabric, a lone item counts as a list, and so does the text `[a, b]`. */
  list(): Entry[] {
    const { value } = this;
    if (value === undefined) return [];
    const inline = typeof value === 'string' ? /^\[(.*)\]$/s.exec(value)?.[1] : undefined;
    const items: unknown[] = Array.isArray(value)
      ? value
      : (inline?.split(',').map((item) => item.trim()) ?? [value]);
    return items.map((item, index) => new Entry(this.source, `${this.path}[${index}]`, item));
  }

  /** Empty if absent. `{ File: path }` stands for the contents of that file. */
  text(): string {
    const { value = '' } = this;
    if (typeof value === 'string') return value;
    if (!isMapping(value)) throw this.error('must be text, not a list');
    const file = this.field('File').optional((entry) => entry.filePath());
    if (file === undefined) throw this.error('must be text, not a mapping');
    return this.attempt(() => readTextFile(file, 'text'));
  }

  requiredText(): string {
    const text = this.text();
    if (text === '') throw this.error('is missing');
    return text;
  }

  flag(): boolean {
    const text = this.text();
    if (/^(true|t|yes|y|on|1)$/i.test(text)) return true;
    if (/^(false|f|no|n|off|0|)$/i.test(text)) return false;
    throw this.error(`must be true or false, not ${JSON.stringify(text)}`);
  }

  /** Zero if absent. It may have a unit, as in `10 MB`. */
  count(max = MAX_UINT32): number {
    const text = this.text() || '0';
    const count = this.attempt(() => parseByteSize(text));
    if (count > max) throw this.error(`is ${text}, which is more than the limit of ${max}`);
    return count;
  }

  longCount(): bigint {
    const text = this.text();
    const isExact = /^\d{1,20}$/.test(text) && BigInt(text) < 2n ** 64n;
    return isExact ? BigInt(text) : BigInt(this.count(Number.MAX_SAFE_INTEGER));
  }

  port(): number {
    const text = this.requiredText();
    if (/^\d+$/.test(text) && Number(text) > 0 && Number(text) <= MAX_PORT) return Number(text);
    throw this.error(`must be a port from 1 to ${MAX_PORT}, not ${JSON.stringify(text)}`);
  }

  /** Zero if absent. As in Fabric, a bare number is in nanoseconds. */
  durationMs(): number {
    const text = this.text() || '0';
    return this.attempt(() => parseDuration(/^\d+$/.test(text) ? `${text}ns` : text));
  }

  /** A relative path starts at the folder of configtx.yaml. */
  filePath(): string {
    return resolve(dirname(this.source.file), this.requiredText());
  }

  /** The certificate in the file that this entry names. */
  certificate(): Buffer {
    const path = this.filePath();
    const pem = this.attempt(() => readPublicPem(path, this.source.warn));
    if (!decodePem(pem)) this.report(`names ${path}, which holds no certificate in PEM format`);
    return pem;
  }

  /** Runs something that depends on this entry, and blames the entry if it fails. */
  attempt<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw new Error(`${this.place()}: ${messageOf(error)}`, { cause: error });
    }
  }

  warn(message: string): void {
    this.source.warn(message);
  }

  /** A warning about this entry. */
  report(problem: string): void {
    this.warn(`${this.place()} ${problem}`);
  }

  error(problem: string): Error {
    return new Error(`${this.place()} ${problem}`);
  }

  private place(): string {
    return this.path === '' ? this.source.file : `${this.source.file}: ${this.path}`;
  }

  private mapping(): Record<string, unknown> {
    const { value = {} } = this;
    if (isMapping(value)) return value;
    throw this.error('must be a mapping of keys to values');
  }

  private child(name: string, value: unknown): Entry {
    return new Entry(this.source, this.path === '' ? name : `${this.path}.${name}`, value);
  }
}
