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
import { ROLES } from './principals.js';

const MAX_DESCRIBED_DEPTH = 16;
const MAX_DESCRIPTION_CHARACTERS = 500;

/** Writes a policy in the policy language, for people. A very large one is cut short. */
export function describePolicy({ rule, identities }: SignaturePolicyEnvelope): string {
  const text = rule === undefined ? '?' : describeRule(rule, identities, 0);
  if (text.length <= MAX_DESCRIPTION_CHARACTERS) return text;
  return `${text.slice(0, MAX_DESCRIPTION_CHARACTERS)}...`;
}

export function describePrincipal(principal: MSPPrincipal): string {
  return readPrincipal(principal).text;
}

/** The organisation that a principal names, if it names exactly one. */
export function mspIdOfPrincipal(principal: MSPPrincipal): string | undefined {
  return readPrincipal(principal).mspId;
}

function describeRule(rule: SignaturePolicy, principals: MSPPrincipal[], depth: number): string {
  if (rule.nOutOf === undefined) {
    const principal = principals[rule.signedBy ?? -1];
    return principal === undefined ? '?' : describePrincipal(principal);
  }
  if (depth === MAX_DESCRIBED_DEPTH) return '...';
  const { n, rules } = rule.nOutOf;
  const parts = rules.map((child) => describeRule(child, principals, depth + 1));
  if (n === 1 && parts.length > 0) return `OR(${parts.join(', ')})`;
  if (n > 1 && n === parts.length) return `AND(${parts.join(', ')})`;
  return `OutOf(${[n, ...parts].join(', ')})`;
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
