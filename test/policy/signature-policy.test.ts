import { describe, expect, it } from 'vitest';
import { parsePolicy } from '../../src/policy/language.js';
import { PolicyError, evaluateSigned, type Verdict } from '../../src/policy/policy.js';
import {
  compileSignaturePolicy,
  decodeSignaturePolicy,
} from '../../src/policy/signature-policy.js';
import { SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import type { Signer } from '../../src/wire/signing.js';
import { createOrganization, managerOf } from '../support/organizations.js';

const a = createOrganization('A');
const b = createOrganization('B');
const msps = managerOf(a, b);
const data = Buffer.from('message');

const policy = (text: string) => compileSignaturePolicy(parsePolicy(text));
const signed = (by: Signer) => ({ identity: by.serialized, data, signature: by.sign(data) });
const forged = (by: Signer) => ({ ...signed(by), signature: b.peer.sign(Buffer.from('other')) });
const why = (verdict: Verdict) => (verdict.satisfied ? 'satisfied' : verdict.explain());

describe('signature policies', () => {
  it.each([
    ["AND('A.peer', 'B.peer')", [b.peer, a.peer], true],
    ["AND('A.peer', 'B.peer')", [a.peer, b.client], false],
    ["OutOf(0, 'A.peer')", [], true],
    ["OutOf(2, 'A.peer')", [a.peer, b.peer], false],
    // Each identity counts once.
    ["AND('A.member', 'A.member')", [a.peer], false],
    // A principal takes the first identity that fits, even one that a later principal needs.
    ["AND('A.member', 'A.admin')", [a.admin, a.peer], false],
    ["AND('A.member', 'A.admin')", [a.peer, a.admin], true],
    // A gate that has enough still takes more.
    ["AND(OR('A.peer', 'B.peer'), 'B.peer')", [a.peer, b.peer], false],
    // A gate that fails gives back what it took.
    ["OR(AND('A.peer', 'B.peer'), 'A.member')", [a.peer], true],
    ["OR(AND(OR('A.peer'), 'B.peer'), 'A.member')", [a.peer], true],
  ])('judges %s (case %#)', (text, signers, expected) => {
    expect(policy(text).evaluate(signers).satisfied).toBe(expected);
  });

  it('takes a bare leaf as a whole policy, and a negative count as met', () => {
    const { identities } = parsePolicy("OR('A.peer')");
    const leaf = compileSignaturePolicy({ version: 0, rule: { signedBy: 0 }, identities });
    expect([a.peer, b.peer].map((it) => leaf.evaluate([it]).satisfied)).toEqual([true, false]);
    const rule = { nOutOf: { n: -1, rules: [] } };
    expect(compileSignaturePolicy({ version: 0, rule, identities }).evaluate([]).satisfied).toBe(
      true,
    );
  });

  it.each([
    [undefined, 'Empty policy element'],
    [{}, 'Unknown type'],
    [{ signedBy: 0 }, 'identity index out of range, requested 0, but identities length is 0'],
    [{ nOutOf: { n: 0, rules: [{ signedBy: -1 }] } }, 'identity index out of range'],
  ])('refuses the malformed rule %j', (rule, message) => {
    const compile = () => compileSignaturePolicy({ version: 0, rule, identities: [] });
    expect(compile).toThrow(PolicyError);
    expect(compile).toThrow(message);
  });

  it('examines the version only of a policy that it decodes', () => {
    const envelope = { ...parsePolicy("OR('A.peer')"), version: 1 };
    expect(compileSignaturePolicy(envelope).evaluate([a.peer]).satisfied).toBe(true);
    expect(() => decodeSignaturePolicy(SignaturePolicyEnvelope.encode(envelope))).toThrow(
      'version 0',
    );
    expect(() => decodeSignaturePolicy(Buffer.of(0xff))).toThrow(PolicyError);
  });

  it("judges a policy nested as deep as Go's decoder allows, and refuses a deeper one", () => {
    const deepest = decodeSignaturePolicy(nestedPolicy(4999));
    expect(deepest.evaluate([a.peer]).satisfied).toBe(true);
    expect(why(deepest.evaluate([b.peer]))).toContain('it requires OR(OR(');
    expect(() => decodeSignaturePolicy(nestedPolicy(5000))).toThrow(PolicyError);
  });
});

describe('signed data', () => {
  it('counts an identity once, at its first good signature', () => {
    const set = [forged(a.peer), signed(b.peer), signed(a.peer), signed(b.peer)];
    const verdict = evaluateSigned(policy("AND('B.peer', 'B.peer')"), set, msps);
    expect(why(verdict)).toContain('was signed by B, A;');
  });

  it('lets a fault through instead of ignoring the signature', () => {
    const broken = {
      deserialize: () => {
        throw new RangeError('a fault');
      },
    };
    expect(() => evaluateSigned(policy("OR('A.peer')"), [signed(a.peer)], broken)).toThrow(
      RangeError,
    );
  });
});

describe('refusals', () => {
  it('stay short when many rules name one long principal', () => {
    const { identities } = parsePolicy(`OR('${'x'.repeat(65_536)}.peer')`);
    const rules = Array.from({ length: 10_000 }, () => ({ signedBy: 0 }));
    const wide = SignaturePolicyEnvelope.create({ identities, rule: { nOutOf: { n: 1, rules } } });
    expect(why(compileSignaturePolicy(wide).evaluate([a.peer]))).toMatch(
      /it requires OR\('x{496}\.\.\., and was signed by A$/,
    );
  });

  it('name the rule, the signers and the near misses', () => {
    const verdict = policy("AND('A.admin', 'B.peer')").evaluate([a.client, b.peer]);
    expect(why(verdict)).toMatch(
      /^signature set did not satisfy policy: it requires AND\('A.admin', 'B.peer'\), and was signed by A, B; not 'A.admin': .+/,
    );
  });

  it('say why signatures were ignored, but tell a stranger nothing of the policy', () => {
    const stranger = createOrganization('Stranger').peer;
    const text = why(
      evaluateSigned(policy("OR('B.peer')"), [forged(a.peer), signed(stranger)], msps),
    );
    expect(text).toContain('the signature of an identity of A does not verify');
    expect(text).toContain('Stranger');
    expect(text).not.toContain('B.peer');
  });
});

/** `OR(OR(...'A.peer'))`, framed by hand since it is too deep for the parser. */
function nestedPolicy(gates: number): Buffer {
  const varint = (n: number): number[] => (n < 128 ? [n] : [(n % 128) + 128, ...varint(n >> 7)]);
  const fieldTwo = (body: Buffer) => Buffer.concat([Buffer.of(0x12, ...varint(body.length)), body]);
  let rule = Buffer.of(0x08, 0);
  for (let i = 0; i < gates; i++)
    rule = fieldTwo(Buffer.concat([Buffer.of(0x08, 1), fieldTwo(rule)]));
  const { identities } = parsePolicy("OR('A.peer')");
  return Buffer.concat([fieldTwo(rule), SignaturePolicyEnvelope.encode({ identities })]);
}
