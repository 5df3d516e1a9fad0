// The first stage: all that can be told from a transaction's bytes alone. Each byte is decoded once.
import { computeTxId } from '../../wire/envelope.js';
import { DecodeError, unlessMalformed } from '../../wire/errors.js';
import {
  ChannelHeader,
  Envelope,
  type Header,
  HeaderType,
  Payload,
  SignatureHeader,
} from '../../wire/pb/common.js';
import {
  ChaincodeAction,
  ChaincodeActionPayload,
  ChaincodeHeaderExtension,
  type ChaincodeID,
  type Endorsement,
  ProposalResponsePayload,
  Transaction,
  TxValidationCode as Code,
} from '../../wire/pb/peer.js';
import { isProposalHash } from '../../wire/proposal.js';
import { decodeReadWriteSet, type ReadWriteSet } from '../../wire/rwset.js';
import type { SignedData } from '../../wire/signing.js';
import { attempt, decodeOr, Invalid } from './verdict.js';

const KNOWN_TYPES: readonly number[] = [
  HeaderType.ENDORSER_TRANSACTION,
  HeaderType.CONFIG,
  HeaderType.CONFIG_UPDATE,
];

/**
 * A transaction's layers. Fabric checks signatures and duplicates between one layer and the next,
 * and the first failure gives the code, so a layer's verdict is kept in its place until its turn.
 */
export interface OpenedTransaction {
  /** Whenever it can be read, even if the transaction is invalid: the ledger indexes its ID. */
  readonly channelHeader: ChannelHeader | undefined;
  readonly signed: SignedContent | Invalid;
}

export interface SignedContent {
  readonly channelId: string;
  readonly creator: SignedData;
  readonly body: ConfigBody | EndorsedBody | Invalid;
}

export interface ConfigBody {
  readonly kind: 'config';
  readonly configEnvelope: Buffer;
}

export interface EndorsedBody {
  readonly kind: 'endorsed';
  /** An encoded `ChaincodeProposalPayload`. */
  readonly proposal: Buffer;
  /** What the endorsers signed. */
  readonly response: Buffer;
  readonly endorsements: readonly Endorsement[];
  readonly action: Action | Invalid;
}

export interface Action {
  readonly chaincode: ChaincodeID;
  readonly rwset: ReadWriteSet;
  /** An encoded `ChaincodeEvent`, or empty. */
  readonly event: Buffer;
}

export function openTransaction(bytes: Buffer): OpenedTransaction {
  let channelHeader: ChannelHeader | undefined;
  const signed = attempt(() => {
    const envelope = decodeOr(Code.INVALID_OTHER_REASON, () => Envelope.decode(bytes));
    const { header, data } = decodeOr(Code.BAD_PAYLOAD, () => Payload.decode(envelope.payload));
    channelHeader = header && unlessMalformed(() => ChannelHeader.decode(header.channelHeader));
    if (!header || !channelHeader) {
      throw new Invalid(Code.BAD_COMMON_HEADER, 'the channel header is missing or malformed');
    }
    return openSigned(envelope, { header, channelHeader, data });
  });
  return { channelHeader, signed };
}

interface OpenedPayload {
  readonly header: Header;
  readonly channelHeader: ChannelHeader;
  readonly data: Buffer;
}

function openSigned({ payload, signature }: Envelope, opened: OpenedPayload): SignedContent {
  const { type, epoch, channelId } = opened.channelHeader;
  const signatureHeader = decodeOr(Code.BAD_COMMON_HEADER, () => {
    if (!KNOWN_TYPES.includes(type)) throw new DecodeError(`peers do not process type ${type}`);
    if (epoch !== 0n) throw new DecodeError(`the epoch is ${epoch}, and must be 0`);
    return openSignatureHeader(opened.header.signatureHeader);
  });
  return {
    channelId,
    creator: { identity: signatureHeader.creator, data: payload, signature },
    body: attempt(() => openBody(opened, signatureHeader)),
  };
}

function openSignatureHeader(bytes: Buffer): SignatureHeader {
  const header = SignatureHeader.decode(bytes);
  if (header.nonce.length === 0) throw new DecodeError('the signature header has no nonce');
  if (header.creator.length === 0) throw new DecodeError('the signature header has no creator');
  return header;
}

function openBody(opened: OpenedPayload, signer: SignatureHeader): ConfigBody | EndorsedBody {
  const { channelHeader, data } = opened;
  if (channelHeader.type === HeaderType.CONFIG_UPDATE) {
    throw new Invalid(Code.UNSUPPORTED_TX_PAYLOAD, 'a configuration update is not a transaction');
  }
  if (channelHeader.type === HeaderType.CONFIG) {
    if (data.length === 0) throw new Invalid(Code.INVALID_CONFIG_TRANSACTION, 'it has no data');
    return { kind: 'config', configEnvelope: data };
  }
  if (channelHeader.txId !== computeTxId(signer)) {
    throw new Invalid(Code.BAD_PROPOSAL_TXID, 'its ID is not the hash of its nonce and creator');
  }
  return decodeOr(Code.INVALID_ENDORSER_TRANSACTION, () => openEndorsed(opened));
}

function openEndorsed({ header, channelHeader, data }: OpenedPayload): EndorsedBody {
  const { actions } = Transaction.decode(data);
  const [only] = actions;
  if (!only || actions.length > 1) throw new DecodeError(`it has ${actions.length} actions, not 1`);
  openSignatureHeader(only.header);
  const { action, chaincodeProposalPayload } = ChaincodeActionPayload.decode(only.payload);
  if (!action) throw new DecodeError('it has no endorsed action');
  if (chaincodeProposalPayload.length === 0) throw new DecodeError('it has no proposal payload');
  const response = ProposalResponsePayload.decode(action.proposalResponsePayload);
  const proposalHeader = { channelHeader: header.channelHeader, signatureHeader: only.header };
  if (!isProposalHash(response.proposalHash, proposalHeader, chaincodeProposalPayload)) {
    throw new DecodeError('its endorsements are for another proposal');
  }
  return {
    kind: 'endorsed',
    proposal: chaincodeProposalPayload,
    response: action.proposalResponsePayload,
    endorsements: action.endorsements,
    action: attempt(() => openAction(channelHeader, response.extension)),
  };
}

function openAction({ extension }: ChannelHeader, encoded: Buffer): Action {
  const called = decodeOr(Code.BAD_HEADER_EXTENSION, () =>
    ChaincodeHeaderExtension.decode(extension),
  );
  if (encoded.length === 0) throw new Invalid(Code.BAD_RESPONSE_PAYLOAD, 'its response is empty');
  const action = decodeOr(Code.BAD_RESPONSE_PAYLOAD, () => ChaincodeAction.decode(encoded));
  const rwset = decodeOr(Code.BAD_RWSET, () => decodeReadWriteSet(action.results));
  const chaincode = sameChaincode(called.chaincodeId, action.chaincodeId);
  return { chaincode, rwset, event: action.events };
}

function sameChaincode(called?: ChaincodeID, answered?: ChaincodeID): ChaincodeID {
  if (!called || !answered) {
    throw new Invalid(Code.INVALID_OTHER_REASON, 'its header or its response names no chaincode');
  }
  if (called.name !== answered.name) {
    const reason = `it called chaincode '${called.name}', but '${answered.name}' answered`;
    throw new Invalid(Code.INVALID_CHAINCODE, reason);
  }
  if (!answered.name || !answered.version) {
    throw new Invalid(Code.INVALID_CHAINCODE, "its chaincode's name or version is empty");
  }
  return answered;
}
