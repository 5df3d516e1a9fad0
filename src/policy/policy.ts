import { MspError, type Identity, type IdentityDeserializer } from '../msp/identity.js';
import type { SignaturePolicyEnvelope } from '../wire/pb/policies.js';
import type { SignedData } from '../wire/signing.js';

const MAX_LISTED_ITEMS = 8;

/** A verdict: the policy itself is malformed. Every peer reaches the same one. */
export class PolicyError extends Error {
  override name = 'PolicyError';
}

/** A refusal costs nothing until it is asked why. */
export interface Refusal {
  readonly satisfied: false;
  /** One line that starts with Fabric's phrase and goes on to the cause. */
  explain(): string;
  /** Why signers from organisations that the policy names did not count. */
  nearMisses(): string[];
  /**
   * The signatures that are still needed, in the policy language: `OR('B.admin', 'C.admin')`.
   * Unlike `explain`, it names members even if nobody has signed, so it is not for strangers.
   */
  missing(): string;
}

export type Verdict = { readonly satisfied: true } | Refusal;

export const SATISFIED: Verdict = Object.freeze({ satisfied: true });

/** What a policy is made of: signatures, or so many of other policies. */
export type Definition =
  SignaturePolicyEnvelope | { readonly needed: number; readonly of: readonly Policy[] };

export interface Policy {
  /** Absent if it refuses everyone. */
  readonly definition?: Definition;
  /**
   * Judges identities whose signatures have been verified, in the order in which they signed.
   * No `id` may appear twice: an identity counts at its first good signature.
   */
  evaluate(identities: readonly Identity[]): Verdict;
}

/** The distinct signers whose signatures hold, checked on this thread. The rest are ignored. */
export function verifiedIdentities(
  signed: readonly SignedData[],
  deserializer: IdentityDeserializer,
  onIgnored: (reason: string) => void = () => undefined,
): Identity[] {
  const signers = new Map<string, Identity>();
  for (const entry of signed) {
    try {
      const identity = deserializer.deserialize(entry.identity);
      if (signers.has(identity.id)) continue;
      if (identity.verify(entry.data, entry.signature)) signers.set(identity.id, identity);
      else onIgnored(`the signature of an identity of ${identity.mspId} does not verify`);
    } catch (error) {
      if (!(error instanceof MspError)) throw error;
      onIgnored(error.message);
    }
  }
  return [...signers.values()];
}

/** Verifies the signatures and judges their signers. A refusal also says which were ignored. */
export function evaluateSigned(
  policy: Policy,
  signed: readonly SignedData[],
  deserializer: IdentityDeserializer,
): Verdict {
  return judgeOf(signed, deserializer)(policy);
}

/** `evaluateSigned` for many policies: the signatures are verified once. */
export function judgeOf(
  signed: readonly SignedData[],
  deserializer: IdentityDeserializer,
): (policy: Policy) => Verdict {
  const ignored: string[] = [];
  const signers = verifiedIdentities(signed, deserializer, (reason) => ignored.push(reason));
  return (policy) => {
    const verdict = policy.evaluate(signers);
    if (verdict.satisfied || ignored.length === 0) return verdict;
    return {
      ...verdict,
      explain: () => `${verdict.explain()}; ignored signatures: ${listSome(ignored, '; ')}`,
    };
  };
}

/** Refuses everyone, for the given reason. */
export function refusingPolicy(reason: string): Policy {
  const refusal: Refusal = {
    satisfied: false,
    explain: () => reason,
    nearMisses: () => [],
    missing: () => `<${reason}>`,
  };
  return { evaluate: () => refusal };
}

/** Stands in for a policy that the configuration does not define. */
export function missingPolicy(path: string): Policy {
  return refusingPolicy(`no such policy: '${path}'`);
}

/** Joins the first few distinct items, so that an explanation stays one readable line. */
export function listSome(items: readonly string[], separator: string): string {
  const distinct = [...new Set(items)];
  const listed = distinct.slice(0, MAX_LISTED_ITEMS).join(separator);
  const more = distinct.length - MAX_LISTED_ITEMS;
  return more > 0 ? `${listed} and ${more} more` : listed;
}
