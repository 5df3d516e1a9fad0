// The account of a policy that is not met. No valid transaction runs any of this.
import { parsePresentedCertificate } from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import { claimedName } from '../../msp/idemix/claims.js';
import type { Identity } from '../../msp/identity.js';
import { describeDefinition, describePrincipal, mspIdOfPrincipal } from '../../policy/describe.js';
import { type Definition, listSome, type Policy, type Refusal } from '../../policy/policy.js';
import { unlessMalformed } from '../../wire/errors.js';
import {
  type EndorsementFinding,
  EndorsementFindingStatus as Status,
} from '../../wire/pb/explanation.js';
import { SerializedIdentity } from '../../wire/pb/msp.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { MSPPrincipal } from '../../wire/pb/policies.js';
import type { Endorsers, IgnoredEndorsement } from './authenticate.js';
import { Invalid } from './verdict.js';

export const MAX_LISTED_ENDORSEMENTS = 16;
/** An organisation's own policy is mostly `OR('Org1MSP.peer')`. */
const GATE_OF_ONE = /OR\(('[^']*')\)/g;

export function unmetPolicy(
  subject: string,
  policy: Policy,
  refusal: Refusal,
  { identities, ignored }: Endorsers,
): Invalid {
  const reason = `the endorsement policy of ${subject} is not met: ${refusal.explain()}`;
  const reasons = listSome(
    ignored.map((it) => it.reason),
    '; ',
  );
  const signers = identities.slice(0, MAX_LISTED_ENDORSEMENTS);
  const endorsements = [
    ...findingsOn(signers, policy),
    ...ignored.slice(0, MAX_LISTED_ENDORSEMENTS - signers.length).map(findingOnIgnored),
  ];
  const failure = {
    subject,
    policy: describeDefinition(policy.definition).replace(GATE_OF_ONE, '$1'),
    missing: refusal.missing(),
    endorsements,
    unlistedEndorsements: identities.length + ignored.length - endorsements.length,
  };
  const summary = reasons ? `${reason}; ignored endorsements: ${reasons}` : reason;
  return new Invalid(Code.ENDORSEMENT_POLICY_FAILURE, summary, { policy: failure });
}

/** Who a `SerializedIdentity` claims to be, as far as it can be read. Nothing vouches for it. */
export function claimedIdentity(serialized: Buffer): { mspId: string; name: string } {
  const identity = unlessMalformed(() => SerializedIdentity.decode(serialized));
  if (identity === undefined) return { mspId: '', name: '' };
  try {
    const { subject } = parsePresentedCertificate(identity.idBytes, []);
    return { mspId: identity.mspid, name: subject.commonName };
  } catch (error) {
    if (!(error instanceof CryptoError)) throw error;
    return { mspId: identity.mspid, name: claimedName(identity.idBytes) ?? '' };
  }
}

function principalsOf(definition: Definition | undefined): readonly MSPPrincipal[] {
  if (definition === undefined) return [];
  if (!('of' in definition)) return definition.identities;
  return definition.of.flatMap((it) => principalsOf(it.definition));
}

function findingsOn(signers: readonly Identity[], policy: Policy): EndorsementFinding[] {
  const principals = principalsOf(policy.definition);
  return signers.map((identity, position) => {
    const finding = findingOn(identity, principals);
    const isSurplus =
      finding.status === Status.MATCHES &&
      addsNothing(identity, signers.slice(0, position), policy);
    return isSurplus ? { ...finding, status: Status.SURPLUS } : finding;
  });
}

function addsNothing(signer: Identity, earlier: readonly Identity[], policy: Policy): boolean {
  if (!earlier.some(({ mspId }) => mspId === signer.mspId)) return false;
  const [before, after] = [earlier, [...earlier, signer]].map((signers) => {
    const verdict = policy.evaluate(signers);
    return verdict.satisfied ? '' : verdict.missing();
  });
  // Texts that were cut short may differ beyond the cut.
  return before === after && !after?.endsWith('...');
}

function findingOn(identity: Identity, principals: readonly MSPPrincipal[]): EndorsementFinding {
  const { mspId } = identity;
  const who = { mspId, name: identity.name };
  if (principals.some((it) => identity.satisfies(it))) {
    return { ...who, status: Status.MATCHES, detail: '' };
  }
  const nearest = principals.find((it) => mspIdOfPrincipal(it) === mspId);
  if (nearest === undefined) return { ...who, status: Status.NOT_IN_POLICY, detail: '' };
  const detail = `it is not ${describePrincipal(nearest)}: ${identity.mismatch(nearest) ?? ''}`;
  return { ...who, status: Status.WRONG_PRINCIPAL, detail };
}

function findingOnIgnored({ endorser, status, reason }: IgnoredEndorsement): EndorsementFinding {
  const detail = status === Status.INVALID_IDENTITY ? reason : '';
  return { ...claimedIdentity(endorser), status, detail };
}
