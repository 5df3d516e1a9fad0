// The small languages in fabric-ca-client's flags.
import type { TimeRange } from '../../admin/ca/registrar.js';
import type { Attribute, AttributeRequest } from '../../ca/protocol/messages.js';
import type { RequestName } from '../../crypto/x509/request.js';
import { type Flag, shownAs, text } from '../peer/flags.js';

const CSV_FIELD = /(?:"((?:[^"]|"")*)"|([^",]*))(,|$)/y;
const NAME_PARTS = ['C', 'ST', 'L', 'O', 'OU', 'SerialNumber'];
const RFC_3339 = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;

/** Undefined unless it is given, so that it overrides nothing. */
export function ifGiven<Value>(flag: Flag<Value>): Flag<Value | undefined> {
  return { ...flag, read: (given) => (given.length > 0 ? flag.read(given) : undefined) };
}

/** May be repeated. As in Go, each value is a line of CSV, so quotes protect a comma. */
export function commaList<Item>(
  describe: string,
  parse: (items: string[]) => Item[],
): Flag<Item[] | undefined> {
  const { option } = shownAs('list', text(describe));
  return ifGiven({ option, read: (given) => parse(given.flatMap(splitCsv).filter(Boolean)) });
}

export function wholeNumber(describe: string): Flag<number | undefined> {
  const read = (given: readonly string[]): number => {
    const word = given.at(-1) ?? '';
    if (/^[+-]?\d{1,9}$/.test(word)) return Number(word);
    throw new Error(`${JSON.stringify(word)} is not a whole number`);
  };
  return ifGiven({ option: shownAs('number', text(describe)).option, read });
}

export function timestamp(describe: string): Flag<Date | undefined> {
  const read = (given: readonly string[]): Date | undefined => parseTimestamp(given.at(-1) ?? '');
  return { option: shownAs('time', text(describe)).option, read };
}

export function timeRange(describe: string): Flag<TimeRange | undefined> {
  const read = (given: readonly string[]): TimeRange | undefined => parseRange(given.at(-1) ?? '');
  return { option: shownAs('start::end', text(describe)).option, read };
}

export function splitCsv(line: string): string[] {
  const field = new RegExp(CSV_FIELD);
  const items: string[] = [];
  for (;;) {
    const [, quoted, bare, separator] = field.exec(line) ?? [];
    if (separator === undefined)
      throw new Error('quotes must enclose a whole item, as in "roles=peer,client",other=1');
    items.push(quoted?.replaceAll('""', '"') ?? bare ?? '');
    if (separator === '') return items;
  }
}

/** Scripts also write a list of hosts or files as `[a, b]`. */
export function parseWords(items: readonly string[]): string[] {
  const joined = items.join(',');
  const words = (/^\[(.*)\]$/s.exec(joined)?.[1] ?? joined).split(',');
  return words.map((word) => word.trim()).filter(Boolean);
}

/** `name=value[:ecert]`. The last of a name wins. */
export function parseAttributes(items: readonly string[]): Attribute[] {
  const attributes = items.map((item): [string, Attribute] => {
    const [name, rest] = splitPair(item, 'Attribute');
    const [value = '', flag = '', ...surplus] = rest.split(':');
    if (surplus.length > 0)
      throw new Error(`Multiple ':' characters not allowed in attribute specification '${rest}'`);
    if (!/^(ecert)?$/i.test(flag))
      throw new Error(`Invalid attribute flag: '${flag}'; only 'ecert' may follow a colon`);
    return [name, { name, value, ecert: flag !== '' }];
  });
  return [...new Map(attributes).values()];
}

/** `name[:opt]`. */
export function parseAttributeRequests(items: readonly string[]): AttributeRequest[] {
  return items.map((item) => {
    const [, name, option] = /^([^:]*)(:opt)?$/.exec(item) ?? [];
    if (name !== undefined) return { name, optional: option !== undefined };
    throw new Error(
      `Invalid option in attribute request specification at '${item}'; ` +
        "the value after the colon must be 'opt'",
    );
  });
}

/** `C=US`, `O=Org1` and so on. */
export function parseNames(items: readonly string[]): RequestName[] {
  return items.map((item) => {
    const [part, value] = splitPair(item, 'CSR name/value');
    if (NAME_PARTS.includes(part)) return { [part]: value };
    throw new Error(`Invalid CSR name: '${part}'; use one of ${NAME_PARTS.join(', ')}`);
  });
}

function splitPair(item: string, what: string): [string, string] {
  const at = item.indexOf('=');
  if (at >= 0) return [item.slice(0, at), item.slice(at + 1)];
  throw new Error(
    `${what} '${item}' is missing '=' ; it must be of the form <name>=<value>, ` +
      'and in double quotes if the value has a comma',
  );
}

function parseTimestamp(word: string): Date | undefined {
  if (word === '') return undefined;
  const day = RFC_3339.exec(word)?.[1];
  const time = new Date(word.toUpperCase());
  // Date takes the 30th of February for a day in March.
  if (day && !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day))
    return time;
  throw new Error(`${JSON.stringify(word)} is not an RFC 3339 time, such as 2030-01-31T09:00:00Z`);
}

function parseRange(range: string): TimeRange | undefined {
  if (range === '') return undefined;
  const ends = range.split('::');
  if (ends.length !== 2) throw new Error(`expecting '<start>::<end>' but found ${range}`);
  if (range.includes('/')) throw new Error(`use '-' instead of '/' in time format: ${range}`);
  const now = new Date().toISOString().replace(/\.\d+/, '');
  const [start, end] = ends.map((it) => (it.toLowerCase() === 'now' ? now : it));
  return { start, end };
}
