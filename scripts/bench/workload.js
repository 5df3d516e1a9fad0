// The transactions that the benchmarks commit: one read, one 100-byte write, two endorsements.
import { randomFillSync } from 'node:crypto';
import { DEFINITION, LIFECYCLE_NAMESPACE } from '../../dist/peer/lifecycle/definitions.js';
import { Envelope } from '../../dist/wire/pb/common.js';
import { KVRWSet } from '../../dist/wire/pb/kvrwset.js';
import { StateData, StateMetadata } from '../../dist/wire/pb/lifecycle.js';
import {
  ApplicationPolicy,
  ChaincodeAction,
  CollectionConfigPackage,
  ProposalResponsePayload,
} from '../../dist/wire/pb/peer.js';
import { TxReadWriteSet } from '../../dist/wire/pb/rwset.js';
import { computeTxId } from '../../dist/wire/envelope.js';
import { buildProposal, proposalHash } from '../../dist/wire/proposal.js';
import { buildTransactionPayload } from '../../dist/wire/transaction.js';

export const ENDORSEMENT_POLICY = '/Channel/Application/Endorsement';
const CHAINCODE = 'assets';
const VALUE = Buffer.alloc(100, 'x');

/** Distinct for each number, and scattered over the key space, as hashed IDs are. */
const keyOf = (number) => `asset-${String(Math.imul(number, 0x9e3779b1) >>> 0).padStart(10, '0')}`;
const creation = (key) => ({ reads: [{ key }], writes: [{ key, value: VALUE }] });

/** Makes a transaction for each number, with three signatures of its own. */
export function signedTransactions(signers, channelId) {
  return (number) => build(signers, channelId, CHAINCODE, creation(keyOf(number))).bytes;
}

/**
 * Makes a transaction for each number by copying one, and giving the copy its own nonce, ID,
 * proposal hash and key. It keeps the signatures of the original, which do not hold for it.
 */
export function copiedTransactions(signers, channelId) {
  const { bytes, proposal } = build(signers, channelId, CHAINCODE, creation(keyOf(0)));
  const { header, channelHeader, signatureHeader, publicPayload } = proposal;
  const draft = Buffer.from(bytes);
  const nonces = viewsOf(draft, signatureHeader.nonce);
  const ids = viewsOf(draft, channelHeader.txId);
  const hashes = viewsOf(draft, proposalHash(header, publicPayload));
  const keys = viewsOf(draft, keyOf(0));
  const draftHeader = {
    channelHeader: viewsOf(draft, header.channelHeader)[0],
    signatureHeader: viewsOf(draft, header.signatureHeader)[0],
  };
  const overwrite = (views, value) => views.forEach((view) => view.fill(value));
  return (number) => {
    const nonce = randomFillSync(signatureHeader.nonce);
    overwrite(nonces, nonce);
    overwrite(ids, computeTxId({ nonce, creator: signatureHeader.creator }));
    overwrite(hashes, proposalHash(draftHeader, publicPayload));
    overwrite(keys, keyOf(number));
    return Buffer.from(draft);
  };
}

/** The transaction that defines the chaincode, under the channel's own endorsement policy. */
export function definitionTransaction(signers, channelId) {
  const { datatype, fields } = DEFINITION;
  const values = DEFINITION.encode({
    sequence: 1n,
    version: '1',
    initRequired: false,
    endorsementPlugin: 'escc',
    validationPlugin: 'vscc',
    validationParameter: ApplicationPolicy.encode({
      channelConfigPolicyReference: ENDORSEMENT_POLICY,
    }),
    collections: CollectionConfigPackage.create({}),
  });
  const writes = [
    ...fields.map((field, at) => ({
      key: `namespaces/fields/${CHAINCODE}/${field}`,
      value: StateData.encode(values[at]),
    })),
    { key: `namespaces/metadata/${CHAINCODE}`, value: StateMetadata.encode({ datatype, fields }) },
  ];
  return build(signers, channelId, LIFECYCLE_NAMESPACE, { writes }).bytes;
}

function build({ client, endorsers }, channelId, name, rwset) {
  const proposal = buildProposal({ channelId, chaincodeName: name, args: ['create'] }, client);
  const nsRwset = [{ namespace: name, rwset: KVRWSet.encode(rwset) }];
  const response = ProposalResponsePayload.encode({
    proposalHash: proposalHash(proposal.header, proposal.publicPayload),
    extension: ChaincodeAction.encode({
      results: TxReadWriteSet.encode({ nsRwset }),
      chaincodeId: { name, version: '1' },
    }),
  });
  const endorsements = endorsers.map((endorser) => ({
    endorser: endorser.serialized,
    signature: endorser.sign(Buffer.concat([response, endorser.serialized])),
  }));
  const payload = buildTransactionPayload(proposal, response, endorsements);
  return { proposal, bytes: Envelope.encode({ payload, signature: client.sign(payload) }) };
}

/** A view of each place in `bytes` that holds `part`. */
function viewsOf(bytes, part) {
  const views = [];
  for (let at = bytes.indexOf(part); at >= 0; at = bytes.indexOf(part, at + 1)) {
    views.push(bytes.subarray(at, at + part.length));
  }
  return views;
}

/** `count` transactions from `make`, `size` at a time. Each batch is made when it is asked for. */
export function* inBatches(make, count, size) {
  for (let first = 0; first < count; first += size) {
    yield Array.from({ length: Math.min(size, count - first) }, (_, at) => make(first + at));
  }
}
