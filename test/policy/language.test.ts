import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { describePolicy } from '../../src/policy/describe.js';
import {
  parseImplicitMetaPolicy,
  parsePolicy,
  signedByAnyMember,
} from '../../src/policy/language.js';
import { PolicyError } from '../../src/policy/policy.js';
import { ImplicitMetaPolicyRule, SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';

/** What Fabric 3.1's parser makes of each policy. */
const FABRIC_ENVELOPES = [
  ["OR('A.member')", '120812060801120208001a0512030a0141'],
  ['AND(\'A.member\', "B.admin")', '120c120a080212020800120208011a0512030a01411a0712050a01421001'],
  [
    "OR('A.peer', AND('B.client', 'C.orderer'), 'D.peer')",
    '121a1218080112020802120c120a08021202080012020801120208031a0712050a014210021a0712050a014310041a0712050a014110031a0712050a01441003',
  ],
  [
    "AND(OR('A.peer','B.peer'), 'C.peer', OutOf(2, 'A.peer', Or('D.peer'), 'A.peer'))",
    '122e122c0803120c120a08011202080012020801120208051216121408021202080312081206080112020802120208041a0712050a014110031a0712050a014210031a0712050a014410031a0712050a014110031a0712050a014110031a0712050a01431003',
  ],
  ["OutOf(0, 'A.member')", '12061204120208001a0512030a0141'],
  ["OutOf(2, 'a-1.b.c.member')", '120812060802120208001a0b12090a07612d312e622e63'],
  [
    "OUTOF('1', 'A.member', 'B.member')",
    '120c120a080112020800120208011a0512030a01411a0512030a0142',
  ],
  [
    "outof(1.9, 'A.member', 'B.member')",
    '120c120a080112020800120208011a0512030a01411a0512030a0142',
  ],
  ["OR('A.member',)", '120812060801120208001a0512030a0141'],
  ["(OR('A.member'))", '120812060801120208001a0512030a0141'],
  ["OR(('A.member'))", '120812060801120208001a0512030a0141'],
];

describe('the policy language', () => {
  it.each(FABRIC_ENVELOPES)('encodes %s as Fabric does', (text, hex) => {
    expect(SignaturePolicyEnvelope.encode(parsePolicy(text)).toString('hex')).toBe(hex);
  });

  it.each([
    ['', 'character 1: expected AND, OR, OutOf, Weighted or a quoted principal'],
    ["'A.member'", 'a lone principal needs a gate'],
    ['OR(A.member)', 'character 4: expected AND, OR, OutOf, Weighted or a quoted principal'],
    ["XOR('A.member')", 'but found "XOR"'],
    ['OR()', 'but found ")"'],
    ["OR('A.member'", 'expected "," or ")", but the policy ends'],
    ["OR('A.member)", 'character 4: the quote is never closed'],
    ["OR('A.member') x", 'expected the end of the policy'],
    ["OR('A.Member')", 'one of the roles member, admin, client, peer, orderer'],
    ["OR('A_B.member')", 'an MSP ID of letters, digits, dots and hyphens'],
    ["OutOf('A.member')", 'expected how many rules must hold'],
    ["OutOf(3, 'A.member')", 'invalid t-out-of-n predicate, t 3, n 1'],
    ["OutOf(-1, 'A.member')", 'invalid t-out-of-n predicate, t -1, n 1'],
  ])('says what is wrong with %j', (text, message) => {
    expect(() => parsePolicy(text)).toThrow(message);
  });

  it('limits size and nesting', () => {
    expect(() => parsePolicy('OR('.repeat(100_000))).toThrow('nests over 256 deep');
    expect(() => parsePolicy('('.repeat(100_000))).toThrow('nests over 256 deep');
    expect(() => parsePolicy(' '.repeat(2 ** 21))).toThrow('longer than');
  });

  it('either refuses text or reads it as a policy that it can write back', () => {
    const word = fc.constantFrom(
      'OR(',
      'AND(',
      'OutOf(1,',
      "'A.peer'",
      "'B.admin',",
      ')',
      '),',
      "'",
    );
    const property = fc.property(fc.array(word, { maxLength: 6 }), (words) => {
      try {
        const policy = parsePolicy(`AND(${words.join('')})`);
        expect(parsePolicy(describePolicy(policy))).toEqual(policy);
      } catch (error) {
        expect(error).toBeInstanceOf(PolicyError);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  it('lists the organisations of an any-member policy in sorted order', () => {
    expect(signedByAnyMember(['B', 'A'])).toEqual(parsePolicy("OR('A.member', 'B.member')"));
  });

  it('reads implicit-meta rules', () => {
    expect(parseImplicitMetaPolicy('MAJORITY Admins')).toEqual({
      rule: ImplicitMetaPolicyRule.MAJORITY,
      subPolicy: 'Admins',
    });
    expect(() => parseImplicitMetaPolicy('ANY')).toThrow('expected two space separated tokens');
    expect(() => parseImplicitMetaPolicy('any Readers')).toThrow("unknown rule type 'any'");
  });
});
