import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { combinationsFor } from '../../src/policy/combinations.js';
import { parsePolicy, signedByOutOf } from '../../src/policy/language.js';
import { identityPrincipal } from '../../src/policy/principals.js';
import { rulesOf } from '../../src/policy/rules.js';
import { compileSignaturePolicy } from '../../src/policy/signature-policy.js';
import { createOrganization } from '../support/organizations.js';

const orgs = Array.from({ length: 40 }, (_, at) => createOrganization(`O${at}`));
const everyone = orgs.map(({ peer }) => peer);
const peersOf = (from: number, to: number) =>
  orgs.slice(from, to).map((it) => `'${it.mspId}.peer'`);
const [a0, a1, b0] = [orgs[0].peer, orgs[0].enroll('peer', 'second'), orgs[1].peer];

function solve(policies, signers) {
  const rules = rulesOf(policies.map((it) => (typeof it === 'string' ? parsePolicy(it) : it)));
  const found = combinationsFor(rules, signers);
  return { ...found, sets: found.combinations.map((it) => it.map((group) => found.groups[group])) };
}

describe('within the limits', () => {
  test('only the smallest combinations are given, each once', () => {
    const policy = "OR('O0.peer', AND('O0.peer', 'O1.peer'), 'O0.member')";
    expect(solve([policy], [a0, b0]).sets).toEqual([[[0]]]);
  });

  test('a signer counts once in a policy', () => {
    expect(solve(["AND('O0.peer', 'O0.member')"], [a0]).sets).toEqual([]);
    expect(solve(["AND('O0.peer', 'O0.member')"], [a0, a1]).combinations).toEqual([[0, 0]]);
  });

  test('a signer counts for every policy, as the narrower of two principals', () => {
    const onlySecond = signedByOutOf(1, [identityPrincipal(a1.serialized)]);
    expect(solve(["OR('O0.member')", onlySecond], [a0, a1]).sets).toEqual([[[1]]]);
    expect(solve([onlySecond, "OR('O0.member')"], [a0, a1]).sets).toEqual([[[1]]]);
  });

  test('overlapping groups need enough signers between them', () => {
    const [first, second] = [a0, a1].map(({ serialized }) => identityPrincipal(serialized));
    const [member] = parsePolicy("OR('O0.member')").identities;
    expect(solve([signedByOutOf(2, [member, first])], [a0, a1]).sets).toHaveLength(1);
    expect(solve([signedByOutOf(3, [member, first, second])], [a0, a1]).sets).toEqual([]);
  });

  test('all majorities of twelve are found', () => {
    const found = solve([`OutOf(7, ${peersOf(0, 12).join()})`], everyone);
    expect(found).toMatchObject({ isComplete: true, combinations: { length: 792 } });
  });

  test('a set of signers holds a combination exactly when validation accepts it', () => {
    // No principal is repeated within a policy, so greedy matching loses nothing.
    const gate = (n: number, rules: string[]) =>
      `OutOf(${1 + (n % rules.length)}, ${rules.join()})`;
    const policy = fc
      .tuple(fc.shuffledSubarray(peersOf(0, 6), { minLength: 3 }), fc.nat(), fc.nat())
      .map(([[x, y, ...rest], n, m]) => gate(n, [x, y, gate(m, rest)]));
    const policies = fc.array(policy, { minLength: 1, maxLength: 3 });
    const property = fc.property(policies, fc.subarray(everyone.slice(0, 6)), (texts, signers) => {
      const valid = texts.every(
        (it) => compileSignaturePolicy(parsePolicy(it)).evaluate(signers).satisfied,
      );
      const { sets } = solve(texts, everyone.slice(0, 6));
      expect(sets.some((set) => set.every(([at]) => signers.includes(everyone[at])))).toBe(valid);
      expect(solve(texts, signers).sets.length > 0).toBe(valid);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

describe('past the limits', () => {
  const majority = `OutOf(21, ${peersOf(0, 40).join()})`;
  const weighted = `Weighted(40, ${peersOf(0, 24).map((it, at) => `${it}:${1 + (at % 5)}`)})`;

  test.each([
    ['a majority of forty', [majority]],
    ['a weighted policy', [weighted]],
    ['both', [majority, weighted]],
  ])('%s gives a valid sample', (_, texts) => {
    const { sets, isComplete } = solve(texts, everyone);
    expect(isComplete).toBe(false);
    expect(sets.length).toBeGreaterThan(10);
    expect(sets.length).toBeLessThanOrEqual(1000);
    for (const policy of texts.map((it) => compileSignaturePolicy(parsePolicy(it)))) {
      for (const set of sets.slice(0, 20))
        expect(policy.evaluate(set.map(([at]) => everyone[at])).satisfied).toBe(true);
    }
  });

  test.each([majority, weighted])('nobody is indispensable to a sample: %#', (text) => {
    const { sets } = solve([text], everyone);
    for (const at of everyone.keys()) expect(sets.some((it) => !it.flat().includes(at))).toBe(true);
  });

  test('the one combination that is there is found among billions that are not', () => {
    expect(solve([majority], everyone.slice(19)).combinations).toHaveLength(1);
  });

  test('a hopeless search ends', () => {
    const policy = `OutOf(21, ${[0, 1, 2, 3].flatMap(() => peersOf(0, 20)).join()})`;
    expect(solve([policy], everyone)).toMatchObject({ combinations: [], isComplete: false });
  });

  test('a policy that is too deep, too wide or malformed is refused', () => {
    const { identities, rule } = parsePolicy("OR('O0.peer')");
    const under = (rules) => ({ nOutOf: { n: 1, rules } });
    const deep = Array.from({ length: 5000 }).reduce((inner) => under([inner]), rule);
    expect(() => rulesOf([{ identities, rule: deep }])).toThrow('over 100 levels of gates');
    const wide = under(Array(20_000).fill(rule));
    expect(() => rulesOf([{ identities, rule: wide }])).toThrow('over 20000 rules');
    expect(() => rulesOf([{ identities: [], rule }])).toThrow('a rule names no principal');
  });
});
