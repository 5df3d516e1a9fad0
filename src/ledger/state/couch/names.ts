// Where Fabric keeps each key: which database, and under which document ID.
import { sha256 } from '../../../wire/bytes.js';
import type { KeySpace } from '../keys.js';

/** CouchDB adds a shard suffix to a database's file name, which may have 255 bytes. */
const MAX_NAME_CHARACTERS = 238;
const SHORTENED_PART_CHARACTERS = 50;
export const PRIVATE = '$$p';
export const HASHED = '$$h';

/** The keys of one database, as Fabric names them: `cc`, `cc$$hcollection` or `cc$$pcollection`. */
export function namespaceOf({ kind, namespace, collection }: KeySpace): string {
  if (kind === 'public') return namespace;
  return namespace + (kind === 'private' ? PRIVATE : HASHED) + collection;
}

/**
 * Whether CouchDB is where a key is kept. It is not for the peer's own bookkeeping, nor for what only
 * a hand-made transaction can name: an empty hash, or a namespace spelt like that of private values,
 * which differ from peer to peer and so must not decide a verdict.
 */
export function isInCouch(space: KeySpace, key?: string): boolean {
  switch (space.kind) {
    case 'private':
      return true;
    case 'public':
      return !space.namespace.includes(PRIVATE);
    case 'hashed':
      return key !== '' && !namespaceOf(space).includes(PRIVATE);
    default:
      return false;
  }
}

export function documentId({ kind }: KeySpace, key: string): string {
  return kind === 'hashed' ? Buffer.from(key, 'hex').toString('base64') : key;
}

/** The database of the empty namespace also holds the channel's savepoint and catalog. */
export function databaseName(channelId: string, namespace: string): string {
  const escaped = namespace.replace(/[A-Z]/g, (letter) => `$${letter.toLowerCase()}`);
  const whole = `${channelId}_${escaped}`;
  const shorten = (part: string): string => part.slice(0, SHORTENED_PART_CHARACTERS);
  const hash = (text: string): string => `(${sha256(text).toString('hex')})`;
  let name = whole;
  if (whole.length > MAX_NAME_CHARACTERS && namespace === '') {
    name = `${shorten(channelId)}${hash(channelId)}_`;
  } else if (whole.length > MAX_NAME_CHARACTERS) {
    const parts = escaped.split('$$');
    const kept = (parts.length === 2 ? parts : parts.slice(0, 1)).map(shorten).join('$$');
    name = `${shorten(channelId)}_${kept}${hash(`${channelId}_${namespace}`)}`;
  }
  return name;
}

/** CouchDB allows no dot in a name. The catalog records names with theirs. */
export function nameOnServer(name: string): string {
  return name.replaceAll('.', '$');
}
