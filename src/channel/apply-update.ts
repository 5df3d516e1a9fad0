import { judgeOf } from '../policy/policy.js';
import { SignatureHeader } from '../wire/pb/common.js';
import { ConfigUpdate, type ConfigGroup, type ConfigUpdateEnvelope } from '../wire/pb/config.js';
import type { SignedData } from '../wire/signing.js';
import type { ChannelConfig } from './config.js';
import { ConfigError, within } from './errors.js';
import { validateConfigName } from './names.js';
import { labelOf, pathOf, validateNames, walk, type Element, type Versioned } from './tree.js';

/** Far beyond the deepest legal group, which is an organisation of a consortium. */
const MAX_GROUP_DEPTH = 16;

/**
 * Checks an update's versions and signatures against the current configuration, and returns the
 * tree that results. Whether that tree is a valid configuration is not examined here.
 */
export function applyUpdate(current: ChannelConfig, signed: ConfigUpdateEnvelope): ConfigGroup {
  const { channelId, readSet, writeSet } = ConfigUpdate.decode(signed.configUpdate);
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
  const changes = [...walk(writeSet, current.root, readSet)].filter(({ item, others: [, read] }) =>
    isChange(item, read),
  );
  within('error validating DeltaSet', () => {
    validateChanges(current, changes, signaturesOf(signed));
  });
  const root = merge({ current: current.root, read: readSet, write: writeSet }, 0);
  const hasOrdererCapabilities = [current.root, writeSet].some((tree) =>
    tree?.groups.get('Orderer')?.values.has('Capabilities'),
  );
  return hasOrdererCapabilities ? withModPolicies(root) : root;
}

/** The write set also repeats what it leaves alone, at the version that the read set has. */
function isChange(written: Versioned, read: Versioned | undefined): boolean {
  return written.version !== read?.version;
}

function signaturesOf({ configUpdate, signatures }: ConfigUpdateEnvelope): SignedData[] {
  return signatures.map(({ signatureHeader, signature }) => ({
    identity: SignatureHeader.decode(signatureHeader).creator,
    signature,
    // Joined on demand, so that many signatures never hold many copies of a large update.
    get data(): Buffer {
      return Buffer.concat([signatureHeader, configUpdate]);
    },
  }));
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

function validateChanges(current: ChannelConfig, changes: Element[], signed: SignedData[]): void {
  if (changes.length === 0) {
    throw new ConfigError('delta set was empty -- update would have no effect');
  }
  const judge = judgeOf(signed, current.msps);
  for (const element of changes) {
    validateModPolicy(element);
    validateVersion(element);
    // A new element needs no signature: it takes effect only if its parent group changes too.
    const [existing] = element.others;
    if (existing === undefined) continue;
    const policy = current.policy(modPolicyPath(element, existing.modPolicy));
    if (policy === undefined) {
      throw new ConfigError(
        `unexpected missing policy ${existing.modPolicy} for item ${labelOf(element)}`,
      );
    }
    const verdict = judge(policy);
    if (!verdict.satisfied) {
      throw new ConfigError(`policy for ${labelOf(element)} not satisfied: ${verdict.explain()}`);
    }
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
  if (version === (existing === undefined ? 0n : BigInt.asUintN(64, existing.version + 1n))) return;
  const change = `to set key ${labelOf(element)} to version ${version}`;
  throw new ConfigError(
    existing === undefined
      ? `attempted ${change}, but key does not exist`
      : `attempt ${change}, but key is at version ${existing.version}`,
  );
}

/** A relative name starts at a group itself, but at the group around a value or a policy. */
function modPolicyPath(element: Element, modPolicy: string): string {
  if (modPolicy.startsWith('/')) return modPolicy;
  const group = element.kind === 'Group' ? element : (element.parent ?? element);
  return `${pathOf(group)}/${modPolicy}`;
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
