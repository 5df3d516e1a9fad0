import { describePolicy } from '../../policy/describe.js';
import { unlessMalformed } from '../../wire/errors.js';
import type { KVMetadataWrite, Version as ReadVersion } from '../../wire/pb/kvrwset.js';
import { ChaincodeEvent } from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import {
  type CollectionReadWriteSet,
  decodeReadWriteSet,
  type NamespaceReadWriteSet,
} from '../../wire/rwset.js';
import type { CollectionAccess, NamespaceAccess, TransactionDetail, Version } from '../api.js';
import type { Entry } from './entry.js';
import { Allowance, clipped, partyOf } from './values.js';

const KEY_POLICY = 'VALIDATION_PARAMETER';
const MAX_MESSAGE_CHARACTERS = 4096;
const MAX_HASH_BYTES = 64;

/** All that the block itself tells. */
export function transactionDetail(entry: Entry): TransactionDetail {
  const room = new Allowance();
  const creator = entry.creator();
  const action = entry.action();
  const response = action?.response;
  const event = action?.events.length
    ? entry.attempt(() => ChaincodeEvent.decode(action.events))
    : undefined;
  const sets = action && entry.attempt(() => decodeReadWriteSet(action.results));
  return {
    ...entry.summary(),
    size: entry.block.data.data[entry.index]?.length ?? 0,
    creator: creator && partyOf(creator),
    response: response && {
      status: response.status,
      message: clipped(response.message, MAX_MESSAGE_CHARACTERS),
      payload: room.bytes(response.payload),
    },
    event: event && { name: clipped(event.eventName), payload: room.bytes(event.payload) },
    endorsers: room.some(entry.endorsements(), ({ endorser }) => partyOf(endorser)),
    args: room.some(entry.args().slice(1), (arg) => room.bytes(arg)),
    namespaces: room.some(sets ?? [], (set) => namespaceAccess(set, room)),
    related: [],
    problem: entry.problem,
  };
}

function namespaceAccess(set: NamespaceReadWriteSet, room: Allowance): NamespaceAccess {
  const { reads, writes, rangeQueriesInfo, metadataWrites } = set.rwset;
  return {
    namespace: clipped(set.namespace),
    reads: room.some(reads, ({ key, version }) => ({
      key: room.bytes(key),
      version: versionOf(version),
    })),
    writes: room.some(writes, ({ key, isDelete, value }) => ({
      key: room.bytes(key),
      value: isDelete ? undefined : room.bytes(value),
    })),
    ranges: room.some(rangeQueriesInfo, ({ startKey, endKey, itrExhausted }) => ({
      start: room.bytes(startKey),
      end: room.bytes(endKey),
      exhausted: itrExhausted,
    })),
    policies: room.some(metadataWrites, (it) => ({
      key: room.bytes(it.key),
      policy: policyIn(it),
    })),
    collections: room.some(set.collections, (it) => collectionAccess(it, room)),
  };
}

function collectionAccess(
  { name, hashed }: CollectionReadWriteSet,
  room: Allowance,
): CollectionAccess {
  const hex = (hash: Buffer): string => hash.toString('hex', 0, MAX_HASH_BYTES);
  return {
    name: clipped(name),
    reads: room.some(hashed.hashedReads, ({ keyHash, version }) => ({
      keyHash: hex(keyHash),
      version: versionOf(version),
    })),
    writes: room.some(hashed.hashedWrites, ({ keyHash, isDelete, valueHash }) => ({
      keyHash: hex(keyHash),
      valueHash: isDelete ? undefined : hex(valueHash),
    })),
  };
}

function versionOf(version: ReadVersion | undefined): Version | undefined {
  return version && { block: String(version.blockNum), index: String(version.txNum) };
}

function policyIn({ entries }: KVMetadataWrite): string | undefined {
  const policy = entries.findLast(({ name }) => name === KEY_POLICY)?.value;
  if (!policy?.length) return undefined;
  const envelope = unlessMalformed(() => SignaturePolicyEnvelope.decode(policy));
  return envelope ? describePolicy(envelope) : '<a malformed policy>';
}
