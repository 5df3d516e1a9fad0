// The codecs grow a buffer as they write, and so copy a large message several times. These give
// the same bytes for the bulkiest messages, from one allocation and one copy.
import { EMPTY } from './bytes.js';
import { Block, type Envelope } from './pb/common.js';

/** The keys of length-delimited fields 1 and 2. */
const FIELD_1 = 0x0a;
const FIELD_2 = 0x12;

/** As `Envelope.encode`, without unknown fields. */
export function encodeBareEnvelope({ payload, signature }: Envelope): Buffer {
  const size =
    (payload.length && fieldSize(payload.length)) +
    (signature.length && fieldSize(signature.length));
  const target = Buffer.allocUnsafe(size);
  const offset = payload.length && writeField(target, 0, FIELD_1, payload);
  if (signature.length > 0) writeField(target, offset, FIELD_2, signature);
  return target;
}

/** As `Block.encode`. */
export function encodeBlock(block: Block): Buffer {
  return writeBlock(block, undefined);
}

/** As `DeliverResponse.encode({ block })`, which is the same for a peer and for an orderer. */
export function encodeBlockResponse(block: Block): Buffer {
  return writeBlock(block, FIELD_2);
}

/** With a `key`, writes the block as that field of an enclosing message. */
function writeBlock({ header, data, ...rest }: Block, key: number | undefined): Buffer {
  const [before, after] = [Block.encode({ header }), Block.encode(rest)];
  const { data: envelopes = [], unknownFields = EMPTY } = data ?? {};
  let dataSize = unknownFields.length;
  for (const envelope of envelopes) dataSize += fieldSize(envelope.length);
  const size = before.length + (data ? fieldSize(dataSize) : 0) + after.length;
  const target = Buffer.allocUnsafe(key === undefined ? size : fieldSize(size));
  let offset = key === undefined ? 0 : writeFieldStart(target, 0, key, size);
  offset += before.copy(target, offset);
  if (data) offset = writeFieldStart(target, offset, FIELD_2, dataSize);
  for (const envelope of envelopes) offset = writeField(target, offset, FIELD_1, envelope);
  offset += unknownFields.copy(target, offset);
  after.copy(target, offset);
  return target;
}

function fieldSize(length: number): number {
  let size = 2 + length;
  for (let rest = length; rest >= 0x80; rest >>>= 7) size++;
  return size;
}

function writeField(target: Buffer, start: number, key: number, bytes: Buffer): number {
  const offset = writeFieldStart(target, start, key, bytes.length);
  target.set(bytes, offset);
  return offset + bytes.length;
}

function writeFieldStart(target: Buffer, start: number, key: number, length: number): number {
  let offset = start;
  let rest = length;
  target[offset++] = key;
  for (; rest >= 0x80; rest >>>= 7) target[offset++] = (rest & 0x7f) | 0x80;
  target[offset] = rest;
  return offset + 1;
}
