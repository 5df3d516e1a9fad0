import { ConfigError, within } from '../../channel/errors.js';
import { parseImplicitMetaPolicy, parsePolicy } from '../../policy/language.js';
import {
  Capabilities,
  type ConfigGroup,
  type ConfigPolicy,
  type ConfigValue,
} from '../../wire/pb/config.js';
import {
  ImplicitMetaPolicy,
  PolicyType,
  SignaturePolicyEnvelope,
  type Policy,
} from '../../wire/pb/policies.js';
import type { PolicySpec, PolicySpecs } from './profile.js';

const ADMINS = 'Admins';
export const ORDERER_ADMINS = '/Channel/Orderer/Admins';

type Members<T> = Readonly<Record<string, T | undefined>>;

interface GroupContents {
  readonly values?: Members<ConfigValue>;
  readonly policies?: Members<ConfigPolicy>;
  readonly groups?: Members<ConfigGroup>;
}

/** A group at version 0. Members that are undefined are left out. */
export function configGroup(contents: GroupContents, modPolicy = ADMINS): ConfigGroup {
  return {
    version: 0n,
    modPolicy,
    groups: present(contents.groups),
    values: present(contents.values),
    policies: present(contents.policies),
  };
}

export function configValue(value: Buffer, modPolicy = ADMINS): ConfigValue {
  return { version: 0n, value, modPolicy };
}

export function configPolicy(policy: Policy, modPolicy = ADMINS): ConfigPolicy {
  return { version: 0n, policy, modPolicy };
}

/** A value for a list that has items, and none for one that is absent or empty. */
export function listValue<T>(
  items: readonly T[] | undefined,
  encode: (items: readonly T[]) => Buffer,
  modPolicy = ADMINS,
): ConfigValue | undefined {
  return items?.length ? configValue(encode(items), modPolicy) : undefined;
}

export function capabilitiesValue(names: readonly string[] | undefined): ConfigValue | undefined {
  if (names === undefined) return undefined;
  return configValue(Capabilities.encode({ capabilities: new Map(names.map((it) => [it, {}])) }));
}

export function signaturePolicy(envelope: SignaturePolicyEnvelope): Policy {
  return { type: PolicyType.SIGNATURE, value: SignaturePolicyEnvelope.encode(envelope) };
}

/** Encodes a group's policies, which must include the standard three and `alsoRequired`. */
export function configPolicies(
  specs: PolicySpecs,
  ...alsoRequired: string[]
): Record<string, ConfigPolicy> {
  const required = [...alsoRequired, ADMINS, 'Readers', 'Writers'];
  const missing = required.find((name) => !Object.hasOwn(specs, name));
  if (missing !== undefined) {
    const problem = Object.keys(specs).length === 0 ? 'policies' : `${missing} policy`;
    throw new ConfigError(`no ${problem} defined: Policies must have ${required.join(', ')}`);
  }
  return Object.fromEntries(
    Object.entries(specs).map(([name, spec]) => [
      name,
      configPolicy(within(`policy ${name}`, () => encodePolicy(spec))),
    ]),
  );
}

export function encodePolicy({ type, rule }: PolicySpec): Policy {
  if (type === 'Signature') {
    return signaturePolicy(
      within(`invalid signature policy rule '${rule}'`, () => parsePolicy(rule)),
    );
  }
  if (type === 'ImplicitMeta') {
    const definition = within(`invalid implicit meta policy rule '${rule}'`, () =>
      parseImplicitMetaPolicy(rule),
    );
    return { type: PolicyType.IMPLICIT_META, value: ImplicitMetaPolicy.encode(definition) };
  }
  throw new ConfigError(`unknown policy type: ${type}; use Signature or ImplicitMeta`);
}

function present<T>(members: Members<T> = {}): Map<string, T> {
  return new Map(Object.entries(members).filter((it): it is [string, T] => it[1] !== undefined));
}
