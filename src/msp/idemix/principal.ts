import {
  MSPIdentityAnonymity,
  MSPIdentityAnonymityType,
  type MSPPrincipal,
  MSPPrincipalClassification as Kind,
  MSPRole,
  MSPRoleType,
  OrganizationUnit,
} from '../../wire/pb/policies.js';
import type { Identity } from '../identity.js';
import { firstMismatch, mspMismatch } from '../principal.js';
import type { Claims } from './claims.js';

/**
 * Why the identity would not satisfy the principal even if its proof held. `isExtended` is whether
 * the MSP's version knows the client role, and anonymity and combined principals.
 */
export function claimsMismatch(
  identity: Identity,
  claims: Claims,
  whole: MSPPrincipal,
  isExtended: boolean,
): string | undefined {
  return firstMismatch(whole, isExtended, ({ principalClassification: kind, principal }) => {
    if (kind === Kind.ROLE) {
      const { mspIdentifier, role } = MSPRole.decode(principal);
      return mspMismatch(identity, mspIdentifier) ?? roleMismatch(claims, role, isExtended);
    }
    if (kind === Kind.ORGANIZATION_UNIT) {
      const unit = OrganizationUnit.decode(principal);
      return mspMismatch(identity, unit.mspIdentifier) ?? unitMismatch(claims, unit);
    }
    if (kind === Kind.IDENTITY) {
      return identity.serialized.equals(principal) ? undefined : 'the identities do not match';
    }
    if (kind === Kind.ANONYMITY && isExtended) return anonymityMismatch(principal);
    return `invalid principal type ${String(kind)}`;
  });
}

function roleMismatch(claims: Claims, role: MSPRoleType, isExtended: boolean): string | undefined {
  if (role === MSPRoleType.MEMBER || (role === MSPRoleType.CLIENT && isExtended)) return undefined;
  if (role === MSPRoleType.ADMIN) {
    return claims.role.role === MSPRoleType.ADMIN ? undefined : 'user is not an admin';
  }
  if (role === MSPRoleType.CLIENT) {
    return 'an Idemix identity is a client only from the V1_3 channel capability on';
  }
  if (!(role in MSPRoleType)) return `invalid MSP role type ${String(role)}`;
  return `an Idemix identity is a client, so it cannot satisfy an MSPRole ${MSPRoleType[role]} principal`;
}

/** Unlike a certificate's, the unit is matched by its name alone. */
function unitMismatch({ unit }: Claims, wanted: OrganizationUnit): string | undefined {
  const name = wanted.organizationalUnitIdentifier;
  if (unit.organizationalUnitIdentifier === name) return undefined;
  return `user is not part of the desired organizational unit ${JSON.stringify(name)}`;
}

function anonymityMismatch(principal: Buffer): string | undefined {
  const { anonymityType: type } = MSPIdentityAnonymity.decode(principal);
  if (type === MSPIdentityAnonymityType.ANONYMOUS) return undefined;
  if (type in MSPIdentityAnonymityType) return 'principal is nominal, but idemix MSP is anonymous';
  return `unknown principal anonymity type: ${String(type)}`;
}
