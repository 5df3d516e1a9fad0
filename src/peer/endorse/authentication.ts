import type { SignatureVerifier } from '../../crypto/verifier.js';
import { MspError, type Identity, type IdentityDeserializer } from '../../msp/identity.js';
import { computeTxId } from '../../wire/envelope.js';
import { HeaderType } from '../../wire/pb/common.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import { unavailableIfBusy } from '../access.js';
import { ProposalRefusedError } from './errors.js';

/**
 * Checks a proposal's headers, its creator and its signature. Throws ProposalRefusedError, which
 * says little about the creator, so that a stranger cannot probe who belongs to a channel.
 */
export async function authenticate(
  proposal: OpenedProposal,
  members: IdentityDeserializer,
  verifier: SignatureVerifier,
): Promise<void> {
  const problem = headerProblem(proposal);
  if (problem !== undefined) throw invalid(problem);

  const { proposalBytes, signature } = proposal.signed;
  const creator = judged(proposal, undefined, () =>
    members.deserialize(proposal.signatureHeader.creator),
  );
  if (creator.anonymous) {
    const { impersonation } = creator;
    if (impersonation) throw invalid(`${deniedTo(proposal, creator)}: ${impersonation}`);
    const proving = creator.prove(proposalBytes, signature, verifier.idemix, 'request');
    if (await proving.catch(unavailableIfBusy)) {
      return judged(proposal, creator, () => creator.validate());
    }
  } else {
    judged(proposal, creator, () => creator.validate());
    const [holds] = await verifier.verifyAll([creator.signatureCheck(proposalBytes, signature)]);
    if (holds === true) return;
  }
  throw denied(proposal, creator, "creator's signature over the proposal is not valid");
}

function headerProblem({
  channelHeader,
  signatureHeader,
  signed,
}: OpenedProposal): string | undefined {
  const type: HeaderType = channelHeader.type;
  if (type !== HeaderType.ENDORSER_TRANSACTION && type !== HeaderType.CONFIG) {
    return `invalid header type ${type in HeaderType ? HeaderType[type] : type}`;
  }
  if (channelHeader.epoch !== 0n) return 'epoch is non-zero';
  if (signatureHeader.nonce.length === 0) return 'nonce is empty';
  if (signatureHeader.creator.length === 0) return 'creator is empty';
  const txId = computeTxId(signatureHeader);
  if (channelHeader.txId !== txId) {
    return `incorrectly computed txid '${channelHeader.txId}' -- expected '${txId}'`;
  }
  return signed.signature.length === 0 ? 'empty signature bytes' : undefined;
}

function judged<T>(proposal: OpenedProposal, creator: Identity | undefined, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
    throw denied(proposal, creator, error.message);
  }
}

function deniedTo({ channelHeader }: OpenedProposal, creator: Identity | undefined): string {
  const organization = creator ? `[${creator.mspId}]` : 'unknown, creator is malformed';
  return `access denied: channel [${channelHeader.channelId}] creator org ${organization}`;
}

function denied(
  proposal: OpenedProposal,
  creator: Identity | undefined,
  reason: string,
): ProposalRefusedError {
  return invalid(
    deniedTo(proposal, creator),
    creator ? `${reason} (subject ${creator.certificate?.subject.text ?? creator.name})` : reason,
  );
}

function invalid(problem: string, privateReason?: string): ProposalRefusedError {
  return new ProposalRefusedError(`error validating proposal: ${problem}`, privateReason);
}
