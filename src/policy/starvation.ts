// A gate keeps every signer that fits, and a signer counts once. So a weighted policy could refuse
// signatures that meet both it and a later rule, and a further signature could undo an approval.
import { MSPRoleType } from '../wire/pb/policies.js';
import { PolicyError } from './policy.js';
import type { Formula } from './weighted.js';

/** A principal, as the text of a policy names it. */
export interface Claim {
  readonly mspId: string;
  readonly role: MSPRoleType;
  /** A weighted policy takes such a signer even where it would hold without. */
  readonly isSurplus: boolean;
}

export function claimsOf(formula: Formula, isSurplus = false): Claim[] {
  if (!('of' in formula)) return [{ mspId: formula.mspId, role: formula.role, isSurplus }];
  return formula.of.flatMap((it) => claimsOf(it, isSurplus || formula.needed < formula.of.length));
}

/** Takes the claims of each rule of a gate that needs several. Throws `PolicyError`. */
export function requireNoStarvation(rules: readonly (readonly Claim[])[]): void {
  const surplus = new Map<string, Set<MSPRoleType>>();
  for (const claims of rules) {
    for (const { mspId, role } of claims) {
      const rival = [...(surplus.get(mspId) ?? [])].find((it) => mayShareSigner(it, role));
      if (rival === undefined) continue;
      throw new PolicyError(
        `a Weighted in this gate may take a signer for ${nameOf(mspId, rival)} that it does not ` +
          `need, and leave none for the later ${nameOf(mspId, role)}. Put the Weighted after ` +
          'that rule, or give the two different principals',
      );
    }
    for (const { mspId, role, isSurplus } of claims) {
      if (isSurplus) surplus.set(mspId, (surplus.get(mspId) ?? new Set<MSPRoleType>()).add(role));
    }
  }
}

/** An admin that its MSP lists may be a client too. */
function mayShareSigner(a: MSPRoleType, b: MSPRoleType): boolean {
  const has = (role: MSPRoleType): boolean => a === role || b === role;
  return a === b || has(MSPRoleType.MEMBER) || (has(MSPRoleType.ADMIN) && has(MSPRoleType.CLIENT));
}

function nameOf(mspId: string, role: MSPRoleType): string {
  return `'${mspId}.${MSPRoleType[role].toLowerCase()}'`;
}
