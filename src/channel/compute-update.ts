import { ConfigGroup, ConfigPolicy, ConfigUpdate, ConfigValue } from '../wire/pb/config.js';
import { ConfigError } from './errors.js';
import { MAX_GROUP_DEPTH, nextVersion, type Versioned } from './tree.js';

/** One element's entries in the two sets. Both are absent if it is unchanged. */
interface Delta<T> {
  readonly read?: T;
  readonly write?: T;
}

/** How to treat one of the three kinds of element. */
interface Kind<T> {
  /** An entry that only pins a version. */
  pin(version: bigint): T;
  /** The entry that creates the element. */
  fresh(item: T, depth: number): T;
  compare(before: T, after: T, depth: number): Delta<T>;
}

const VALUES = leafKind<ConfigValue>(ConfigValue);
const POLICIES = leafKind<ConfigPolicy>(ConfigPolicy);
const GROUPS: Kind<ConfigGroup> = {
  pin: (version) => ConfigGroup.create({ version }),
  fresh: freshGroup,
  compare: compareGroups,
};

/**
 * The update that turns one channel group into another, with the read and write sets that Fabric's
 * configtxlator gives it. The versions in `updated` are ignored. Throws `ConfigError` if the two
 * do not differ.
 */
export function computeUpdate(
  channelId: string,
  original: ConfigGroup,
  updated: ConfigGroup,
): ConfigUpdate {
  const { read, write } = compareGroups(original, updated, 0);
  if (write === undefined) {
    throw new ConfigError('no differences detected between original and updated config');
  }
  return ConfigUpdate.create({ channelId, readSet: read, writeSet: write });
}

function leafKind<T extends ConfigValue | ConfigPolicy>(codec: {
  create(): T;
  encode(item: T): Buffer;
}): Kind<T> {
  const at = (item: T, version: bigint): T => ({ ...item, version, unknownFields: undefined });
  return {
    pin: (version) => at(codec.create(), version),
    fresh: (item) => at(item, 0n),
    compare: (before, after) =>
      codec.encode(at(before, 0n)).equals(codec.encode(at(after, 0n)))
        ? {}
        : { write: at(after, nextVersion(before)) },
  };
}

function freshGroup(group: ConfigGroup, depth: number): ConfigGroup {
  const { write } = compareGroups(ConfigGroup.create(), group, depth);
  return { ...(write ?? ConfigGroup.create()), version: 0n };
}

/** A group's own version covers its mod_policy and the names of its members, not their contents. */
function compareGroups(before: ConfigGroup, after: ConfigGroup, depth: number): Delta<ConfigGroup> {
  if (depth > MAX_GROUP_DEPTH) throw new ConfigError(`groups nest over ${MAX_GROUP_DEPTH} deep`);
  const isRewritten =
    before.modPolicy !== after.modPolicy ||
    (['groups', 'values', 'policies'] as const).some((of) => !sameNames(before[of], after[of]));
  const place = { isRewritten, depth: depth + 1 };
  const groups = compareMembers(GROUPS, before.groups, after.groups, place);
  const values = compareMembers(VALUES, before.values, after.values, place);
  const policies = compareMembers(POLICIES, before.policies, after.policies, place);
  if (!isRewritten && [groups, values, policies].every(({ write }) => write.size === 0)) return {};
  const side = (set: 'read' | 'write'): ConfigGroup => ({
    ...GROUPS.pin(before.version),
    groups: groups[set],
    values: values[set],
    policies: policies[set],
  });
  const own = isRewritten ? { version: nextVersion(before), modPolicy: after.modPolicy } : {};
  return { read: side('read'), write: { ...side('write'), ...own } };
}

/** A group that is rewritten loses whatever it does not list, so it pins the members that stay. */
function compareMembers<T extends Versioned>(
  kind: Kind<T>,
  before: ReadonlyMap<string, T>,
  after: ReadonlyMap<string, T>,
  { isRewritten, depth }: { isRewritten: boolean; depth: number },
): Record<'read' | 'write', Map<string, T>> {
  const sets = { read: new Map<string, T>(), write: new Map<string, T>() };
  for (const [name, item] of after) {
    const old = before.get(name);
    let delta: Delta<T> = old ? kind.compare(old, item, depth) : { write: kind.fresh(item, depth) };
    if (old && isRewritten && !delta.write) {
      delta = { read: kind.pin(old.version), write: kind.pin(old.version) };
    }
    if (delta.read) sets.read.set(name, delta.read);
    if (delta.write) sets.write.set(name, delta.write);
  }
  return sets;
}

function sameNames(a: ReadonlyMap<string, unknown>, b: ReadonlyMap<string, unknown>): boolean {
  return a.size === b.size && [...a.keys()].every((name) => b.has(name));
}
