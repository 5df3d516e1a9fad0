import { DecodeError } from './errors.js';
import { Payload } from './pb/common.js';
import {
  ChaincodeAction,
  ChaincodeActionPayload,
  type Endorsement,
  ProposalResponsePayload,
  Transaction,
  type TransactionAction,
} from './pb/peer.js';
import type { OpenedProposal } from './proposal.js';

/** The encoded payload of a transaction, ready for the proposal's creator to sign. */
export function buildTransactionPayload(
  { header, publicPayload }: OpenedProposal,
  proposalResponsePayload: Buffer,
  endorsements: readonly Endorsement[],
): Buffer {
  const payload = ChaincodeActionPayload.encode({
    chaincodeProposalPayload: publicPayload,
    action: { proposalResponsePayload, endorsements },
  });
  const data = Transaction.encode({ actions: [{ header: header.signatureHeader, payload }] });
  return Payload.encode({ header, data });
}

/** The result of an endorser transaction, from its payload's data. Throws `DecodeError`. */
export function openChaincodeAction(data: Buffer): ChaincodeAction {
  const [first] = Transaction.decode(data).actions;
  if (!first) throw new DecodeError('at least one TransactionAction required');
  return chaincodeActionOf(first);
}

/** Throws `DecodeError`. */
export function chaincodeActionOf({ payload }: TransactionAction): ChaincodeAction {
  const response = ChaincodeActionPayload.decode(payload).action?.proposalResponsePayload;
  if (!response?.length) throw new DecodeError('no payload in ChaincodeActionPayload');
  const { extension } = ProposalResponsePayload.decode(response);
  if (extension.length === 0) throw new DecodeError('response payload is missing extension');
  return ChaincodeAction.decode(extension);
}
