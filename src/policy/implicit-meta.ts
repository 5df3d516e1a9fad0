import type { Identity } from '../msp/identity.js';
import { ImplicitMetaPolicyRule, type ImplicitMetaPolicy } from '../wire/pb/policies.js';
import { describeGate } from './describe.js';
import {
  SATISFIED,
  listSome,
  type Definition,
  type Policy,
  type Refusal,
  type Verdict,
} from './policy.js';

/** Needs any, all or most of the policies of one name in the groups directly below its own. */
export class ImplicitMeta implements Policy {
  readonly definition: Definition;
  private readonly name: string;
  private readonly threshold: number;

  /** `subPolicies` has an entry for every group, by its name, even if it lacks the policy. */
  constructor(
    definition: ImplicitMetaPolicy,
    private readonly subPolicies: ReadonlyMap<string, Policy>,
  ) {
    this.name = definition.subPolicy;
    this.threshold = thresholdOf(definition.rule, subPolicies.size);
    this.definition = { needed: this.threshold, of: [...subPolicies.values()] };
  }

  evaluate(identities: readonly Identity[]): Verdict {
    let met = 0;
    for (const policy of this.subPolicies.values()) {
      if (policy.evaluate(identities).satisfied && ++met === this.threshold) return SATISFIED;
    }
    // Not `>=`: Fabric lets an unknown rule hold exactly when no sub-policy does.
    return met === this.threshold ? SATISFIED : this.refuse(identities, met);
  }

  private refuse(identities: readonly Identity[], met: number): Refusal {
    const nearMisses = (): string[] =>
      this.refusals(identities).flatMap(([, refusal]) => refusal.nearMisses());
    const explain = (): string => {
      const phrase =
        `implicit policy evaluation failed - ${met} sub-policies were satisfied, but this policy ` +
        `requires ${this.threshold} of the '${this.name}' sub-policies to be satisfied`;
      // Whoever cannot produce one valid signature is not told who the members are.
      if (identities.length === 0) return `${phrase}: there is no valid signature`;
      const groups = this.refusals(identities).map(([group]) => group);
      const summary = `it is not satisfied for ${listSome(groups, ', ')}`;
      return `${phrase}: ${listSome([summary, ...nearMisses()], '; ')}`;
    };
    const missing = (): string => {
      const options = this.refusals(identities).map(([, refusal]) => refusal.missing());
      return describeGate(this.threshold - met, options);
    };
    return { satisfied: false, explain, nearMisses, missing };
  }

  private refusals(identities: readonly Identity[]): [group: string, refusal: Refusal][] {
    return [...this.subPolicies].flatMap(([group, policy]): [string, Refusal][] => {
      const verdict = policy.evaluate(identities);
      return verdict.satisfied ? [] : [[group, verdict]];
    });
  }
}

/** How many of so many groups must agree. */
function thresholdOf(rule: ImplicitMetaPolicyRule, groups: number): number {
  if (groups === 0) return 0;
  switch (rule) {
    case ImplicitMetaPolicyRule.ANY:
      return 1;
    case ImplicitMetaPolicyRule.ALL:
      return groups;
    case ImplicitMetaPolicyRule.MAJORITY:
      return Math.floor(groups / 2) + 1;
    default:
      return 0;
  }
}
