// What it would cost to decode a transaction, found without decoding it.
import type { Codec, Message } from './codec.js';
import { unlessMalformed } from './errors.js';
import { HashedRWSet, KVRWSet } from './pb/kvrwset.js';
import {
  ChaincodeAction,
  ChaincodeActionPayload,
  ChaincodeEvent,
  ProposalResponsePayload,
  Transaction,
} from './pb/peer.js';
import { TxReadWriteSet } from './pb/rwset.js';
import { Reader } from './reader.js';

type AnyCodec = Pick<Codec<Message>, 'typeName' | 'fields'>;

const MIN_FIELD_BYTES = 2;
const DELIMITED = 2;
/** Throwing takes about as long as reading this many fields. */
const FIELDS_PER_ERROR = 100;

/** The fields of bytes that hold a message which every peer decodes. None leads back to itself. */
const INNER = new Map<string, AnyCodec>([
  ['protos.TransactionAction.payload', ChaincodeActionPayload],
  ['protos.ChaincodeEndorsedAction.proposal_response_payload', ProposalResponsePayload],
  ['protos.ProposalResponsePayload.extension', ChaincodeAction],
  ['protos.ChaincodeAction.results', TxReadWriteSet],
  ['protos.ChaincodeAction.events', ChaincodeEvent],
  ['rwset.NsReadWriteSet.rwset', KVRWSet],
  ['rwset.CollectionHashedReadWriteSet.hashed_rwset', HashedRWSet],
]);

/** By tag, the fields of a message that are messages themselves. */
type Layout = ReadonlyMap<number, Layout>;

/**
 * Whether an endorser transaction's data has more than `limit` fields, in all its layers.
 * A malformed layer counts as far as it can be read, and does not hide those after it.
 */
export function hasMoreFieldsThan(limit: number, data: Buffer): boolean {
  if (data.length <= limit * MIN_FIELD_BYTES) return false;
  let left = limit;
  const countLayer = (layout: Layout, bytes: Buffer): void => {
    if (bytes.length === 0) return;
    const isRead = unlessMalformed(() => count(layout, new Reader(bytes)));
    if (!isRead) left -= FIELDS_PER_ERROR;
  };
  const count = (layout: Layout, reader: Reader): true => {
    while (reader.hasMore() && left-- > 0) {
      const tag = reader.tag();
      const inner = layout.get(tag);
      if (inner) countLayer(inner, reader.buffer());
      else reader.skip(tag);
    }
    return true;
  };
  countLayer(layoutOf(Transaction), data);
  return left < 0;
}

function layoutOf(codec: AnyCodec): Layout {
  const layout = new Map<number, Layout>();
  for (const { name, number, type } of codec.fields()) {
    const declared = typeof type === 'object' && 'message' in type ? type.message : undefined;
    const inner = declared ?? INNER.get(`${codec.typeName}.${name}`);
    if (inner) layout.set(number * 8 + DELIMITED, layoutOf(inner));
  }
  return layout;
}
