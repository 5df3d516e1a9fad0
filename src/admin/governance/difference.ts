import { EMPTY } from '../../wire/bytes.js';
import type { ConfigGroup } from '../../wire/pb/config.js';
import { Policy } from '../../wire/pb/policies.js';
import { fingerprint } from './certificates.js';
import { type Part, partsOf, valueCodec } from './parts.js';
import { type Setting, settingsOfPart } from './settings.js';

const USUAL_MOD_POLICY = 'Admins';

/** The lines that one setting loses and gains. */
export interface Difference {
  readonly path: string;
  readonly removed: readonly string[];
  readonly added: readonly string[];
}

/** Everything in which two checked trees differ, but for versions. */
export function differences(before: ConfigGroup, after: ConfigGroup): Difference[] {
  const keyOf = ({ kind, path }: Part): string => `${kind} ${path}`;
  const present = (root: ConfigGroup): Part[] => partsOf(root).filter(({ item }) => item);
  const all = pairs(present(before), present(after), keyOf);
  const loneGroups = all.flatMap(([from, to]) => {
    const part = from && to ? undefined : (from ?? to);
    return part?.kind === 'group' ? [part.path] : [];
  });
  return all.flatMap(([from, to]) => {
    const part = from ?? to;
    if (!part || loneGroups.some((group) => part.path.startsWith(`${group}/`))) return [];
    if ((from && to) || part.kind !== 'group') return partDifferences(from, to);
    const { path, item } = part;
    if (from) return [{ path, removed: ['the whole group'], added: [] }];
    return [{ path, removed: [], added: ['a new group', ...contentsOf(item, path)] }];
  });
}

function contentsOf(group: ConfigGroup, groupPath: string): string[] {
  return partsOf(group, groupPath)
    .filter(({ item }) => item)
    .flatMap((part) => partDifferences(undefined, part))
    .flatMap(({ path, added }) =>
      added.map((line) => `${path.slice(groupPath.length + 1)}: ${line}`),
    );
}

function partDifferences(from: Part | undefined, to: Part | undefined): Difference[] {
  const settings = (part: Part | undefined): Setting[] =>
    (part ? settingsOfPart(part) : []).filter(
      ({ kind, text }) => (from && to) ?? (kind !== 'modPolicy' || text[0] !== USUAL_MOD_POLICY),
    );
  const keyOf = ({ kind, path }: Setting): string => `${kind} ${path}`;
  const changed = pairs(settings(from), settings(to), keyOf).flatMap(([old, next]) => {
    const [was, is] = [old?.text ?? [], next?.text ?? []];
    const removed = was.filter((line) => !is.includes(line));
    const added = is.filter((line) => !was.includes(line));
    const setting = old ?? next;
    return setting && removed.length + added.length > 0 ? [{ setting, removed, added }] : [];
  });
  const found = changed.map(({ setting: { path }, ...lines }) => ({ path, ...lines }));
  const isExplained = changed.some(({ setting }) => setting.kind !== 'modPolicy');
  return isExplained ? found : [...unreadableDifference(from, to), ...found];
}

/** Whoever signs must see even a change that reads the same, such as the order of a list. */
function unreadableDifference(from: Part | undefined, to: Part | undefined): Difference[] {
  const lines = (part: Part | undefined): string[] => {
    if (!part || part.kind === 'group') return [];
    const bytes = canonicalBytes(part);
    return [bytes.length === 0 ? 'an empty value' : `contents with ${fingerprint(bytes)}`];
  };
  const [removed, added] = [lines(from), lines(to)];
  return removed[0] === added[0] ? [] : [{ path: (from ?? to)?.path ?? '', removed, added }];
}

function canonicalBytes(part: Part & { kind: 'value' | 'policy' }): Buffer {
  if (part.kind === 'policy') return Policy.encode(part.item?.policy ?? {});
  const { encode, decode } = valueCodec(part.name);
  return encode(decode(part.item?.value ?? EMPTY));
}

function pairs<T>(
  left: readonly T[],
  right: readonly T[],
  keyOf: (item: T) => string,
): [T | undefined, T | undefined][] {
  const [lefts, rights] = [left, right].map((side) => new Map(side.map((it) => [keyOf(it), it])));
  const keys = new Set([...left, ...right].map(keyOf));
  return [...keys].map((key) => [lefts?.get(key), rights?.get(key)]);
}
