import type { Identity } from '../msp/identity.js';
import { DecodeError } from '../wire/errors.js';
import {
  SignaturePolicyEnvelope,
  type MSPPrincipal,
  type SignaturePolicy,
} from '../wire/pb/policies.js';
import {
  describePolicy,
  describePrincipal,
  describeRemainder,
  mspIdOfPrincipal,
} from './describe.js';
import { PolicyError, SATISFIED, listSome, type Policy, type Refusal } from './policy.js';

const UNSATISFIED = 'signature set did not satisfy policy';

/** The rule tree in depth-first order. Being flat, it needs no call stack however deep it is. */
type Step =
  | { readonly kind: 'open' }
  | { readonly kind: 'match'; readonly rule: SignaturePolicy; readonly principal: MSPPrincipal }
  | { readonly kind: 'close'; readonly rule: SignaturePolicy; readonly needed: number };

/**
 * Throws `PolicyError` for a malformed rule. As in Fabric, the version is not examined when the
 * envelope arrives already decoded, as it does in chaincode definitions and key-level policies.
 */
export function compileSignaturePolicy(envelope: SignaturePolicyEnvelope): Policy {
  const steps = flatten(envelope);
  return {
    definition: envelope,
    evaluate: (identities) =>
      run(steps, identities) ? SATISFIED : refuse(envelope, steps, identities),
  };
}

/** Compiles a policy as a channel configuration stores it, where only version 0 is accepted. */
export function decodeSignaturePolicy(bytes: Buffer): Policy {
  try {
    const envelope = SignaturePolicyEnvelope.decode(bytes);
    if (envelope.version === 0) return compileSignaturePolicy(envelope);
    throw new PolicyError(
      `This evaluator only understands messages of version 0, but version was ${envelope.version}`,
    );
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new PolicyError(`Error unmarshalling to SignaturePolicy: ${error.message}`);
  }
}

function flatten({ rule, identities }: SignaturePolicyEnvelope): Step[] {
  if (rule === undefined) throw new PolicyError('Empty policy element: the policy has no rule');
  const steps: Step[] = [];
  const pending: (SignaturePolicy | Step)[] = [rule];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if ('kind' in next) {
      steps.push(next);
    } else if (next.nOutOf !== undefined) {
      steps.push({ kind: 'open' });
      pending.push({ kind: 'close', rule: next, needed: next.nOutOf.n });
      for (const child of next.nOutOf.rules.toReversed()) pending.push(child);
    } else {
      steps.push({ kind: 'match', rule: next, principal: principalAt(next.signedBy, identities) });
    }
  }
  return steps;
}

function principalAt(index: number | undefined, principals: MSPPrincipal[]): MSPPrincipal {
  if (index === undefined) {
    throw new PolicyError('Unknown type: a rule is neither signed_by nor n_out_of');
  }
  const principal = principals[index];
  if (principal !== undefined) return principal;
  throw new PolicyError(
    `identity index out of range, requested ${index}, but identities length is ${principals.length}`,
  );
}

/**
 * Fabric's greedy match, which must not be improved upon: a principal takes the first free identity
 * that fits, a gate tries all its rules even when it has enough, and only a failed gate gives its
 * identities back. The rules that hold are added to `met`.
 */
function run(
  steps: readonly Step[],
  identities: readonly Identity[],
  met?: Set<SignaturePolicy>,
): boolean {
  const taken: Identity[] = [];
  const outer: (typeof gate)[] = [];
  let gate = { met: 0, takenBefore: 0 };
  for (const step of steps) {
    if (step.kind === 'match') {
      const signer = identities.find((it) => it.satisfies(step.principal) && !taken.includes(it));
      if (signer === undefined) continue;
      taken.push(signer);
      gate.met++;
      met?.add(step.rule);
    } else if (step.kind === 'open') {
      outer.push(gate);
      gate = { met: 0, takenBefore: taken.length };
    } else {
      const closed = gate;
      gate = outer.pop() ?? closed;
      if (closed.met < step.needed) {
        taken.length = closed.takenBefore;
        continue;
      }
      gate.met++;
      met?.add(step.rule);
    }
  }
  return gate.met > 0;
}

function refuse(
  envelope: SignaturePolicyEnvelope,
  steps: readonly Step[],
  signers: readonly Identity[],
): Refusal {
  const nearMisses = (): string[] => envelope.identities.flatMap((it) => nearMiss(it, signers));
  const explain = (): string => {
    // Whoever cannot produce one valid signature is not told who the members are.
    if (signers.length === 0) return `${UNSATISFIED}: there is no valid signature`;
    const mspIds = listSome(
      signers.map(({ mspId }) => mspId),
      ', ',
    );
    const summary = `it requires ${describePolicy(envelope)}, and was signed by ${mspIds}`;
    return `${UNSATISFIED}: ${listSome([summary, ...nearMisses()], '; ')}`;
  };
  const missing = (): string => {
    const met = new Set<SignaturePolicy>();
    run(steps, signers, met);
    return describeRemainder(envelope, met);
  };
  return { satisfied: false, explain, nearMisses, missing };
}

function nearMiss(principal: MSPPrincipal, signers: readonly Identity[]): string[] {
  const mspId = mspIdOfPrincipal(principal);
  const reasons = signers.filter((it) => it.mspId === mspId).map((it) => it.mismatch(principal));
  if (reasons.includes(undefined)) return [];
  return reasons.map((reason) => `not ${describePrincipal(principal)}: ${reason ?? ''}`);
}
