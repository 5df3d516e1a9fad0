// Endorser transactions built layer by layer, so that a test can spoil any one layer.
import { randomBytes } from 'node:crypto';
import { DEFINITION } from '../../src/peer/lifecycle/definitions.js';
import { parsePolicy } from '../../src/policy/language.js';
import { sha256 } from '../../src/wire/bytes.js';
import { computeTxId } from '../../src/wire/envelope.js';
import {
  ChannelHeader,
  Envelope,
  HeaderType,
  Payload,
  SignatureHeader,
} from '../../src/wire/pb/common.js';
import { HashedRWSet, KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { StateData, StateMetadata } from '../../src/wire/pb/lifecycle.js';
import {
  ApplicationPolicy,
  ChaincodeAction,
  ChaincodeActionPayload,
  ChaincodeHeaderExtension,
  CollectionConfigPackage,
  ProposalResponsePayload,
  Transaction,
} from '../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import { TxReadWriteSet } from '../../src/wire/pb/rwset.js';
import { toTimestamp } from '../../src/wire/time.js';

/**
 * `namespaces` maps each name to a KVRWSet, with HashedRWSets under `collections`. Each entry of
 * `spoil` is merged over the layer of that name, and each of `mangle` then rewrites its bytes.
 */
export function craftTransaction({
  client,
  endorsers,
  chaincode = 'assets',
  rwset = {},
  namespaces = { [chaincode]: rwset },
  version = '1',
  proposal = Buffer.from('the proposal'),
  nonce = randomBytes(24),
  spoil = {},
  mangle = {},
}) {
  const layer = (name, codec, value) => {
    const bytes = codec.encode({ ...value, ...spoil[name] });
    return mangle[name]?.(bytes) ?? bytes;
  };
  const signer = { creator: client.serialized, nonce };
  const signatureHeader = layer('signatureHeader', SignatureHeader, signer);
  const channelHeader = layer('channelHeader', ChannelHeader, {
    type: HeaderType.ENDORSER_TRANSACTION,
    channelId: 'mychannel',
    txId: computeTxId(signer),
    timestamp: toTimestamp(Date.now()),
    extension: ChaincodeHeaderExtension.encode({ chaincodeId: { name: chaincode } }),
  });
  const results = layer('results', TxReadWriteSet, {
    nsRwset: Object.entries(namespaces).map(namespaceSet),
  });
  const response = layer('response', ProposalResponsePayload, {
    proposalHash: sha256(channelHeader, signatureHeader, proposal),
    extension: layer('action', ChaincodeAction, {
      results,
      chaincodeId: { name: chaincode, version },
    }),
  });
  const endorsements = endorsers.map((endorser) => ({
    endorser: endorser.serialized,
    signature: endorser.sign(Buffer.concat([response, endorser.serialized])),
  }));
  const action = layer('actionPayload', ChaincodeActionPayload, {
    chaincodeProposalPayload: proposal,
    action: { proposalResponsePayload: response, endorsements },
  });
  const data = layer('transaction', Transaction, {
    actions: [{ header: signatureHeader, payload: action }],
  });
  const payload = layer('payload', Payload, { header: { channelHeader, signatureHeader }, data });
  return layer('envelope', Envelope, { payload, signature: client.sign(payload) });
}

function namespaceSet([namespace, { collections = {}, ...rwset }]) {
  const collectionHashedRwset = Object.entries(collections).map(([collectionName, set]) => ({
    collectionName,
    hashedRwset: HashedRWSet.encode(set),
    pvtRwsetHash: set.privateHash,
  }));
  return { namespace, rwset: KVRWSet.encode(rwset), collectionHashedRwset };
}

/** Signs with one identity's key under another's name. */
export const impostor = (claimed, actual = claimed) => ({
  serialized: claimed.serialized,
  sign: (message) => actual.sign(message),
});

export const put = (...keys) => ({ writes: keys.map((key) => ({ key, value: Buffer.from('v') })) });

export const applicationPolicy = (text) => ({ signaturePolicy: parsePolicy(text) });

/** The metadata entries that give a key a policy: in the policy language, or as raw bytes. */
export const keyPolicy = (policy) => [
  {
    name: 'VALIDATION_PARAMETER',
    value:
      typeof policy === 'string' ? SignaturePolicyEnvelope.encode(parsePolicy(policy)) : policy,
  },
];

/** What `_lifecycle` writes when it commits a definition. */
export function definitionWrites(name, { policy, collections = [], plugin = 'vscc' } = {}) {
  const { datatype, fields } = DEFINITION;
  const values = DEFINITION.encode({
    sequence: 1n,
    version: '1',
    initRequired: false,
    endorsementPlugin: 'escc',
    validationPlugin: plugin,
    validationParameter: ApplicationPolicy.encode(
      policy
        ? applicationPolicy(policy)
        : { channelConfigPolicyReference: '/Channel/Application/Endorsement' },
    ),
    collections: CollectionConfigPackage.create({
      config: collections.map((staticCollectionConfig) => ({ staticCollectionConfig })),
    }),
  });
  const writes = fields.map((field, at) => ({
    key: `namespaces/fields/${name}/${field}`,
    value: StateData.encode(values[at]),
  }));
  const value = StateMetadata.encode({ datatype, fields });
  return { writes: [...writes, { key: `namespaces/metadata/${name}`, value }] };
}
