import type { Certificate } from '../certificate.js';

/** 2.5.29.32.0 */
const ANY_POLICY = '551d2000';

/** The policies valid so far, each with those that the next certificate may continue it under. */
type ValidPolicies = Map<string, readonly string[]>;

/**
 * Certificate policy processing (RFC 5280, section 6.1) for a verifier that takes any policy.
 * Only the deepest level of the policy tree can change that verdict, so only it is kept.
 */
export function policiesHold(chain: readonly Certificate[]): boolean {
  const path = chain.slice(0, -1).reverse();
  let valid: ValidPolicies = new Map([[ANY_POLICY, [ANY_POLICY]]]);
  // Mappings are not looked at once a certificate has named no policy.
  let unbroken = true;
  // How many more certificates may pass before each restriction takes hold.
  let untilExplicit = Infinity;
  let untilNoMapping = Infinity;
  let untilNoAny = Infinity;

  for (const certificate of path) {
    const last = certificate === path.at(-1);
    const selfIssued = certificate.issuer.raw.equals(certificate.subject.raw);
    valid = descend(valid, certificate.policies ?? [], untilNoAny > 0 || (selfIssued && !last));
    if (last) {
      return valid.size > 0 || (untilExplicit > 1 && certificate.requireExplicitPolicy !== 0);
    }
    unbroken &&= (certificate.policies ?? []).length > 0;
    if (unbroken && !applyMappings(valid, certificate, untilNoMapping > 0)) {
      return false;
    }
    const step = selfIssued ? 0 : 1;
    untilExplicit = tighten(untilExplicit - step, certificate.requireExplicitPolicy);
    untilNoMapping = tighten(untilNoMapping - step, certificate.inhibitPolicyMapping);
    untilNoAny = tighten(untilNoAny - step, certificate.inhibitAnyPolicy);
  }
  return true;
}

function descend(valid: ValidPolicies, asserted: readonly string[], any: boolean): ValidPolicies {
  const expected = new Set([...valid.values()].flat());
  const continued = asserted.flatMap((policy) => {
    if (policy === ANY_POLICY) return any ? [...expected] : [];
    return expected.has(policy) || valid.has(ANY_POLICY) ? [policy] : [];
  });
  return new Map(continued.map((policy) => [policy, [policy]]));
}

/** False if a mapping names the wildcard policy, which voids the chain. */
function applyMappings(valid: ValidPolicies, ca: Certificate, allowed: boolean): boolean {
  const targets = new Map<string, string[]>();
  for (const { from, to } of ca.policyMappings ?? []) {
    if (!allowed) valid.delete(from);
    else if (from === ANY_POLICY || to === ANY_POLICY) return false;
    else targets.set(from, [...(targets.get(from) ?? []), to]);
  }
  for (const [from, to] of targets) {
    if (valid.has(from) || valid.has(ANY_POLICY)) valid.set(from, to);
  }
  return true;
}

function tighten(remaining: number, limit: number | undefined): number {
  return limit === undefined || limit < 0 ? remaining : Math.min(remaining, limit);
}
