// A key's value, version and metadata as one CouchDB document, in Fabric's form.
import { DecodeError } from '../../../wire/errors.js';
import { Envelope } from '../../../wire/pb/common.js';
import { StorageError } from '../../errors.js';
import { encodeOrdered, FieldReader } from '../../storage/encoding.js';
import type { Update, VersionedValue } from '../database.js';
import { isObject, type JsonObject, parseObject, stringify } from './json.js';

export interface Document extends JsonObject {
  readonly _id: string;
  readonly _rev?: string;
}

export const VERSION_FIELD = '~version';
/** The attachment that holds a value which is not a JSON object. */
const ATTACHMENT = 'valueBytes';
/** Fabric's message for `~version` has the same two fields of bytes. */
const VersionAndMetadata = Envelope;

export function objectionToKey(key: string): string | undefined {
  if (key === '') return 'invalid key. Empty string is not supported as a key by couchdb';
  return key.startsWith('_') ? `invalid key [${key}], cannot begin with "_"` : undefined;
}

export function objectionToValue(value: Buffer): string | undefined {
  const reserved = Object.keys(parseObject(value) ?? {}).find(isReserved);
  return reserved && `field [${reserved}] is not valid for the CouchDB state database`;
}

/** The key and the value must have raised no objection. */
export function toDocument(id: string, { value, version, metadata }: Update): Document {
  const stamp = VersionAndMetadata.encode({
    payload: Buffer.concat([encodeOrdered(version.blockNum), encodeOrdered(version.txNum)]),
    signature: metadata,
  });
  const body = value === undefined ? { _deleted: true } : (parseObject(value) ?? attached(value));
  return { ...body, _id: id, [VERSION_FIELD]: stamp.toString('base64') };
}

/** `database` is for the error, if the document is not one that a peer wrote. */
export function fromDocument(document: Document, database: string): VersionedValue {
  const stamp = document[VERSION_FIELD];
  const value = valueOf(document);
  try {
    if (typeof stamp === 'string' && value !== undefined) {
      const { payload, signature } = VersionAndMetadata.decode(Buffer.from(stamp, 'base64'));
      const fields = new FieldReader(payload);
      const version = { blockNum: fields.ordered(), txNum: fields.ordered() };
      return { value, version, metadata: signature };
    }
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof StorageError)) throw error;
  }
  // The ID is left out, since it may be a private key.
  throw new StorageError(
    `CouchDB's database ${database} holds a document without a valid ${VERSION_FIELD} or value, ` +
      'which this peer did not write: stop the peer and delete the database, and it is rebuilt',
  );
}

export function hasAttachments(document: Document): boolean {
  return document['_attachments'] !== undefined;
}

function valueOf(document: Document): Buffer | undefined {
  const attachments = document['_attachments'];
  if (!isObject(attachments)) {
    const members = Object.entries(document).filter(([name]) => !isReserved(name));
    return Buffer.from(stringify(Object.fromEntries(members)));
  }
  const attachment = attachments[ATTACHMENT];
  const data = isObject(attachment) ? attachment['data'] : undefined;
  return typeof data === 'string' ? Buffer.from(data, 'base64') : undefined;
}

function attached(value: Buffer): JsonObject {
  const attachment = { content_type: 'application/octet-stream', data: value.toString('base64') };
  return { _attachments: { [ATTACHMENT]: attachment } };
}

function isReserved(name: string): boolean {
  return name === VERSION_FIELD || name.startsWith('_');
}
