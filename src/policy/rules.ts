import type { MSPPrincipal, SignaturePolicy } from '../wire/pb/policies.js';
import { type Definition, PolicyError } from './policy.js';

const MAX_RULES = 20_000;
const MAX_PRINCIPALS = 1024;
const MAX_GATE_DEPTH = 100;

/** A gate, or the index of what must sign. */
export type Rule = number | Gate;

export interface Gate {
  readonly needed: number;
  readonly of: readonly Rule[];
}

/** Policies of any kind as plain trees over one list of distinct principals. */
export interface Rules {
  readonly rules: readonly Rule[];
  readonly principals: readonly MSPPrincipal[];
}

const NEVER: Gate = { needed: 1, of: [] };

/** Throws `PolicyError` for a malformed policy, or if together they are too large to search. */
export function rulesOf(policies: readonly (Definition | undefined)[]): Rules {
  const reader = new RuleReader();
  return { rules: policies.map((it) => reader.policy(it)), principals: reader.principals };
}

class RuleReader {
  readonly principals: MSPPrincipal[] = [];
  readonly #byContent = new Map<string, number>();
  /** Many rules may name one long principal, whose content is then read only once. */
  readonly #seen = new Map<MSPPrincipal, number>();
  #rules = 0;

  policy(definition: Definition | undefined): Rule {
    if (definition === undefined) return NEVER;
    if ('of' in definition) {
      return {
        needed: definition.needed,
        of: definition.of.map((it) => this.policy(it.definition)),
      };
    }
    return definition.rule ? this.#rule(definition.rule, definition.identities, 0) : NEVER;
  }

  #rule({ nOutOf, signedBy }: SignaturePolicy, named: MSPPrincipal[], depth: number): Rule {
    if (++this.#rules > MAX_RULES) throw tooLarge(`${MAX_RULES} rules`);
    if (depth > MAX_GATE_DEPTH) throw tooLarge(`${MAX_GATE_DEPTH} levels of gates`);
    if (nOutOf) {
      return { needed: nOutOf.n, of: nOutOf.rules.map((it) => this.#rule(it, named, depth + 1)) };
    }
    const principal = named[signedBy ?? -1];
    if (principal) return this.#indexOf(principal);
    throw new PolicyError('endorsement policy cannot be satisfied: a rule names no principal');
  }

  #indexOf(principal: MSPPrincipal): number {
    let index = this.#seen.get(principal);
    if (index !== undefined) return index;
    const content = `${principal.principalClassification} ${principal.principal.toString('latin1')}`;
    index = this.#byContent.get(content) ?? this.principals.push(principal) - 1;
    if (index >= MAX_PRINCIPALS) throw tooLarge(`${MAX_PRINCIPALS} distinct principals`);
    this.#byContent.set(content, index);
    this.#seen.set(principal, index);
    return index;
  }
}

function tooLarge(limit: string): PolicyError {
  return new PolicyError(`the policies are too large to plan for: they have over ${limit}`);
}
