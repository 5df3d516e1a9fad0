import { unlessMalformed } from '../wire/errors.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import {
  MSPPrincipalClassification,
  MSPRole,
  OrganizationUnit,
  type MSPPrincipal,
  type SignaturePolicy,
  type SignaturePolicyEnvelope,
} from '../wire/pb/policies.js';
import type { Definition } from './policy.js';
import { ROLES } from './principals.js';

const MAX_DESCRIPTION_CHARACTERS = 500;

/** Writes a policy in the policy language, for people. A very large one is cut short. */
export function describePolicy(
  { rule, identities }: SignaturePolicyEnvelope,
  maxCharacters = MAX_DESCRIPTION_CHARACTERS,
): string {
  return abridge(
    rule === undefined ? ['?'] : ruleText(rule, identities, (it) => it),
    maxCharacters,
  );
}

/** As `describePolicy`, with an implicit-meta policy written out as the gate that it amounts to. */
export function describeDefinition(definition: Definition | undefined): string {
  if (definition === undefined) return '<a policy that is missing or malformed>';
  if (!('of' in definition)) return describePolicy(definition);
  return describeGate(
    definition.needed,
    definition.of.map((it) => describeDefinition(it.definition)),
  );
}

/** Writes what is left of a policy once the rules in `met` are struck out. */
export function describeRemainder(
  { rule, identities }: SignaturePolicyEnvelope,
  met: ReadonlySet<SignaturePolicy>,
): string {
  return abridge(rule === undefined ? ['?'] : ruleText(rule, identities, (it) => without(met, it)));
}

/** Writes a gate over rules that are text already. */
export function describeGate(needed: number, rules: readonly string[]): string {
  const list = rules.join(', ');
  const isPlain = needed === 1 && rules.length === 1;
  return abridge([isPlain ? list : `${gateOpening(needed, rules.length)}${list})`]);
}

export function describePrincipal(principal: MSPPrincipal): string {
  return readPrincipal(principal).text;
}

/** The organisation that a principal names, if it names exactly one. */
export function mspIdOfPrincipal(principal: MSPPrincipal): string | undefined {
  return readPrincipal(principal).mspId;
}

/** Many rules may name one long principal, so the whole text can be far larger than the policy. */
function abridge(pieces: Iterable<string>, maxCharacters = MAX_DESCRIPTION_CHARACTERS): string {
  let text = '';
  for (const piece of pieces) {
    text += piece;
    if (text.length > maxCharacters) return `${text.slice(0, maxCharacters)}...`;
  }
  return text;
}

/** The gate without its own rules that are met. If only one is left, that stands for it. */
function without(met: ReadonlySet<SignaturePolicy>, rule: SignaturePolicy): SignaturePolicy {
  while (rule.nOutOf !== undefined) {
    const rules = rule.nOutOf.rules.filter((it) => !met.has(it));
    const n = rule.nOutOf.n - (rule.nOutOf.rules.length - rules.length);
    const [first] = rules;
    if (first === undefined || rules.length > 1 || n !== 1) return { nOutOf: { n, rules } };
    rule = first;
  }
  return rule;
}

/** Each gate yields its opening first, so a reader that stops early also bounds the recursion. */
function* ruleText(
  whole: SignaturePolicy,
  principals: MSPPrincipal[],
  reduce: (rule: SignaturePolicy) => SignaturePolicy,
): Generator<string> {
  const rule = reduce(whole);
  if (rule.nOutOf === undefined) {
    const principal = principals[rule.signedBy ?? -1];
    yield principal === undefined ? '?' : describePrincipal(principal);
    return;
  }
  const { n, rules } = rule.nOutOf;
  yield gateOpening(n, rules.length);
  for (const [index, child] of rules.entries()) {
    if (index > 0) yield ', ';
    yield* ruleText(child, principals, reduce);
  }
  yield ')';
}

function gateOpening(needed: number, rules: number): string {
  if (rules === 0) return `OutOf(${needed}`;
  if (needed === 1) return 'OR(';
  return needed === rules ? 'AND(' : `OutOf(${needed}, `;
}

function readPrincipal(principal: MSPPrincipal): { text: string; mspId?: string } {
  return unlessMalformed(() => decodePrincipal(principal)) ?? { text: '<a malformed principal>' };
}

function decodePrincipal(principal: MSPPrincipal): { text: string; mspId?: string } {
  switch (principal.principalClassification) {
    case MSPPrincipalClassification.ROLE: {
      const { mspIdentifier: mspId, role } = MSPRole.decode(principal.principal);
      const name = [...ROLES].find(([, value]) => value === role)?.[0] ?? role;
      return { mspId, text: `'${mspId}.${name}'` };
    }
    case MSPPrincipalClassification.ORGANIZATION_UNIT: {
      const unit = OrganizationUnit.decode(principal.principal);
      const mspId = unit.mspIdentifier;
      return { mspId, text: `<unit ${unit.organizationalUnitIdentifier} of ${mspId}>` };
    }
    case MSPPrincipalClassification.IDENTITY: {
      const { mspid: mspId } = SerializedIdentity.decode(principal.principal);
      return { mspId, text: `<one particular identity of ${mspId}>` };
    }
    case MSPPrincipalClassification.ANONYMITY:
      return { text: '<an anonymity principal>' };
    case MSPPrincipalClassification.COMBINED:
      return { text: '<a combined principal>' };
    default:
      return { text: '<a principal of an unknown kind>' };
  }
}
