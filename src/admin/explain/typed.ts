// From the peer's messages to the types that callers see.
import * as wire from '../../wire/pb/explanation.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { Cause, ChangedKey, Endorser, Outcome, Position } from './explanation.js';
import { meaningOf } from './meanings.js';

export function typedOutcome(outcome: wire.Outcome, source: Cause['source']): Outcome {
  const { blockNumber, txIndex, reason } = outcome;
  const code = (Code[outcome.code] ?? 'INVALID_OTHER_REASON') as Outcome['code'];
  if (code === 'VALID') return { blockNumber, txIndex, code };
  const cause: Cause = reason
    ? typedCause(reason, source)
    : { kind: 'other', source: 'inferred', summary: meaningOf(code) };
  return { blockNumber, txIndex, code, cause };
}

function typedCause(reason: wire.Reason, source: Cause['source']): Cause {
  const { summary, range, policy } = reason;
  const change = reason.change && typedChange(reason.change);
  if (range) {
    const { namespace: chaincode, startKey, endKey, includesEnd } = range;
    const bounds = { chaincode, startKey, endKey, includesEnd };
    return { kind: 'phantom', source, summary, range: bounds, change };
  }
  if (change) return { kind: 'conflict', source, summary, change };
  if (!policy) return { kind: 'other', source, summary };
  return {
    kind: 'policy',
    source,
    summary,
    subject: policy.subject,
    policy: policy.policy || undefined,
    missing: policy.missing || undefined,
    endorsements: policy.endorsements.map(typedEndorser),
    unlistedEndorsements: policy.unlistedEndorsements,
  };
}

function typedChange(change: wire.KeyChange): ChangedKey {
  const { namespace, isPrivate, collection, key, keyIsCut, read, found, winner, isGuess } = change;
  return {
    chaincode: namespace,
    ...(isPrivate ? { collection } : { key: keyIsCut ? `${key}...` : key }),
    read: read && positionOf(read),
    found: found && positionOf(found),
    winner: winner && { ...positionOf(winner), txId: change.winnerTxId },
    isGuess,
  };
}

function typedEndorser({ mspId, name, status, detail }: wire.EndorsementFinding): Endorser {
  const known = wire.EndorsementFindingStatus[status] as Endorser['status'] | undefined;
  return { mspId, name, status: known ?? 'UNCHECKED', detail };
}

function positionOf({ blockNum, txNum }: Version): Position {
  return { blockNumber: blockNum, txIndex: Number(txNum) };
}
