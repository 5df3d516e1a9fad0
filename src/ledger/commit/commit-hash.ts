import { compareUtf8, sha256 } from '../../wire/bytes.js';
import { Writer } from '../../wire/writer.js';
import { encodeVarint } from '../blocks/record.js';
import type { Update } from '../state/database.js';
import type { KeyMap, KeySpace } from '../state/keys.js';
import { encodeOrdered } from '../storage/encoding.js';

/** The protobuf tags of Fabric's update batch: a list of writes, and the fields of each. */
const WRITE = 0x0a;
const NAMESPACE = 0x0a;
const COLLECTION = 0x12;
const KEY = 0x1a;
const IS_DELETE = 0x20;
const VALUE = 0x2a;
const VERSION = 0x32;

/**
 * Chains a block's verdicts and its public and hashed updates onto the previous commit hash. Peers
 * that agree on it have had the same state at every block. Expiry is no part of it.
 */
export function nextCommitHash(previous: Buffer, codes: Buffer, updates: KeyMap<Update>): Buffer {
  return sha256(encodeVarint(codes.length), codes, encodeUpdates(updates), previous);
}

/** Only the first write of a namespace names it, and likewise of a collection. */
function encodeUpdates(updates: KeyMap<Update>): Uint8Array {
  const writer = new Writer();
  // Fabric leaves out the empty namespace, where the channel's configuration lies.
  const spaces = updates.spaces('public', 'hashed').filter(({ namespace }) => namespace !== '');
  let namespace = '';
  for (const space of spaces.sort(compareSpaces)) {
    const entries = [...updates.in(space)].sort((a, b) => compareUtf8(a[0], b[0]));
    entries.forEach(([key, update], position) => {
      writer.uint32(WRITE).enter();
      if (space.namespace !== namespace) writer.uint32(NAMESPACE).string(space.namespace);
      if (position === 0 && space.collection) writer.uint32(COLLECTION).string(space.collection);
      writeUpdate(writer, Buffer.from(key, space.kind === 'hashed' ? 'hex' : 'utf8'), update);
      writer.leave();
      namespace = space.namespace;
    });
  }
  return writer.finish();
}

function writeUpdate(writer: Writer, key: Buffer, { value, version }: Update): void {
  if (key.length > 0) writer.uint32(KEY).bytes(key);
  if (value === undefined) writer.uint32(IS_DELETE).bool(true);
  else writer.uint32(VALUE).bytes(value);
  const height = Buffer.concat([encodeOrdered(version.blockNum), encodeOrdered(version.txNum)]);
  writer.uint32(VERSION).bytes(height);
}

function compareSpaces(a: KeySpace, b: KeySpace): number {
  return compareUtf8(a.namespace, b.namespace) || compareUtf8(a.collection, b.collection);
}
