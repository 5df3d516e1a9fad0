import { listSome } from '../policy/policy.js';
import { ConfigUpdate, type ConfigGroup, type ConfigUpdateEnvelope } from '../wire/pb/config.js';
import { changesOf, isChange, judgeChanges, type Approval } from './approvals.js';
import type { ChannelConfig } from './config.js';
import { ConfigError, within } from './errors.js';
import { validateConfigName } from './names.js';
import {
  MAX_GROUP_DEPTH,
  labelOf,
  nextVersion,
  validateNames,
  walk,
  type Element,
  type Versioned,
} from './tree.js';

/**
 * Checks an update's versions and signatures against the current configuration, and returns the
 * tree that results. Whether that tree is a valid configuration is not examined here.
 */
export function applyUpdate(current: ChannelConfig, signed: ConfigUpdateEnvelope): ConfigGroup {
  return applyChanges(current, ConfigUpdate.decode(signed.configUpdate), (changes) => {
    requireApprovals(current, judgeChanges(current, changes, signed));
  });
}

/** `applyUpdate`, as if everyone had signed. It is for showing an update, never for ordering one. */
export function applyUnsigned(current: ChannelConfig, update: ConfigUpdate): ConfigGroup {
  return applyChanges(current, update, () => undefined);
}

function applyChanges(
  current: ChannelConfig,
  update: ConfigUpdate,
  authorize: (changes: Element[]) => void,
): ConfigGroup {
  const { channelId, readSet, writeSet } = update;
  if (channelId !== current.channelId) {
    throw new ConfigError(
      `ConfigUpdate for channel '${channelId}' but envelope for channel '${current.channelId}'`,
    );
  }
  within('error validating ReadSet', () => {
    validateNames(readSet);
    for (const element of walk(readSet, current.root)) validateRead(element);
  });
  within('error mapping WriteSet', () => {
    validateNames(writeSet);
  });
  within('error validating DeltaSet', () => {
    const changes = changesOf(current, update);
    validateChanges(changes);
    authorize(changes);
  });
  const root = merge({ current: current.root, read: readSet, write: writeSet }, 0);
  const hasOrdererCapabilities = [current.root, writeSet].some((tree) =>
    tree?.groups.get('Orderer')?.values.has('Capabilities'),
  );
  return hasOrdererCapabilities ? withModPolicies(root) : root;
}

function validateRead(element: Element): void {
  const [existing] = element.others;
  if (existing === undefined) {
    throw new ConfigError(
      `existing config does not contain element for ${labelOf(element)} but was in the read set`,
    );
  }
  if (existing.version === element.item.version) return;
  throw new ConfigError(
    `proposed update requires that key ${labelOf(element)} be at version ${element.item.version}, ` +
      `but it is currently at version ${existing.version}: fetch the config again and redo the update`,
  );
}

function validateChanges(changes: Element[]): void {
  if (changes.length === 0) {
    throw new ConfigError('delta set was empty -- update would have no effect');
  }
  for (const element of changes) {
    validateModPolicy(element);
    validateVersion(element);
  }
}

/** Explains the first policy that is not met, and says whose signatures all of them lack. */
function requireApprovals(current: ChannelConfig, approvals: Approval[]): void {
  for (const { policyPath, elements, verdict } of approvals) {
    if (verdict.satisfied) continue;
    const [element] = elements;
    if (current.policy(policyPath) === undefined) {
      const name = element.others[0]?.modPolicy ?? '';
      throw new ConfigError(`unexpected missing policy ${name} for item ${labelOf(element)}`);
    }
    const missing = approvals.flatMap((it) =>
      it.verdict.satisfied ? [] : [`${it.verdict.missing()} for ${it.policyPath}`],
    );
    throw new ConfigError(
      `policy for ${labelOf(element)} not satisfied: ${verdict.explain()}. ` +
        `Signatures still needed: ${listSome(missing, '; ')}`,
    );
  }
}

function validateModPolicy(element: Element): void {
  const { modPolicy } = element.item;
  try {
    if (modPolicy === '') throw new ConfigError('mod_policy not set');
    for (const name of modPolicy.replace(/^\//, '').split('/')) validateConfigName(name);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new ConfigError(`invalid mod_policy for element ${labelOf(element)}: ${error.message}`);
  }
}

function validateVersion(element: Element): void {
  const [existing] = element.others;
  const { version } = element.item;
  if (version === (existing === undefined ? 0n : nextVersion(existing))) return;
  const change = `to set key ${labelOf(element)} to version ${version}`;
  throw new ConfigError(
    existing === undefined
      ? `attempted ${change}, but key does not exist`
      : `attempt ${change}, but key is at version ${existing.version}`,
  );
}

/** What the current configuration and the update's two sets hold at one place. */
interface Versions<T> {
  readonly current: T | undefined;
  readonly read: T | undefined;
  readonly write: T | undefined;
}

function choose<T extends Versioned>({ current, read, write }: Versions<T>): T {
  const chosen = write !== undefined && isChange(write, read) ? write : current;
  if (chosen !== undefined) return chosen;
  throw new Error('an element is neither changed nor current, although the read set was checked');
}

/** The chosen version of a group says who its members are; each member is then chosen in turn. */
function merge(versions: Versions<ConfigGroup>, depth: number): ConfigGroup {
  if (depth > MAX_GROUP_DEPTH) throw new ConfigError(`groups nest over ${MAX_GROUP_DEPTH} deep`);
  const chosen = choose(versions);
  const members = <T>(
    of: (group: ConfigGroup) => Map<string, T>,
    resolve: (member: Versions<T>) => T,
  ): Map<string, T> => {
    const [current, read, write] = [versions.current, versions.read, versions.write].map(
      (group) => group && of(group),
    );
    return mapValues(of(chosen), (_, name) =>
      resolve({ current: current?.get(name), read: read?.get(name), write: write?.get(name) }),
    );
  };
  const mergeChild = (child: Versions<ConfigGroup>): ConfigGroup => merge(child, depth + 1);
  return {
    ...chosen,
    groups: members(({ groups }) => groups, mergeChild),
    values: members(({ values }) => values, choose),
    policies: members(({ policies }) => policies, choose),
  };
}

/** Fabric 1.0 left some elements without a mod_policy, which any update repairs. */
function withModPolicies(group: ConfigGroup): ConfigGroup {
  const repair = <T extends Versioned>(item: T): T =>
    item.modPolicy === '' ? { ...item, modPolicy: 'Admins' } : item;
  return {
    ...repair(group),
    groups: mapValues(group.groups, withModPolicies),
    values: mapValues(group.values, repair),
    policies: mapValues(group.policies, repair),
  };
}

function mapValues<T>(map: Map<string, T>, change: (value: T, name: string) => T): Map<string, T> {
  return new Map([...map].map(([name, value]) => [name, change(value, name)]));
}
