import { authorizationFailure, ErrorCode } from '../errors.js';
import type { User } from '../store/store.js';
import { attributeOf, parseBoolean, ROLES } from './attributes.js';

/** The attributes that allow something when they are true. */
export const RIGHTS = [
  'hf.Revoker',
  'hf.GenCRL',
  'hf.IntermediateCA',
  'hf.AffiliationMgr',
] as const;
export type Right = (typeof RIGHTS)[number];

export function hasRight(user: Pick<User, 'attributes'>, right: Right): boolean {
  return parseBoolean(attributeOf(user, right) ?? '') === true;
}

export function requireRight(caller: User, right: Right, code: ErrorCode): void {
  if (hasRight(caller, right)) return;
  throw authorizationFailure(code, `'${caller.id}' does not have the attribute ${right}=true`);
}

/** The root, which is the empty affiliation, contains every other. */
function contains(outer: string, inner: string): boolean {
  return outer === '' || inner === outer || inner.startsWith(`${outer}.`);
}

export function requireAffiliation(caller: User, affiliation: string): void {
  if (contains(caller.affiliation, affiliation)) return;
  throw authorizationFailure(
    ErrorCode.CallerNotAffiliated,
    `'${caller.id}' of '${caller.affiliation}' does not have authority to act on affiliation '${affiliation}'`,
  );
}

/** Whether a list of types, separated by commas, holds the wildcard. */
export function hasEveryRole(roles: string): boolean {
  return roles.split(',').some((role) => role === '*' || role === ' *');
}

/** Case does not count, but spaces do: trimming them would widen rights that Fabric CA stored. */
export function roleMatcher(roles: string): (type: string) => boolean {
  if (hasEveryRole(roles)) return () => true;
  const held = new Set(roles.toLowerCase().split(','));
  return (type) => held.has(type.toLowerCase());
}

/** Returns the caller's `hf.Registrar.Roles`, which is not empty. */
export function requireRegistrar(caller: User): string {
  const roles = attributeOf(caller, ROLES) ?? '';
  if (roles !== '') return roles;
  throw authorizationFailure(
    ErrorCode.NotRegistrar,
    `'${caller.id}' is not a registrar: it has no ${ROLES}`,
  );
}

export function requireType(caller: User, type: string): void {
  const roles = requireRegistrar(caller);
  if (roleMatcher(roles)(type || 'client')) return;
  throw authorizationFailure(
    ErrorCode.CallerNotAffiliated,
    `'${caller.id}' does not have authority to act on type '${type}': its ${ROLES} is '${roles}'`,
  );
}

export function requireAuthorityOver(caller: User, user: Pick<User, 'type' | 'affiliation'>): void {
  requireAffiliation(caller, user.affiliation);
  requireType(caller, user.type);
}
