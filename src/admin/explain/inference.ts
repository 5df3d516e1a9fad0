// What a peer's blocks alone say of an invalid transaction. It uses only functions that Fabric has.
import { indexedTransactionId } from '../../ledger/blocks/transaction-id.js';
import { claimedIdentity, MAX_LISTED_ENDORSEMENTS } from '../../peer/commit/unmet-policy.js';
import {
  decodeBlock,
  openTransactionAt,
  validationCodes,
  type WholeBlock,
} from '../../wire/block.js';
import { unlessMalformed } from '../../wire/errors.js';
import { type Outcome, Reason } from '../../wire/pb/explanation.js';
import {
  ChaincodeActionPayload,
  Transaction,
  TxValidationCode as Code,
} from '../../wire/pb/peer.js';
import { ProposalRefusedError } from '../peer/proposal.js';
import type { Position } from './explanation.js';
import { inferLegacyReason } from './legacy.js';
import { findLostRace } from './lost-race.js';
import { meaningOf } from './meanings.js';

const NO_SUCH_BLOCK = /no such block number/;

/** Calls a function of `qscc` on the channel. */
export type Ask = (name: string, ...args: string[]) => Promise<Buffer>;

export interface Located {
  readonly block: WholeBlock;
  readonly txIndex: number;
}

/** The transaction with this ID at a position, or else the first. */
export async function locate(ask: Ask, txId: string, at?: Position): Promise<Located | undefined> {
  const lookup = at ? ask('GetBlockByNumber', `${at.blockNumber}`) : ask('GetBlockByTxID', txId);
  const encoded = await lookup.catch((error: unknown) => {
    if (error instanceof ProposalRefusedError && NO_SUCH_BLOCK.test(error.message))
      return undefined;
    throw error;
  });
  if (encoded === undefined) return undefined;
  const block = decodeBlock(encoded);
  const txIndex = block.data.data.findIndex(
    (envelope, index) => (!at || index === at.txIndex) && indexedTransactionId(envelope) === txId,
  );
  return txIndex < 0 ? undefined : { block, txIndex };
}

export async function inferOutcome(ask: Ask, located: Located): Promise<Outcome> {
  const { block, txIndex } = located;
  const code: Code = validationCodes(block)[txIndex] ?? Code.NOT_VALIDATED;
  const reason = inferLegacyReason(block, txIndex, code) ?? (await inferReason(ask, located, code));
  return { blockNumber: block.header.number, txIndex, code, reason };
}

async function inferReason(ask: Ask, located: Located, code: Code): Promise<Reason | undefined> {
  if (code === Code.ENDORSEMENT_POLICY_FAILURE)
    return unlessMalformed(() => listEndorsers(located));
  if (code !== Code.MVCC_READ_CONFLICT && code !== Code.PHANTOM_READ_CONFLICT) return undefined;
  return findLostRace(located, code, async (number) =>
    decodeBlock(await ask('GetBlockByNumber', `${number}`)),
  ).catch((error: unknown) => {
    // A peer that joined from a snapshot lacks the early blocks, and an ACL may keep them back.
    if (error instanceof ProposalRefusedError) return undefined;
    throw error;
  });
}

function listEndorsers({ block, txIndex }: Located): Reason | undefined {
  const [action] = Transaction.decode(openTransactionAt(block, txIndex).data).actions;
  const all = action && ChaincodeActionPayload.decode(action.payload).action?.endorsements;
  if (all === undefined) return undefined;
  const listed = all.slice(0, MAX_LISTED_ENDORSEMENTS);
  return Reason.create({
    summary: meaningOf('ENDORSEMENT_POLICY_FAILURE'),
    policy: {
      subject: 'its chaincode, or a collection or key that it writes',
      endorsements: listed.map(({ endorser }) => claimedIdentity(endorser)),
      unlistedEndorsements: all.length - listed.length,
    },
  });
}
