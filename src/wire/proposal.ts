import { sha256, sha256Hex } from './bytes.js';
import { computeTxId, limitHeader } from './envelope.js';
import { DecodeError } from './errors.js';
import { ChannelHeader, Header, HeaderType, SignatureHeader } from './pb/common.js';
import {
  ChaincodeHeaderExtension,
  type ChaincodeInput,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  ChaincodeSpecType,
  Proposal,
  type SignedProposal,
} from './pb/peer.js';
import { newSignatureHeader, type Signer } from './signing.js';
import { toTimestamp } from './time.js';

/** A proposal decoded once, for everything that handles it. Nothing in it has been checked. */
export interface OpenedProposal {
  readonly signed: SignedProposal;
  readonly header: Header;
  readonly channelHeader: ChannelHeader;
  readonly signatureHeader: SignatureHeader;
  readonly chaincodeName: string;
  readonly input: ChaincodeInput;
  readonly transient: ReadonlyMap<string, Buffer>;
  /** The encoded payload without its transient data: what is hashed, and what is ordered. */
  readonly publicPayload: Buffer;
}

export interface ProposalRequest {
  /** Empty for a call to the peer itself, such as an install. */
  readonly channelId: string;
  readonly chaincodeName: string;
  readonly args: readonly (Uint8Array | string)[];
  readonly isInit?: boolean;
  readonly transient?: ReadonlyMap<string, Uint8Array>;
}

/** Throws `DecodeError`, with the phrases that Fabric's endorser uses. */
export function openProposal(signed: SignedProposal): OpenedProposal {
  const proposal = Proposal.decodeRequest(signed.proposalBytes);
  limitHeader(proposal.header);
  const header = Header.decode(proposal.header);
  const channelHeader = ChannelHeader.decode(header.channelHeader);
  const signatureHeader = SignatureHeader.decode(header.signatureHeader);
  const { chaincodeId } = ChaincodeHeaderExtension.decode(channelHeader.extension);
  if (!chaincodeId) throw new DecodeError('ChaincodeHeaderExtension.ChaincodeId is nil');
  if (!chaincodeId.name)
    throw new DecodeError('ChaincodeHeaderExtension.ChaincodeId.Name is empty');
  const payload = ChaincodeProposalPayload.decodeRequest(proposal.payload);
  return {
    signed,
    header,
    channelHeader,
    signatureHeader,
    chaincodeName: chaincodeId.name,
    input: openInput(payload.input),
    transient: payload.transientMap,
    publicPayload: ChaincodeProposalPayload.encode({ input: payload.input }),
  };
}

function openInput(invocation: Buffer): ChaincodeInput {
  const spec = ChaincodeInvocationSpec.decodeRequest(invocation).chaincodeSpec;
  if (!spec) throw new DecodeError('chaincode invocation spec did not contain chaincode spec');
  if (!spec.input) throw new DecodeError('chaincode input did not contain any input');
  return spec.input;
}

/** Ties an endorsement to its proposal. */
export function proposalHash(header: Header, publicPayload: Buffer): Buffer {
  return sha256(Buffer.concat([header.channelHeader, header.signatureHeader, publicPayload]));
}

/** Whether `claimed` is the proposal's `proposalHash`. */
export function isProposalHash(claimed: Buffer, header: Header, publicPayload: Buffer): boolean {
  const actual = sha256Hex(header.channelHeader, header.signatureHeader, publicPayload);
  return claimed.length * 2 === actual.length && claimed.toString('hex') === actual;
}

export function buildProposal(request: ProposalRequest, signer: Signer): OpenedProposal {
  const chaincodeId = { name: request.chaincodeName };
  const signatureHeader = newSignatureHeader(signer);
  const header = Header.encode({
    channelHeader: ChannelHeader.encode({
      type: HeaderType.ENDORSER_TRANSACTION,
      timestamp: toTimestamp(Date.now()),
      channelId: request.channelId,
      txId: computeTxId(signatureHeader),
      extension: ChaincodeHeaderExtension.encode({ chaincodeId }),
    }),
    signatureHeader: SignatureHeader.encode(signatureHeader),
  });
  const args = request.args.map((arg) => (typeof arg === 'string' ? Buffer.from(arg) : arg));
  const input = ChaincodeInvocationSpec.encode({
    chaincodeSpec: {
      type: ChaincodeSpecType.GOLANG,
      chaincodeId,
      input: { args, isInit: request.isInit },
    },
  });
  const payload = ChaincodeProposalPayload.encode({ input, transientMap: request.transient });
  const proposalBytes = Proposal.encode({ header, payload });
  return openProposal({ proposalBytes, signature: signer.sign(proposalBytes) });
}
