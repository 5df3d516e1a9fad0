import { type KeyObject, randomBytes } from 'node:crypto';
import * as der from '../der-writer.js';
import type { Curve } from '../ecdsa.js';
import { HsmError } from '../errors.js';
import { keyIdentifier } from '../keys.js';
import {
  Attribute,
  EC_KEY_PAIR_GEN,
  EC_KEY_TYPE,
  type Handle,
  ObjectClass,
  release,
  type Template,
} from './cryptoki.js';
import type { Session } from './session.js';

export interface KeyPairRequest {
  readonly curve: Curve;
  /** The pair ends with the session. */
  readonly ephemeral: boolean;
  readonly immutable: boolean;
  /** The pair's `CKA_ID` from the start, for tokens that cannot rename a key. By default, its SKI. */
  readonly id: Buffer | undefined;
}

/** Makes a pair with the attributes that Fabric gives one, or leaves nothing behind. */
export function generateKeyPair(session: Session, request: KeyPairRequest): KeyObject {
  const { api, handle } = session;
  const pair = api.C_GenerateKeyPair(handle, EC_KEY_PAIR_GEN, ...templates(request));
  const made = [pair.publicKey, pair.privateKey];
  try {
    const publicKey = session.publicKey(pair.publicKey);
    if (!publicKey) throw new HsmError('pkcs11: the token made a key on another curve than asked');
    if (request.id) return publicKey;
    const ski = keyIdentifier(publicKey);
    for (const object of [...made]) {
      api.C_SetAttributeValue(handle, object, naming(ski, ski.toString('hex')));
      if (request.immutable) freeze(session, object, made);
    }
    return publicKey;
  } catch (error) {
    for (const object of made) release(() => api.C_DestroyObject(handle, object));
    throw error;
  }
}

/** Only a copy can differ from its original in being modifiable. */
function freeze({ api, handle }: Session, object: Handle, made: Handle[]): void {
  made.push(api.C_CopyObject(handle, object, [{ type: Attribute.modifiable, value: false }]));
  api.C_DestroyObject(handle, object);
  made.splice(made.indexOf(object), 1);
}

function templates({ curve, ephemeral, immutable, id }: KeyPairRequest): [Template, Template] {
  const name = id ?? Buffer.from(`ledgerd-${randomBytes(8).toString('hex')}`);
  const both = [
    { type: Attribute.keyType, value: EC_KEY_TYPE },
    { type: Attribute.token, value: !ephemeral },
    ...naming(name, name.toString()),
    ...(id && immutable ? [{ type: Attribute.modifiable, value: false }] : []),
  ];
  return [
    [
      ...both,
      { type: Attribute.class, value: ObjectClass.public },
      { type: Attribute.verify, value: true },
      { type: Attribute.ecParams, value: der.oid(curve.oid) },
    ],
    [
      ...both,
      { type: Attribute.class, value: ObjectClass.private },
      { type: Attribute.private, value: true },
      { type: Attribute.sign, value: true },
      { type: Attribute.extractable, value: false },
      { type: Attribute.sensitive, value: true },
    ],
  ];
}

function naming(id: Buffer, label: string): Template {
  return [
    { type: Attribute.id, value: id },
    { type: Attribute.label, value: label },
  ];
}
