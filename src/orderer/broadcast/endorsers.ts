import type { MspManager } from '../../msp/manager.js';
import { unlessMalformed } from '../../wire/errors.js';
import { SerializedIdentity } from '../../wire/pb/msp.js';
import { ChaincodeActionPayload, Transaction } from '../../wire/pb/peer.js';

/**
 * The endorsers of a transaction who name an Idemix MSP. No peer is one, so a transaction is
 * decoded only if such an MSP's ID occurs in it. A malformed one has none.
 */
export function anonymousEndorsers(transaction: Buffer, msps: MspManager): Buffer[] {
  if (!msps.all().some(({ anonymous, id }) => anonymous && transaction.includes(id))) return [];
  return (unlessMalformed(() => endorsersOf(transaction)) ?? []).filter((endorser) => {
    const claimed = unlessMalformed(() => SerializedIdentity.decode(endorser));
    return claimed !== undefined && msps.get(claimed.mspid)?.anonymous === true;
  });
}

function endorsersOf(transaction: Buffer): Buffer[] {
  return Transaction.decode(transaction)
    .actions.flatMap(
      ({ payload }) => ChaincodeActionPayload.decode(payload).action?.endorsements ?? [],
    )
    .map(({ endorser }) => endorser);
}
