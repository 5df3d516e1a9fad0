// Which message each `bytes` field holds. The schemas do not say, but the JSON form opens them.
import type { Codec, Message } from '../../wire/codec.js';
import { unlessMalformed } from '../../wire/errors.js';
import * as common from '../../wire/pb/common.js';
import * as config from '../../wire/pb/config.js';
import * as raft from '../../wire/pb/etcdraft.js';
import { KVRWSet } from '../../wire/pb/kvrwset.js';
import * as msp from '../../wire/pb/msp.js';
import * as orderer from '../../wire/pb/orderer.js';
import * as peer from '../../wire/pb/peer.js';
import * as policies from '../../wire/pb/policies.js';
import { TxReadWriteSet } from '../../wire/pb/rwset.js';
import * as bft from '../../wire/pb/smartbft.js';

export type AnyCodec = Codec<Message>;

/** By the field's full name. */
const FIXED = new Map<string, AnyCodec>([
  ['common.BlockData.data', common.Envelope],
  ['common.Envelope.payload', common.Payload],
  ['common.Header.channel_header', common.ChannelHeader],
  ['common.Header.signature_header', common.SignatureHeader],
  ['common.SignatureHeader.creator', msp.SerializedIdentity],
  ['common.ConfigUpdateEnvelope.config_update', config.ConfigUpdate],
  ['common.ConfigSignature.signature_header', common.SignatureHeader],
  ['protos.TransactionAction.header', common.SignatureHeader],
  ['protos.TransactionAction.payload', peer.ChaincodeActionPayload],
  ['protos.ChaincodeActionPayload.chaincode_proposal_payload', peer.ChaincodeProposalPayload],
  ['protos.ChaincodeProposalPayload.input', peer.ChaincodeInvocationSpec],
  ['protos.ChaincodeEndorsedAction.proposal_response_payload', peer.ProposalResponsePayload],
  ['protos.ProposalResponsePayload.extension', peer.ChaincodeAction],
  ['protos.ChaincodeAction.results', TxReadWriteSet],
  ['protos.ChaincodeAction.events', peer.ChaincodeEvent],
  ['protos.ChaincodeData.policy', policies.SignaturePolicyEnvelope],
  ['protos.ChaincodeData.instantiation_policy', policies.SignaturePolicyEnvelope],
  ['rwset.NsReadWriteSet.rwset', KVRWSet],
]);

/** By the value's key, which means the same in whichever group it is allowed. */
const CONFIG_VALUES = new Map<unknown, AnyCodec>([
  ['HashingAlgorithm', config.HashingAlgorithm],
  ['BlockDataHashingStructure', config.BlockDataHashingStructure],
  ['OrdererAddresses', config.OrdererAddresses],
  ['Endpoints', config.OrdererAddresses],
  ['Consortium', config.Consortium],
  ['Capabilities', config.Capabilities],
  ['Orderers', config.Orderers],
  ['ConsensusType', orderer.ConsensusType],
  ['BatchSize', orderer.BatchSize],
  ['BatchTimeout', orderer.BatchTimeout],
  ['KafkaBrokers', orderer.KafkaBrokers],
  ['ChannelRestrictions', orderer.ChannelRestrictions],
  ['ChannelCreationPolicy', policies.Policy],
  ['MSP', msp.MSPConfig],
  ['ACLs', peer.ACLs],
  ['AnchorPeers', peer.AnchorPeers],
]);

const PAYLOADS = new Map<unknown, AnyCodec>([
  [common.HeaderType.MESSAGE, config.ConfigValue],
  [common.HeaderType.CONFIG, config.ConfigEnvelope],
  [common.HeaderType.CONFIG_UPDATE, config.ConfigUpdateEnvelope],
  [common.HeaderType.ENDORSER_TRANSACTION, peer.Transaction],
  [common.HeaderType.ORDERER_TRANSACTION, common.Envelope],
]);

/** By the field's full name: the sibling that decides, and what each of its values means. */
const TAGGED = new Map([
  tagged('common.ChannelHeader.extension', 'type', [
    [common.HeaderType.ENDORSER_TRANSACTION, peer.ChaincodeHeaderExtension],
  ]),
  tagged('common.Policy.value', 'type', [
    [policies.PolicyType.SIGNATURE, policies.SignaturePolicyEnvelope],
    [policies.PolicyType.IMPLICIT_META, policies.ImplicitMetaPolicy],
  ]),
  tagged('common.MSPPrincipal.principal', 'principalClassification', [
    [policies.MSPPrincipalClassification.ROLE, policies.MSPRole],
    [policies.MSPPrincipalClassification.ORGANIZATION_UNIT, policies.OrganizationUnit],
    [policies.MSPPrincipalClassification.IDENTITY, msp.SerializedIdentity],
  ]),
  tagged('msp.MSPConfig.config', 'type', [
    [0, msp.FabricMSPConfig],
    [1, msp.IdemixMSPConfig],
  ]),
  tagged('orderer.ConsensusType.metadata', 'type', [
    ['etcdraft', raft.ConfigMetadata],
    ['BFT', bft.Options],
  ]),
]);

export interface BytesField {
  /** Such as `common.Payload.data`. */
  readonly fullName: string;
  /** The message that has the field. */
  readonly owner: Readonly<Record<string, unknown>>;
  /** The key under which the owner lies, if it lies in a map. */
  readonly ownerKey: string | undefined;
}

/** Whether the field is one that holds a message. An empty one is written as null, not as "". */
export function holdsMessage(fullName: string): boolean {
  return FIXED.has(fullName) || TAGGED.has(fullName) || fullName in CONTEXTUAL;
}

/** The message in the field, or undefined if it is plain bytes or of a kind that we do not know. */
export function contentsOf(field: BytesField): AnyCodec | undefined {
  const { fullName, owner } = field;
  const choice = TAGGED.get(fullName);
  if (choice !== undefined) return choice.codecs.get(owner[choice.sibling]);
  return FIXED.get(fullName) ?? CONTEXTUAL[fullName]?.(field);
}

const CONTEXTUAL: Readonly<Record<string, (field: BytesField) => AnyCodec | undefined>> = {
  'common.ConfigValue.value': ({ ownerKey }) => CONFIG_VALUES.get(ownerKey),
  'common.Payload.data': ({ owner }) => {
    const header = owner.header as common.Header | undefined;
    const opened =
      header && unlessMalformed(() => common.ChannelHeader.decode(header.channelHeader));
    return PAYLOADS.get(opened?.type);
  },
};

function tagged(
  fullName: string,
  sibling: string,
  codecs: [tag: unknown, codec: AnyCodec][],
): [string, { sibling: string; codecs: Map<unknown, AnyCodec> }] {
  return [fullName, { sibling, codecs: new Map(codecs) }];
}
