// Compiles a weighted threshold to the n-out-of gates that every Fabric peer evaluates.
import { MSPRoleType } from '../wire/pb/policies.js';
import { PolicyError } from './policy.js';

const MAX_TERMS = 256;
/** A peer tries every mention against every signer, for each transaction. */
export const MAX_MENTIONS = 4096;
/** A gate is two messages deep, and protobuf libraries other than Go's stop at a hundred. */
const MAX_GATE_DEPTH = 32;

export interface Term {
  readonly mspId: string;
  readonly role: MSPRoleType;
  readonly weight: number;
}

export type Formula = Term | { readonly needed: number; readonly of: readonly Formula[] };

/** The mentions of principals that one policy may still compile to. */
export interface Budget {
  mentions: number;
}

/**
 * A formula that holds exactly when distinct signers can be given to terms whose weights reach
 * `threshold`, in whatever order they signed. Throws `PolicyError`.
 *
 * It is a decision tree: how many of the heaviest terms signed, and what the rest must then add.
 * Three things make that exact under greedy matching. No path mentions a term twice, so a second
 * signer never adds a term's weight again. A branch that fails gives its signers back. And on each
 * path a role comes before `member` of its organisation, which takes whoever is left.
 */
export function compileWeighted(
  threshold: number,
  terms: readonly Term[],
  budget: Budget,
): Formula {
  validate(threshold, terms);
  const isContested = ({ mspId, role }: Term): boolean =>
    role !== MSPRoleType.MEMBER && has(terms, mspId, MSPRoleType.MEMBER);
  const heaviestFirst = terms.toSorted((a, b) => b.weight - a.weight);
  // A gate takes every signer that fits, so a term that `member` competes with gets its own.
  const tiers = [
    ...heaviestFirst.filter(isContested).map((term): Tier => [term]),
    ...tiersOf(heaviestFirst.filter((term) => !isContested(term))),
  ];
  const formula = reach(threshold, tiers, budget);
  if (depthOf(formula) > MAX_GATE_DEPTH) throw tooLarge(`nest over ${MAX_GATE_DEPTH} gates deep`);
  return formula;
}

/** Terms of one weight, of which only the number that signed matters. */
type Tier = [Term, ...Term[]];

function validate(threshold: number, terms: readonly Term[]): void {
  if (terms.length > MAX_TERMS) throw tooLarge(`weigh over ${MAX_TERMS} principals`);
  const total = weightOf(terms);
  if (total < threshold) {
    throw new PolicyError(`the weights add up to ${total}, so they can never reach ${threshold}`);
  }
  for (const { mspId, role } of terms) {
    if (role !== MSPRoleType.ADMIN || !has(terms, mspId, MSPRoleType.CLIENT)) continue;
    throw new PolicyError(
      `'${mspId}.admin' and '${mspId}.client' cannot both have a weight: one signer may be both, ` +
        `and the order of the signatures would then decide. Weigh '${mspId}.member' for the clients`,
    );
  }
}

function tiersOf(sorted: readonly Term[]): Tier[] {
  const tiers: Tier[] = [];
  for (const term of sorted) {
    const last = tiers.at(-1);
    if (last?.[0].weight === term.weight) last.push(term);
    else tiers.push([term]);
  }
  return tiers;
}

/** The tiers can reach the threshold. Each call spends from the budget, which so bounds the time. */
function reach(threshold: number, tiers: readonly Tier[], budget: Budget): Formula {
  const [tier, ...rest] = tiers;
  if (tier === undefined) throw new Error('no terms are left to reach a threshold with');
  const terms = tiers.flat();
  const quorum = plainQuorum(threshold, terms);
  if (quorum !== undefined) return mention(quorum, terms, budget);
  const [{ weight }] = tier;
  const fewest = Math.max(0, Math.ceil((threshold - weightOf(rest.flat())) / weight));
  const branches: Formula[] = [];
  for (let count = Math.min(tier.length, Math.ceil(threshold / weight)); count >= fewest; count--) {
    const left = threshold - count * weight;
    const own = count > 0 ? [mention(count, tier, budget)] : [];
    branches.push(all(left > 0 ? [...own, reach(left, rest, budget)] : own));
  }
  return any(branches);
}

/** The number of terms that reaches the threshold whichever they are, if no fewer ever do. */
function plainQuorum(threshold: number, terms: readonly Term[]): number | undefined {
  const countToReach = (weights: number[]): number => {
    let sum = 0;
    return weights.findIndex((weight) => (sum += weight) >= threshold) + 1;
  };
  const ascending = terms.map(({ weight }) => weight).sort((a, b) => a - b);
  const most = countToReach(ascending);
  return most === countToReach(ascending.toReversed()) ? most : undefined;
}

function mention(needed: number, terms: readonly Term[], budget: Budget): Formula {
  budget.mentions -= terms.length;
  if (budget.mentions < 0) throw tooLarge(`mention principals over ${MAX_MENTIONS} times`);
  return gate(needed, terms);
}

function all(parts: Formula[]): Formula {
  const flat = parts.flatMap((it) => ('of' in it && it.needed === it.of.length ? it.of : [it]));
  return gate(flat.length, flat);
}

function any(parts: Formula[]): Formula {
  return gate(
    1,
    parts.flatMap((it) => ('of' in it && it.needed === 1 ? it.of : [it])),
  );
}

function gate(needed: number, of: readonly Formula[]): Formula {
  const [only] = of;
  return only !== undefined && of.length === 1 ? only : { needed, of };
}

function depthOf(formula: Formula): number {
  return 'of' in formula ? 1 + Math.max(...formula.of.map(depthOf)) : 0;
}

function weightOf(terms: readonly Term[]): number {
  return terms.reduce((sum, { weight }) => sum + weight, 0);
}

function has(terms: readonly Term[], mspId: string, role: MSPRoleType): boolean {
  return terms.some((term) => term.mspId === mspId && term.role === role);
}

function tooLarge(excess: string): PolicyError {
  return new PolicyError(
    `the weighted policy is too large: it would ${excess}. Use fewer principals, or fewer distinct weights`,
  );
}
