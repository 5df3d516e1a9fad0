// The failures that only a channel below the application capability V2_0 has.
import { decodeTransactions } from '../../ledger/commit/transactions.js';
import { BAD_DEPLOYMENT } from '../../peer/commit/legacy/reasons.js';
import { LEGACY_NAMESPACE } from '../../peer/lifecycle/legacy.js';
import type { WholeBlock } from '../../wire/block.js';
import { Reason } from '../../wire/pb/explanation.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { Cause } from './explanation.js';

/** What a block alone says of such a failure, if it is one. */
export function inferLegacyReason(
  block: WholeBlock,
  txIndex: number,
  code: Code,
): Reason | undefined {
  const chaincode = decodeTransactions(block)[txIndex]?.chaincode;
  const summary = chaincode && summarise(chaincode.name, chaincode.version, code);
  return summary === undefined ? undefined : Reason.create({ summary });
}

function summarise(name: string, version: string, code: Code): string | undefined {
  const isDeployment = name === LEGACY_NAMESPACE;
  if (code === Code.EXPIRED_CHAINCODE) {
    return `it was endorsed by version ${version} of chaincode ${name}, but the channel had another`;
  }
  if (code === Code.CHAINCODE_VERSION_CONFLICT) {
    return isDeployment
      ? 'a later transaction of the same block upgrades the same chaincode'
      : `a transaction of the same block upgrades chaincode ${name}`;
  }
  if (code !== Code.ENDORSEMENT_POLICY_FAILURE || !isDeployment) return undefined;
  return (
    `${BAD_DEPLOYMENT}: an earlier block had done the same, its creator does not meet the ` +
    'instantiation policy, no member endorsed it, or its arguments or collections are wrong'
  );
}

/** More endorsements, which the code suggests, would not help a deployment. */
export function adviceOnDeployment({ summary }: Cause): string | undefined {
  return summary.startsWith(BAD_DEPLOYMENT)
    ? '`peer chaincode list --instantiated` shows what the channel has.'
    : undefined;
}
