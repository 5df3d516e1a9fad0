// Finds ways to satisfy one rule. There may be exponentially many, so every search has a budget.
import type { Gate, Rule } from './rules.js';

/** Steps that one sample may take, for each rule of the policy. */
const SAMPLE_STEPS_PER_RULE = 8;
/** Rules that all the samples together may look at, for each step that the full search was given. */
const SAMPLING_EFFORT = 4;
const MIN_SAMPLES = 4;

/** Signers, by their indices, any of whom does as well as another. */
export type Group = readonly number[];

/** The index of a group for each signature, in ascending order. */
export type Combination = readonly number[];

export interface Found {
  readonly combinations: readonly Combination[];
  /** False if a limit cut the search short, so that there may be others. */
  readonly isComplete: boolean;
}

export interface Limits {
  readonly combinations: number;
  readonly steps: number;
}

/** What remains of a gate, and then of the gates around it. */
interface Goal extends Gate {
  readonly from: number;
  readonly then: Goal | undefined;
}

interface Branch {
  readonly goal: Goal | undefined;
  readonly taken: readonly number[];
}

/**
 * Every combination that the groups can staff or, past the limits, a random sample: the first few
 * in order would all depend on the same signers. The leaves of `rule` are indices of groups.
 */
export function search(rule: Rule, groups: readonly Group[], limits: Limits): Found {
  const size = sizeOf(rule);
  const sampleSteps = size * SAMPLE_STEPS_PER_RULE;
  const all = walk(rule, groups, {
    combinations: limits.combinations + 1,
    steps: limits.steps + sampleSteps,
  });
  if (all.isComplete) return all;
  const affordable = MIN_SAMPLES + Math.floor((limits.steps * SAMPLING_EFFORT) / size);
  const sampled = Array.from({ length: Math.min(limits.combinations, affordable) }, (_, turn) => {
    // The groups take turns to sit out, so that a client can do without any that the policy can.
    const rest = viablePart(rule, (group) => (group === turn % groups.length ? undefined : group));
    return walk(shuffled(rest ?? rule), groups, { combinations: 1, steps: sampleSteps });
  }).flatMap(({ combinations }) => combinations);
  const combinations = distinct(sampled.length > 0 ? sampled : all.combinations);
  return { combinations: combinations.slice(0, limits.combinations), isComplete: false };
}

/** The rule with its leaves renamed, and without what nobody is there to sign. */
export function viablePart(
  rule: Rule,
  groupOf: (leaf: number) => number | undefined,
): Rule | undefined {
  if (typeof rule === 'number') return groupOf(rule);
  const of = rule.of.map((it) => viablePart(it, groupOf)).filter((it) => it !== undefined);
  if (of.length < rule.needed) return undefined;
  return of.length === 1 && rule.needed === 1 ? of[0] : { needed: rule.needed, of };
}

/** Depth first: each rule of a gate is either taken or passed over. */
function walk(rule: Rule, groups: readonly Group[], limits: Limits): Found {
  const found = new Map<string, Combination>();
  const pending: Branch[] = [
    { goal: { needed: 1, of: [rule], from: 0, then: undefined }, taken: [] },
  ];
  for (let steps = 0; steps < limits.steps && found.size < limits.combinations; steps++) {
    const branch = pending.pop();
    if (branch === undefined) return { combinations: [...found.values()], isComplete: true };
    if (branch.goal !== undefined) {
      pending.push(...branchesOf(branch.goal, branch.taken, groups));
      continue;
    }
    const combination = branch.taken.toSorted((a, b) => a - b);
    steps += combination.length;
    if (canStaff(combination, groups)) found.set(combination.join(), combination);
  }
  return { combinations: [...found.values()], isComplete: false };
}

/** The one to try first comes last. */
function branchesOf(goal: Goal, taken: readonly number[], groups: readonly Group[]): Branch[] {
  const { needed, of, from, then } = goal;
  if (needed <= 0) return [{ goal: then, taken }];
  const rule = of[from];
  if (rule === undefined) return [];
  const canPass = of.length - from > needed;
  const branches: Branch[] = canPass ? [{ goal: { needed, of, from: from + 1, then }, taken }] : [];
  const rest = needed > 1 ? { needed: needed - 1, of, from: from + 1, then } : then;
  if (typeof rule !== 'number') {
    branches.push({ goal: { needed: rule.needed, of: rule.of, from: 0, then: rest }, taken });
  } else if (taken.filter((it) => it === rule).length < (groups[rule]?.length ?? 0)) {
    branches.push({ goal: rest, taken: [...taken, rule] });
  }
  return branches;
}

/** Whether each signature can have a signer of its own, where groups may overlap. */
export function canStaff(combination: Combination, groups: readonly Group[]): boolean {
  const postOf = new Map<number, number>();
  const fill = (group: number, moved: Set<number>): boolean => {
    const signers = groups[group] ?? [];
    const signer =
      signers.find((it) => !postOf.has(it)) ??
      signers.find((it) => !moved.has(it) && fill(postOf.get(it) ?? group, moved.add(it)));
    if (signer !== undefined) postOf.set(signer, group);
    return signer !== undefined;
  };
  return combination.every((group) => fill(group, new Set()));
}

export function distinct(combinations: readonly Combination[]): Combination[] {
  return [...new Map(combinations.map((it) => [it.join(), it])).values()];
}

function sizeOf(rule: Rule): number {
  return typeof rule === 'number' ? 1 : rule.of.reduce<number>((sum, it) => sum + sizeOf(it), 1);
}

function shuffled(rule: Rule): Rule {
  if (typeof rule === 'number') return rule;
  const of: Rule[] = [];
  for (const next of rule.of.map(shuffled)) {
    const place = Math.floor(Math.random() * (of.length + 1));
    of.push(of[place] ?? next);
    of[place] = next;
  }
  return { needed: rule.needed, of };
}
