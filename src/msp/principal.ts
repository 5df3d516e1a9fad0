import {
  CombinedPrincipal,
  MSPIdentityAnonymity,
  MSPIdentityAnonymityType,
  type MSPPrincipal,
  MSPPrincipalClassification,
  MSPRole,
  MSPRoleType,
  OrganizationUnit,
} from '../wire/pb/policies.js';
import type { CertifiedIdentity, Identity, IdentityDeserializer } from './identity.js';
import { sameUnit, type UnitRules } from './units.js';
import { problemOf } from './verdict.js';

/** What matching a principal needs to know about the identity's MSP. */
export interface PrincipalContext extends IdentityDeserializer {
  readonly units: UnitRules;
  /** Whether the MSP's version knows anonymity and combined principals. */
  readonly extendedPrincipals: boolean;
  isListedAdmin(identity: CertifiedIdentity): boolean;
}

/** Why the identity does not satisfy the principal; undefined if it does. */
export function principalMismatch(
  identity: CertifiedIdentity,
  principal: MSPPrincipal,
  msp: PrincipalContext,
): string | undefined {
  return firstMismatch(principal, msp.extendedPrincipals, (part) =>
    singleMismatch(identity, part, msp),
  );
}

/** The first objection to any part of a principal, which is taken apart only if it `mayCombine`. */
export function firstMismatch(
  principal: MSPPrincipal,
  mayCombine: boolean,
  mismatchOf: (part: MSPPrincipal) => string | undefined,
): string | undefined {
  return problemOf(() => {
    // A list in place of recursion, since the sender chooses how deep combinations nest.
    const pending = [principal];
    for (const next of pending) {
      const combined = next.principalClassification === MSPPrincipalClassification.COMBINED;
      if (combined && mayCombine) {
        const { principals } = CombinedPrincipal.decode(next.principal);
        if (principals.length === 0) return 'No principals in CombinedPrincipal';
        for (const part of principals) pending.push(part);
      } else {
        const mismatch = mismatchOf(next);
        if (mismatch !== undefined) return mismatch;
      }
    }
    return undefined;
  });
}

function singleMismatch(
  identity: CertifiedIdentity,
  { principalClassification: kind, principal }: MSPPrincipal,
  msp: PrincipalContext,
): string | undefined {
  if (kind === MSPPrincipalClassification.ROLE) {
    const { mspIdentifier, role } = MSPRole.decode(principal);
    return mspMismatch(identity, mspIdentifier) ?? roleMismatch(identity, role, msp);
  }
  if (kind === MSPPrincipalClassification.ORGANIZATION_UNIT) {
    const unit = OrganizationUnit.decode(principal);
    return mspMismatch(identity, unit.mspIdentifier) ?? unitMismatch(identity, unit);
  }
  if (kind === MSPPrincipalClassification.IDENTITY) {
    if (msp.deserialize(principal).id !== identity.id) return 'The identities do not match';
    identity.validate();
    return undefined;
  }
  if (kind === MSPPrincipalClassification.ANONYMITY && msp.extendedPrincipals) {
    const { anonymityType } = MSPIdentityAnonymity.decode(principal);
    const nominal = anonymityType === MSPIdentityAnonymityType.NOMINAL;
    return nominal ? undefined : 'X.509 MSP does not support anonymous identities';
  }
  return `invalid principal type ${String(kind)}`;
}

export function mspMismatch({ mspId }: Identity, wanted: string): string | undefined {
  if (mspId === wanted) return undefined;
  return `the identity is a member of a different MSP (expected ${wanted}, got ${mspId})`;
}

function roleMismatch(
  identity: CertifiedIdentity,
  role: MSPRoleType,
  msp: PrincipalContext,
): string | undefined {
  if (!(role in MSPRoleType)) return `invalid MSP role type ${String(role)}`;
  if (role === MSPRoleType.ADMIN) {
    // Fabric takes a listed admin on sight, without validating it again.
    if (msp.isListedAdmin(identity)) return undefined;
    if (!msp.units.defines(role)) return 'This identity is not an admin: it is not in admincerts';
  }
  identity.validate();
  if (role === MSPRoleType.MEMBER) return undefined;
  const problem = msp.units.roleProblem(identity.organizationalUnits, role);
  const title = role === MSPRoleType.ADMIN ? 'an admin' : `a [${MSPRoleType[role]}]`;
  return problem && `The identity is not ${title} under this MSP [${identity.mspId}]: ${problem}`;
}

function unitMismatch(identity: CertifiedIdentity, unit: OrganizationUnit): string | undefined {
  identity.validate();
  const wanted = { name: unit.organizationalUnitIdentifier, certifiers: unit.certifiersIdentifier };
  if (identity.organizationalUnits.some((held) => sameUnit(held, wanted))) return undefined;
  return `the identity does not hold OU ${JSON.stringify(wanted.name)} from the required CA`;
}
