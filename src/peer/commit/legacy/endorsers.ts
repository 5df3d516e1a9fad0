import { unlessMalformed } from '../../../wire/errors.js';
import { EndorsementFindingStatus as Status } from '../../../wire/pb/explanation.js';
import { SerializedIdentity } from '../../../wire/pb/msp.js';
import { type Endorsement, TxValidationCode as Code } from '../../../wire/pb/peer.js';
import { countEndorsers, type EndorsedAction, type Endorsers } from '../authenticate.js';
import { Invalid } from '../verdict.js';

/**
 * The endorsers as they are counted before V1_3. Only an identity's first endorsement is looked at,
 * even if its signature is bad, and an identity that does not decode fails the transaction.
 */
export function firstEndorsements(content: EndorsedAction): Endorsers | Invalid {
  const { body, candidates, endorsers } = content;
  const ignored = endorsers.ignored.filter(({ status }) => status === Status.INVALID_IDENTITY);
  const firsts = new Map<string, Endorsement>();
  for (const [position, endorsement] of body.endorsements.entries()) {
    const { endorser } = endorsement;
    const claimed = unlessMalformed(() => SerializedIdentity.decode(endorser));
    if (!claimed) {
      const reason = `the identity in its endorsement ${position + 1} does not decode`;
      return new Invalid(Code.ENDORSEMENT_POLICY_FAILURE, reason);
    }
    // Joined with nothing between them, as in Fabric, so two different pairs can be one identity.
    const id = Buffer.concat([Buffer.from(claimed.mspid), claimed.idBytes]).toString('latin1');
    const reason = `an endorser of ${claimed.mspid} signed twice`;
    if (firsts.has(id)) ignored.push({ endorser, status: Status.REPEATED, reason });
    else firsts.set(id, endorsement);
  }
  const counted = new Set(firsts.values());
  return countEndorsers(
    candidates.filter(({ endorsement }) => counted.has(endorsement)),
    ignored,
  );
}
