import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { Identity } from '../../src/msp/identity.js';
import { describePolicy } from '../../src/policy/describe.js';
import { parsePolicy } from '../../src/policy/language.js';
import { PolicyError } from '../../src/policy/policy.js';
import { compileSignaturePolicy } from '../../src/policy/signature-policy.js';
import { MSPRole, MSPRoleType, type MSPPrincipal } from '../../src/wire/pb/policies.js';

type Term = [principal: string, weight: number];

const fits = (signer: string, principal: string) =>
  signer === principal || principal === signer.replace(/\..*/, '.member');

/** A signer such as `A.peer`. Two of one name are two people. */
function identityOf(name: string) {
  const satisfies = ({ principal }: MSPPrincipal) => {
    const { mspIdentifier, role } = MSPRole.decode(principal);
    return fits(name, `${mspIdentifier}.${MSPRoleType[role].toLowerCase()}`);
  };
  return { satisfies } as Identity;
}

const verdictOf = (text: string, signers: string[]) =>
  compileSignaturePolicy(parsePolicy(text)).evaluate(signers.map(identityOf));

const weighted = (threshold: number, terms: Term[]) =>
  `Weighted(${threshold}, ${terms.map(([name, weight]) => `'${name}':${weight}`).join(', ')})`;

/** The greatest total of any way to give each signer to at most one term, by trying them all. */
function bestTotal([term, ...rest]: Term[], signers: string[]): number {
  if (term === undefined) return 0;
  const takers = [...new Set(signers)].filter((signer) => fits(signer, term[0]));
  const totals = takers.map(
    (it) => term[1] + bestTotal(rest, signers.toSpliced(signers.indexOf(it), 1)),
  );
  return Math.max(bestTotal(rest, signers), ...totals);
}

function scenario(orgs: string[], roles: string[]) {
  const name = (from: string[]) =>
    fc.tuple(fc.constantFrom(...orgs), fc.constantFrom(...from)).map((it) => it.join('.'));
  const weight = fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 40 }));
  const terms = fc.array(fc.tuple(name(roles), weight), {
    minLength: 1,
    maxLength: 7,
    size: 'max',
  });
  const signers = fc.array(name(['peer', 'admin', 'client']), { maxLength: 8, size: 'max' });
  return fc.record({ terms, signers, pick: fc.nat() });
}

const sum = (terms: Term[]) => terms.reduce((total, [, weight]) => total + weight, 0);
const distinct = (count: number) =>
  Array.from({ length: count }, (_, i): Term => [`O${i}.peer`, 100 + 37 * i]);

describe('a weighted policy', () => {
  it.each([
    ['separate organisations', scenario([...'ABCDEF'], ['member'])],
    ['roles that overlap or repeat', scenario(['A', 'B'], ['member', 'admin', 'peer'])],
    ['one organisation', scenario(['A'], ['member', 'client', 'peer'])],
  ])('holds up to the total that its signers reach, and no further, with %s', (_, scenarios) => {
    const property = fc.property(scenarios, ({ terms, signers, pick }) => {
      const total = bestTotal(terms, signers);
      for (const threshold of [total, total + 1, 1 + (pick % sum(terms))]) {
        if (threshold < 1 || threshold > sum(terms)) continue;
        expect(verdictOf(weighted(threshold, terms), signers).satisfied).toBe(total >= threshold);
      }
    });
    fc.assert(property, { seed: 50, numRuns: 1000 });
  });

  it('counts as one rule inside AND, OR and OutOf', () => {
    const roles = ['member', 'admin', 'peer'];
    const pair = fc.tuple(scenario(['A', 'B'], roles), scenario(['C', 'D'], roles));
    const property = fc.property(pair, fc.boolean(), (sides, hasE) => {
      const signers = [...sides.flatMap((it) => it.signers), ...(hasE ? ['E.peer'] : [])];
      const parts = sides.map(({ terms, pick }) => {
        const threshold = 1 + (pick % sum(terms));
        return { text: weighted(threshold, terms), holds: bestTotal(terms, signers) >= threshold };
      });
      const rules = parts.map(({ text }) => text).join(", 'E.peer', ");
      const met = Number(hasE) + parts.filter(({ holds }) => holds).length;
      const verdicts = ['OR(', 'OutOf(2, ', 'AND('].map(
        (gate) => verdictOf(`${gate}${rules})`, signers).satisfied,
      );
      expect(verdicts).toEqual([met >= 1, met >= 2, met === 3]);
    });
    fc.assert(property, { seed: 51, numRuns: 300 });
  });

  it('weighs only the signers that earlier rules leave', () => {
    const text = "AND('A.peer', Weighted(3, 'A.peer':2, 'B.peer':1, 'C.peer':3))";
    expect(verdictOf(text, ['A.peer', 'B.peer']).satisfied).toBe(false);
    expect(verdictOf(text, ['A.peer', 'B.peer', 'A.peer']).satisfied).toBe(true);
  });

  const TWO_OF_THREE = "Weighted(2, 'A.peer':1, 'B.peer':1, 'C.peer':1)";

  it.each([
    `AND(${TWO_OF_THREE}, 'A.peer')`,
    `AND(${TWO_OF_THREE}, 'D.peer', OR('A.member', 'E.peer'))`,
    `OutOf(2, OR('D.peer', ${TWO_OF_THREE}), 'A.peer', 'E.peer')`,
    `OR(AND(${TWO_OF_THREE}, Weighted(1, 'A.peer':1, 'D.peer':1)))`,
    "AND(Weighted(1, 'A.member':1, 'B.member':1), 'A.admin')",
    "AND(Weighted(1, 'A.client':1, 'B.client':1), 'A.admin')",
  ])('is refused where it could starve a later rule: %s', (text) => {
    expect(() => parsePolicy(text)).toThrow(/may take a signer for 'A\.\w+' that it does not need/);
  });

  it.each([
    [`AND('A.peer', ${TWO_OF_THREE})`, ['A.peer', 'B.peer', 'C.peer']],
    [`AND(${TWO_OF_THREE}, 'A.admin')`, ['A.admin', 'A.peer', 'B.peer']],
    [`OR(${TWO_OF_THREE}, AND('A.peer', 'D.peer'))`, ['A.peer', 'D.peer']],
    [
      "AND(Weighted(3, 'A.peer':2, 'B.peer':1, 'C.peer':1), 'A.peer')",
      ['A.peer', 'A.peer', 'B.peer'],
    ],
  ])('shares an organisation with a rule that it cannot starve: %s', (text, signers) => {
    expect(verdictOf(text, signers).satisfied).toBe(true);
  });

  it('is either refused or exact before a rule that names the same principal', () => {
    const property = fc.property(scenario([...'ABC'], ['peer']), ({ terms, signers, pick }) => {
      const others = signers.filter((_, index) => index !== signers.indexOf('A.peer'));
      const threshold = 1 + (pick % sum(terms));
      const holds = signers.includes('A.peer') && bestTotal(terms, others) >= threshold;
      let verdict;
      try {
        verdict = verdictOf(`AND(${weighted(threshold, terms)}, 'A.peer')`, signers);
      } catch (error) {
        expect(String(error)).toContain('that it does not need');
        return;
      }
      expect(verdict.satisfied).toBe(holds);
    });
    fc.assert(property, { seed: 52, numRuns: 1000 });
  });

  // Approvals of a chaincode agree only if every version of ledgerd compiles to the same gates.
  it.each([
    ["Weighted(50, 'A.peer':15, 'B.peer':25, 'C.peer':20)", "AND('B.peer', 'C.peer', 'A.peer')"],
    [
      "Weighted(40, 'A.peer':15, 'B.peer':25, 'C.peer':20)",
      "AND('B.peer', OR('C.peer', 'A.peer'))",
    ],
    [
      "Weighted(35, 'A.peer':15, 'B.peer':25, 'C.peer':20)",
      "OutOf(2, 'B.peer', 'C.peer', 'A.peer')",
    ],
    ["WEIGHTED(2, 'A.peer' : 1, 'B.peer':1, 'C.peer':2,)", "OR('C.peer', AND('A.peer', 'B.peer'))"],
    ["Weighted(2, 'A.member':1, 'A.admin':1)", "AND('A.admin', 'A.member')"],
    ["Weighted(9, 'A.peer':9, 'B.peer':1)", "OR('A.peer')"],
  ])('compiles %s to %s', (text, gates) => {
    expect(describePolicy(parsePolicy(text))).toBe(gates);
  });

  it('lists each principal that matters once, and no other', () => {
    expect(parsePolicy(weighted(1300, distinct(10))).identities).toHaveLength(10);
    expect(parsePolicy("Weighted(9, 'A.peer':9, 'B.peer':1)").identities).toHaveLength(1);
  });

  it('takes thirteen distinct weights, or hundreds of principals in a few tiers', () => {
    const tiers = distinct(120).map(([name], i): Term => [name, i < 10 ? 5 : 1]);
    for (const terms of [distinct(13), tiers]) {
      const text = weighted(Math.ceil(sum(terms) / 2), terms);
      const names = terms.map(([name]) => name);
      expect(verdictOf(text, names.slice(1)).satisfied).toBe(true);
      expect(verdictOf(text, names.slice(0, 3)).satisfied).toBe(false);
    }
  });

  it('says whose signatures are still needed', () => {
    const verdict = verdictOf("Weighted(4, 'A.peer':3, 'B.peer':2, 'C.peer':2, 'D.peer':1)", [
      'B.peer',
    ]);
    expect(verdict.satisfied || verdict.missing()).toBe("OR('A.peer', 'C.peer')");
  });

  const half = (count: number) => weighted(Math.ceil(sum(distinct(count)) / 2), distinct(count));
  const powers = distinct(39).map(([name], i): Term => [name, 2 ** i]);

  it.each([
    ['at character 1: the weighted policy is too large: it would mention', half(256)],
    ['over 4096 times', `OR(${Array(20).fill(half(12)).join()})`],
    ['weigh over 256 principals', weighted(1, distinct(257))],
    ['nest over 32 gates deep', weighted(0x5555555555, powers)],
    ['add up to 3, so they can never reach 4', "Weighted(4, 'A.peer':1, 'B.peer':2)"],
    ['one signer may be both', "Weighted(2, 'A.admin':1, 'A.client':2)"],
    ['expected the total to reach', "Weighted(0, 'A.peer':1)"],
    ['expected a weight', "Weighted(1, 'A.peer':-1)"],
    ['expected a weight', "Weighted(1, 'A.peer':1.5)"],
    ['expected a weight', "Weighted(1, 'A.peer':9007199254740993)"],
    [`":" and the weight of 'A.peer'`, "Weighted(1, 'A.peer')"],
    ['expected a weighted principal', "Weighted(1, OR('A.peer'):1)"],
    ['at least one weighted principal', 'Weighted(1)'],
  ])('is refused: %s', (reason, text) => {
    expect(() => parsePolicy(text)).toThrow(PolicyError);
    expect(() => parsePolicy(text)).toThrow(reason);
  });
});
