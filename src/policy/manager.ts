import { DecodeError } from '../wire/errors.js';
import type { ConfigGroup, ConfigPolicy } from '../wire/pb/config.js';
import { ImplicitMetaPolicy, PolicyType } from '../wire/pb/policies.js';
import { ImplicitMeta } from './implicit-meta.js';
import { PolicyError, missingPolicy, type Policy } from './policy.js';
import { decodeSignaturePolicy } from './signature-policy.js';

/** The compiled policies of one configuration group and of all the groups below it. */
export class PolicyManager {
  private readonly children = new Map<string, PolicyManager>();
  /** By path from this group, such as `Admins` or `Application/Org1MSP/Admins`. */
  private readonly policies = new Map<string, Policy>();

  /** `path` is the group's own, such as `/Channel`. Throws `PolicyError`. */
  constructor(
    private readonly path: string,
    group: ConfigGroup,
  ) {
    for (const [name, subGroup] of group.groups) {
      const child = new PolicyManager(`${path}/${name}`, subGroup);
      this.children.set(name, child);
      for (const [below, policy] of child.policies) this.policies.set(`${name}/${below}`, policy);
    }
    for (const [name, policy] of group.policies)
      this.policies.set(name, this.compile(name, policy));
  }

  /** Finds a policy by a path from this group, or by an absolute path that leads through it. */
  policy(path: string): Policy | undefined {
    if (!path.startsWith('/')) return this.policies.get(path);
    // Fabric skips one byte after the prefix without looking at it, so it need not be a slash.
    const skipsOneByte = path.charCodeAt(this.path.length) < 0x80;
    if (!path.startsWith(this.path) || !skipsOneByte) return undefined;
    return this.policies.get(path.slice(this.path.length + 1));
  }

  private compile(name: string, { policy }: ConfigPolicy): Policy {
    const subject = `policy ${name} at path ${this.path.slice(1)}`;
    if (policy === undefined) throw new PolicyError(`${subject} was nil`);
    const type: PolicyType = policy.type;
    try {
      if (type === PolicyType.SIGNATURE) return decodeSignaturePolicy(policy.value);
      if (type === PolicyType.IMPLICIT_META) return this.compileImplicitMeta(policy.value);
    } catch (error) {
      if (!(error instanceof PolicyError || error instanceof DecodeError)) throw error;
      throw new PolicyError(`${subject} did not compile: ${error.message}`);
    }
    throw new PolicyError(`${subject} has unknown policy type: ${type}`);
  }

  private compileImplicitMeta(bytes: Buffer): Policy {
    const definition = ImplicitMetaPolicy.decode(bytes);
    const { subPolicy } = definition;
    const subPolicies = new Map<string, Policy>();
    for (const [name, child] of this.children) {
      subPolicies.set(name, child.policy(subPolicy) ?? missingPolicy(subPolicy));
    }
    return new ImplicitMeta(definition, subPolicies);
  }
}
