import type { Identity } from '../msp/identity.js';
import type { MSPPrincipal } from '../wire/pb/policies.js';
import { mspIdOfPrincipal } from './describe.js';
import type { Rules } from './rules.js';
import {
  canStaff,
  type Combination,
  distinct,
  type Found,
  type Group,
  search,
  viablePart,
} from './search.js';

/** The policies of one query share these two, so that its cost does not grow with their number. */
const MAX_COMBINATIONS = 1000;
const MAX_STEPS = 50_000;
const MIN_COMBINATIONS_PER_POLICY = 8;
/** Pairs that are tried in joining two policies, for each combination that may be kept. */
const PAIRS_PER_COMBINATION = 4;

export interface Combinations extends Found {
  readonly groups: readonly Group[];
}

/**
 * The smallest combinations of `signers` that satisfy all the rules. Within a policy a signer counts
 * once, but it may count for every policy. Principals that the same signers fit share a group.
 */
export function combinationsFor(
  { rules, principals }: Rules,
  signers: readonly Identity[],
): Combinations {
  const fitting = principals.map((principal) => signersFitting(principal, signers));
  const groups = distinct(fitting.filter((group) => group.length > 0));
  const indices = new Map(groups.map((group, index) => [group.join(), index]));
  const groupOf = fitting.map((group) => indices.get(group.join()));
  const width = Math.max(MIN_COMBINATIONS_PER_POLICY, Math.floor(MAX_COMBINATIONS / rules.length));
  const limits = { combinations: width, steps: MAX_STEPS / rules.length };

  let found: Found = { combinations: [[]], isComplete: true };
  for (const rule of rules) {
    const viable = viablePart(rule, (principal) => groupOf[principal]);
    if (viable === undefined) return { groups, combinations: [], isComplete: true };
    found = join(found, search(viable, groups, limits), groups, width);
  }
  return { ...found, groups };
}

function signersFitting(principal: MSPPrincipal, signers: readonly Identity[]): Group {
  const mspId = mspIdOfPrincipal(principal);
  return signers.flatMap((signer, index) =>
    (mspId ?? signer.mspId) === signer.mspId && signer.satisfies(principal) ? [index] : [],
  );
}

/** Combinations that satisfy both sides. */
function join(left: Found, right: Found, groups: readonly Group[], width: number): Found {
  const [a, b] = [left.combinations, right.combinations];
  const pairs = Math.min(a.length * b.length, width * PAIRS_PER_COMBINATION);
  // Diagonal by diagonal, so that a part of the pairs still draws on the whole of both sides.
  const merged = Array.from({ length: pairs }, (_, pair) => {
    const row = pair % a.length;
    const column = (row + Math.floor(pair / a.length)) % b.length;
    return merge(a[row] ?? [], b[column] ?? [], groups);
  });
  const kept: Combination[] = [];
  for (const next of distinct(merged).sort((x, y) => x.length - y.length)) {
    if (kept.some((it) => isWithin(it, next)) || !canStaff(next, groups)) continue;
    if (kept.length === width) return { combinations: kept, isComplete: false };
    kept.push(next);
  }
  const isComplete = left.isComplete && right.isComplete && pairs === a.length * b.length;
  return { combinations: kept, isComplete };
}

/** One signature serves both sides where one group holds the other; it is then the narrower's. */
function merge(a: Combination, b: Combination, groups: readonly Group[]): Combination {
  const holds = (outer: number, inner: number): boolean =>
    isWithin(groups[inner] ?? [], groups[outer] ?? []);
  const free = [...a];
  const merged: number[] = [];
  const unequal: number[] = [];
  for (const group of b) {
    const index = free.indexOf(group);
    if (index < 0) unequal.push(group);
    else merged.push(...free.splice(index, 1));
  }
  for (const group of unequal) {
    const index = free.findIndex((it) => holds(it, group) || holds(group, it));
    const [other = group] = index < 0 ? [] : free.splice(index, 1);
    merged.push(holds(other, group) ? group : other);
  }
  return [...merged, ...free].sort((x, y) => x - y);
}

/** For two ascending lists, which may have repeats. */
function isWithin(part: readonly number[], whole: readonly number[]): boolean {
  let matched = 0;
  for (const item of whole) {
    const wanted = part[matched];
    if (wanted === undefined || wanted < item) break;
    if (wanted === item) matched++;
  }
  return matched === part.length;
}
