import {
  MSPPrincipalClassification,
  MSPRole,
  MSPRoleType,
  type MSPPrincipal,
} from '../wire/pb/policies.js';

/** The roles, by their names in the policy language. */
export const ROLES: ReadonlyMap<string, MSPRoleType> = new Map([
  ['member', MSPRoleType.MEMBER],
  ['admin', MSPRoleType.ADMIN],
  ['client', MSPRoleType.CLIENT],
  ['peer', MSPRoleType.PEER],
  ['orderer', MSPRoleType.ORDERER],
]);

/** Matches any identity that has the role in the organisation. */
export function rolePrincipal(mspId: string, role: MSPRoleType): MSPPrincipal {
  return {
    principalClassification: MSPPrincipalClassification.ROLE,
    principal: MSPRole.encode({ mspIdentifier: mspId, role }),
  };
}

/** Matches one `SerializedIdentity`. */
export function identityPrincipal(serialized: Buffer): MSPPrincipal {
  return { principalClassification: MSPPrincipalClassification.IDENTITY, principal: serialized };
}
