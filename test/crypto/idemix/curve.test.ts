import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  commitmentBytes,
  g2CommitmentBytes,
  minus,
  plus,
  times,
  times2,
  type Formula,
} from '../../../src/crypto/idemix/curve/commitment.js';
import {
  g1FromCoordinates,
  g1ToBytes,
  g2FromCoordinates,
  g2ToBytes,
} from '../../../src/crypto/idemix/curve/encoding.js';
import { BETA, splitScalar } from '../../../src/crypto/idemix/curve/endomorphism.js';
import { Fr, ORDER, X } from '../../../src/crypto/idemix/curve/fields.js';
import { G1, G2 } from '../../../src/crypto/idemix/curve/groups.js';
import {
  FixedBase,
  g2TimesSecret,
  sumPublic,
  sumSecret,
} from '../../../src/crypto/idemix/curve/multiply.js';
import { FixedG2, G2_GENERATOR, pairingsEqual } from '../../../src/crypto/idemix/curve/pairing.js';
import {
  hashToScalar,
  invertSecret,
  randomScalar,
  scalarFromBytes,
  scalarToBytes,
} from '../../../src/crypto/idemix/curve/scalars.js';

interface Recorded {
  scalars: Record<string, { input: string; written: string; hash: string }>;
  g1: Record<string, { input: string; written: string }>;
  g2: Record<string, { input: string; written: string }>;
  formulas: Record<string, string>;
  g2Sums: Record<string, string>;
  pairings: Record<string, boolean>;
}

const file = new URL('../../fixtures/fp256bn.json', import.meta.url);
const fabric = JSON.parse(readFileSync(file, 'utf8')) as Recorded;

const bytes = (hex = '') => Buffer.from(hex, 'hex');

function present<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('the recorded vector is incomplete');
  return value;
}

function readG1(input: string) {
  const [x, y] = input.split(',');
  return g1FromCoordinates({ x: bytes(x), y: bytes(y) });
}

function readG2(input: string) {
  const [xa, xb, ya, yb] = input.split(',');
  return g2FromCoordinates({ xa: bytes(xa), xb: bytes(xb), ya: bytes(ya), yb: bytes(yb) });
}

const scalar = (name = '') => scalarFromBytes(bytes(present(fabric.scalars[name]).input));
const g1 = (name = '') => present(readG1(present(fabric.g1[name]).input));
const g2 = (name = '') => present(readG2(present(fabric.g2[name]).input));

function parseFormula(postfix: string, leaf: (point: G1) => Formula): Formula {
  const stack: Formula[] = [];
  const pop = () => present(stack.pop());
  for (const word of postfix.split(' ')) {
    if (word in fabric.g1) {
      stack.push(leaf(g1(word)));
      continue;
    }
    const last = pop();
    const [a, b] = word.slice(1).split(',');
    if (word === '+') stack.push(plus(pop(), last));
    else if (word === '-') stack.push(minus(pop(), last));
    else if (b === undefined) stack.push(times(last, scalar(a)));
    else stack.push(times2(pop(), scalar(a), last, scalar(b)));
  }
  return pop();
}

describe("beside Fabric's results", () => {
  test.each(Object.entries(fabric.scalars))('the scalar %s', (_, { input, written, hash }) => {
    expect(scalarToBytes(scalarFromBytes(bytes(input))).toString('hex')).toBe(written);
    expect(scalarToBytes(hashToScalar(bytes(input))).toString('hex')).toBe(hash);
  });

  test.each(Object.entries(fabric.g1))('the point %s of G1', (_, { input, written }) => {
    const point = readG1(input);
    expect(point ? g1ToBytes(point).toString('hex') : 'refused').toBe(written);
  });

  test.each(Object.entries(fabric.g2))('the point %s of G2', (_, { input, written }) => {
    const point = readG2(input);
    expect(point ? g2ToBytes(point).toString('hex') : 'refused').toBe(written);
  });

  test.each(Object.entries(fabric.formulas))('the commitment %s', (postfix, written) => {
    for (const leaf of [(point: G1) => point, (point: G1) => new FixedBase(point)]) {
      expect(commitmentBytes(parseFormula(postfix, leaf)).toString('hex')).toBe(written);
    }
  });

  test.each(Object.entries(fabric.g2Sums))('the commitment %s in G2', (words, written) => {
    const [p, a, q, b] = words.split(' ');
    expect(g2CommitmentBytes([g2(p), scalar(a)], [g2(q), scalar(b)]).toString('hex')).toBe(written);
  });

  test.each(Object.entries(fabric.pairings))('the pairings %s', (words, equal) => {
    const [p, q, r, s] = words.split(' ');
    expect(pairingsEqual([g1(p), g2(q)], [g1(r), g2(s)])).toBe(equal);
  });

  test('the generators and their secret multiples', () => {
    expect(g1('G').equals(G1.BASE)).toBe(true);
    expect(sumSecret([g1('P'), scalar('a')]).equals(g1('aP'))).toBe(true);
    expect(g2TimesSecret(G2.BASE, scalar('a')).equals(g2('W'))).toBe(true);
    expect(g2TimesSecret(G2.BASE, ORDER).is0()).toBe(true);
  });

  test('the point T is on the twist and outside the subgroup', () => {
    expect(g2('T').isTorsionFree()).toBe(false);
  });
});

const LAMBDA = Fr.neg(36n * X ** 3n + 18n * X ** 2n + 6n * X + 2n);
const uniform = fc.nat().map((seed) => hashToScalar(String(seed)));
const anyScalar = fc.oneof(
  uniform,
  fc.bigInt({ min: -(2n ** 300n), max: 2n ** 300n }),
  fc.constantFrom(0n, 1n, -1n, 2n, ORDER, LAMBDA, -LAMBDA, 2n ** 128n),
);
const runs = (numRuns: number) => ({ seed: 13, numRuns });

describe('scalars', () => {
  test('a long one keeps its remainder and equals no hash', () => {
    const long = fc.uint8Array({ minLength: 33, maxLength: 3000, size: 'max' });
    const property = fc.property(long, (tail) => {
      const input = Buffer.concat([Buffer.of(1), tail]);
      const read = scalarFromBytes(input);
      expect(read % ORDER).toBe(BigInt(`0x${input.toString('hex')}`) % ORDER);
      expect(read > ORDER && read < 3n * ORDER).toBe(true);
    });
    fc.assert(property, runs(30));
  });

  test('leading zeros change nothing, wherever a part ends', () => {
    for (const zeros of [1, 992, 1000, 1024, 100_000]) {
      const input = Buffer.concat([Buffer.alloc(zeros), scalarToBytes(ORDER)]);
      expect(scalarFromBytes(input)).toBe(ORDER);
    }
  });

  test('a random one comes from the given source, and is never 0', () => {
    const source = (length: number) => createHash('sha512').digest().subarray(0, length);
    expect(randomScalar(source)).toBe(randomScalar(source));
    expect(randomScalar((length) => Buffer.alloc(length))).toBe(1n);
    expect(Fr.mul(randomScalar(source), invertSecret(randomScalar(source)))).toBe(1n);
  });

  test('one splits into two of half its length', () => {
    const property = fc.property(anyScalar, (any) => {
      const [u, v] = splitScalar(Fr.create(any));
      expect(Fr.create(u + v * LAMBDA)).toBe(Fr.create(any));
      expect([u, v].every((half) => half * half < 2n ** 258n)).toBe(true);
    });
    fc.assert(property, runs(200));
    expect(G1.BASE.multiplyUnsafe(LAMBDA).toAffine()).toEqual({ x: BETA, y: 2n });
  });
});

describe('sums of multiples', () => {
  // Related points, so that a sum meets doublings, cancellations and the identity on its way.
  const logarithms = [0n, 1n, -1n, 2n, LAMBDA, hashToScalar('P')];
  const multiple = (k: bigint) => G1.BASE.multiplyUnsafe(Fr.create(k));
  const bases = logarithms.flatMap((log) => [
    { log, base: multiple(log) },
    { log, base: new FixedBase(multiple(log)) },
  ]);
  const sums = fc.array(fc.tuple(fc.nat(bases.length - 1), anyScalar), { maxLength: 4 });

  test.each([
    ['public', sumPublic, 60],
    ['secret', sumSecret, 6],
  ])("a %s sum is noble's plain product", (_, sum, count) => {
    const property = fc.property(sums, (picks) => {
      const terms = picks.map(([index, k]) => ({ ...present(bases[index]), k }));
      const total = terms.reduce((all, { log, k }) => all + log * k, 0n);
      return sum(...terms.map(({ base, k }) => [base, k] as const)).equals(multiple(total));
    });
    fc.assert(property, runs(count));
  });

  test.each(['P', 'O'])('the fixed base %s gives the same once it has a table', (name) => {
    const base = new FixedBase(g1(name));
    for (const k of [5n, 0n, -1n, scalar('a'), 0n, scalar('b')]) {
      expect(sumSecret([base, k]).equals(g1(name).multiplyUnsafe(Fr.create(k)))).toBe(true);
    }
  });
});

test('the pairing is bilinear and not degenerate', () => {
  const property = fc.property(uniform, uniform, (a, b) => {
    const left = [sumPublic([G1.BASE, a]), new FixedG2(G2.BASE.multiplyUnsafe(b))] as const;
    expect(pairingsEqual(left, [sumPublic([G1.BASE, a * b]), G2_GENERATOR])).toBe(true);
    expect(pairingsEqual(left, [sumPublic([G1.BASE, a * b + 1n]), G2_GENERATOR])).toBe(false);
  });
  fc.assert(property, runs(3));
});
