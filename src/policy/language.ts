import { compareUtf8 } from '../wire/bytes.js';
import {
  ImplicitMetaPolicyRule,
  MSPRoleType,
  SignaturePolicyEnvelope,
  type ImplicitMetaPolicy,
  type MSPPrincipal,
  type SignaturePolicy,
} from '../wire/pb/policies.js';
import { PolicyError } from './policy.js';
import { ROLES, rolePrincipal } from './principals.js';
import { claimsOf, requireNoStarvation, type Claim } from './starvation.js';
import { MAX_MENTIONS, compileWeighted, type Budget, type Formula, type Term } from './weighted.js';

const MAX_POLICY_CHARACTERS = 1024 * 1024;
const MAX_NESTING = 256;
/** Sums of such weights are exact in a `number`. */
const MAX_WEIGHT = 1e12;
const TOKEN = /'[^']*'|"[^"]*"|-?[\w.]+|\S/gu;
const GATES = new Map([
  ...['AND', 'And', 'and'].map((name) => [name, 'all'] as const),
  ...['OR', 'Or', 'or'].map((name) => [name, 'one'] as const),
  ...['OUTOF', 'OutOf', 'outof'].map((name) => [name, 'some'] as const),
  ...['WEIGHTED', 'Weighted', 'weighted'].map((name) => [name, 'weighted'] as const),
]);
const META_RULES = new Map([
  ['ANY', ImplicitMetaPolicyRule.ANY],
  ['ALL', ImplicitMetaPolicyRule.ALL],
  ['MAJORITY', ImplicitMetaPolicyRule.MAJORITY],
]);

/**
 * Reads a policy such as `AND('Org1MSP.peer', OutOf(1, 'Org2MSP.peer', 'Org3MSP.peer'))` into the
 * very envelope that Fabric makes of it: approvals of a chaincode must agree byte for byte.
 * `Weighted(50, 'A.peer':15, 'B.peer':40)`, which Fabric cannot read, becomes gates that it can.
 */
export function parsePolicy(text: string): SignaturePolicyEnvelope {
  if (text.length > MAX_POLICY_CHARACTERS) {
    throw new PolicyError(`invalid policy: it is longer than ${MAX_POLICY_CHARACTERS} characters`);
  }
  return new Parser(text).policy();
}

/** Reads an implicit-meta rule such as `MAJORITY Admins`. */
export function parseImplicitMetaPolicy(text: string): ImplicitMetaPolicy {
  const words = text.split(' ');
  const [ruleName = '', subPolicy = ''] = words;
  if (words.length !== 2) {
    throw new PolicyError(
      `expected two space separated tokens, but got ${words.length}: write, say, "ANY Readers"`,
    );
  }
  const rule = META_RULES.get(ruleName);
  if (rule !== undefined) return { rule, subPolicy };
  throw new PolicyError(`unknown rule type '${ruleName}', expected ALL, ANY, or MAJORITY`);
}

/** Needs signatures for `count` of the principals. */
export function signedByOutOf(count: number, principals: MSPPrincipal[]): SignaturePolicyEnvelope {
  const rules = principals.map((_, signedBy) => ({ signedBy }));
  return SignaturePolicyEnvelope.create({
    rule: { nOutOf: { n: count, rules } },
    identities: principals,
  });
}

/** Needs a member of any of the organisations, which are listed in sorted order. */
export function signedByAnyMember(mspIds: readonly string[]): SignaturePolicyEnvelope {
  const members = mspIds.toSorted(compareUtf8).map((id) => rolePrincipal(id, MSPRoleType.MEMBER));
  return signedByOutOf(1, members);
}

/** As `signedByAnyMember`, for an administrator. */
export function signedByAnyAdmin(mspIds: readonly string[]): SignaturePolicyEnvelope {
  const admins = mspIds.toSorted(compareUtf8).map((id) => rolePrincipal(id, MSPRoleType.ADMIN));
  return signedByOutOf(1, admins);
}

type Operand = MSPPrincipal | SignaturePolicy;

interface Token {
  /** Empty at the end of the policy. */
  readonly text: string;
  readonly index: number;
}

class Parser {
  private readonly tokens: Token[];
  private readonly end: Token;
  private readonly identities: MSPPrincipal[] = [];
  private readonly claims: Claim[] = [];
  private readonly budget: Budget = { mentions: MAX_MENTIONS };
  private position = 0;

  constructor(text: string) {
    this.tokens = Array.from(text.matchAll(TOKEN), (it) => ({ text: it[0], index: it.index }));
    this.end = { text: '', index: text.length };
  }

  policy(): SignaturePolicyEnvelope {
    const first = this.peek();
    const rule = this.operand(1);
    if ('principal' in rule) throw invalid(first, "a lone principal needs a gate: OR('...')");
    this.expect('', 'the end of the policy');
    return { version: 0, rule, identities: this.identities };
  }

  private operand(depth: number): Operand {
    if (isQuoted(this.peek())) return this.principal();
    if (depth > MAX_NESTING) throw invalid(this.peek(), `it nests over ${MAX_NESTING} deep`);
    if (!this.skip('(')) return this.gate(depth);
    const inner = this.operand(depth + 1);
    this.expect(')', '")"');
    return inner;
  }

  private principal(): MSPPrincipal {
    const [mspId, role] = roleOf(this.take());
    this.claims.push({ mspId, role, isSurplus: false });
    return rolePrincipal(mspId, role);
  }

  private gate(depth: number): SignaturePolicy {
    const name = this.take();
    const gate = GATES.get(name.text);
    if (gate === undefined) {
      throw unexpected(
        name,
        "AND, OR, OutOf, Weighted or a quoted principal such as 'Org1MSP.member'",
      );
    }
    this.expect('(', `"(" after ${name.text}`);
    if (gate === 'weighted') return this.weighted(name);
    const count = gate === 'some' ? this.count() : 1;
    const starts: number[] = [];
    const operands = this.list(() => {
      starts.push(this.claims.length);
      return this.operand(depth + 1);
    });
    const n = gate === 'all' ? operands.length : count;
    // One more than there are operands is Fabric's way to write a policy that nobody satisfies.
    if (n < 0 || n > operands.length + 1) {
      throw invalid(name, `invalid t-out-of-n predicate, t ${n}, n ${operands.length}`);
    }
    if (n > 1) {
      const claims = starts.map((start, index) => this.claims.slice(start, starts[index + 1]));
      at(name, () => requireNoStarvation(claims));
    }
    // Fabric numbers a gate's own principals after those of all the gates inside it.
    const rules = operands.map((it) =>
      'principal' in it ? { signedBy: this.identities.push(it) - 1 } : it,
    );
    return { nOutOf: { n, rules } };
  }

  private count(): number {
    const token = this.take();
    const digits = isQuoted(token) ? token.text.slice(1, -1) : token.text;
    if (!/^-?\d+(\.\d+)?$/.test(digits)) throw unexpected(token, 'how many rules must hold');
    this.expect(',', '"," and at least one rule after the count');
    return Math.trunc(Number(digits));
  }

  private weighted(name: Token): SignaturePolicy {
    const threshold = this.weight('the total to reach');
    this.expect(',', '"," and at least one weighted principal after the total');
    const terms = this.list(() => this.term());
    const formula = at(name, () => compileWeighted(threshold, terms, this.budget));
    this.claims.push(...claimsOf(formula));
    const rule = this.ruleOf(formula, new Map());
    return rule.nOutOf ? rule : { nOutOf: { n: 1, rules: [rule] } };
  }

  private term(): Term {
    const token = this.take();
    if (!isQuoted(token)) throw unexpected(token, "a weighted principal such as 'Org1MSP.peer':10");
    const [mspId, role] = roleOf(token);
    this.expect(':', `":" and the weight of ${token.text}`);
    return { mspId, role, weight: this.weight('a weight') };
  }

  private weight(what: string): number {
    const token = this.take();
    const value = /^\d+$/.test(token.text) ? Number(token.text) : 0;
    if (value >= 1 && value <= MAX_WEIGHT) return value;
    throw unexpected(token, `${what}, a whole number from 1 to ${MAX_WEIGHT}`);
  }

  /** Lists only the terms that matter: a collection takes every listed principal for a member. */
  private ruleOf(formula: Formula, indexes: Map<Term, number>): SignaturePolicy {
    if ('of' in formula) {
      const rules = formula.of.map((it) => this.ruleOf(it, indexes));
      return { nOutOf: { n: formula.needed, rules } };
    }
    const signedBy =
      indexes.get(formula) ?? this.identities.push(rolePrincipal(formula.mspId, formula.role)) - 1;
    indexes.set(formula, signedBy);
    return { signedBy };
  }

  private list<T>(item: () => T): T[] {
    const items = [];
    do {
      items.push(item());
    } while (this.skip(',') && this.peek().text !== ')');
    this.expect(')', '"," or ")"');
    return items;
  }

  private peek(): Token {
    return this.tokens[this.position] ?? this.end;
  }

  private take(): Token {
    return this.tokens[this.position++] ?? this.end;
  }

  private skip(text: string): boolean {
    if (this.peek().text !== text) return false;
    this.position++;
    return true;
  }

  private expect(text: string, expected: string): void {
    if (!this.skip(text)) throw unexpected(this.peek(), expected);
  }
}

function isQuoted({ text }: Token): boolean {
  return text.length > 1 && (text.startsWith("'") || text.startsWith('"'));
}

function roleOf(token: Token): [mspId: string, role: MSPRoleType] {
  const name = token.text.slice(1, -1);
  const dot = name.lastIndexOf('.');
  const role = dot < 0 ? undefined : ROLES.get(name.slice(dot + 1));
  if (role === undefined) {
    const roles = [...ROLES.keys()].join(', ');
    throw unexpected(token, `'<MSP ID>.<role>' with one of the roles ${roles}`);
  }
  const mspId = name.slice(0, dot);
  if (/^[A-Za-z0-9.-]+$/.test(mspId)) return [mspId, role];
  throw unexpected(token, 'an MSP ID of letters, digits, dots and hyphens');
}

/** Gives a step's refusal its place in the text. */
function at<T>(token: Token, step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof PolicyError ? invalid(token, error.message) : error;
  }
}

function unexpected(token: Token, expected: string): PolicyError {
  if (token.text === '') return invalid(token, `expected ${expected}, but the policy ends`);
  if (token.text === "'" || token.text === '"') return invalid(token, 'the quote is never closed');
  return invalid(
    token,
    `expected ${expected}, but found ${JSON.stringify(token.text.slice(0, 80))}`,
  );
}

function invalid({ index }: Token, problem: string): PolicyError {
  return new PolicyError(`invalid policy at character ${index + 1}: ${problem}`);
}
