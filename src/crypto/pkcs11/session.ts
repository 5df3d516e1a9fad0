import type { KeyObject } from 'node:crypto';
import { DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { type Curve, CURVES } from '../ecdsa.js';
import { HsmError } from '../errors.js';
import { pointToKey } from '../x509/public-key.js';
import {
  Attribute,
  type Cryptoki,
  EC_KEY_TYPE,
  ECDSA,
  type Handle,
  ObjectClass,
  release,
} from './cryptoki.js';
import type { Library } from './library.js';

/** How many objects that share a `CKA_ID` are tried. */
const MAX_KEYS_PER_ID = 16;
/** Twice the size of a P-521 coordinate. */
const MAX_SIGNATURE_BYTES = 132;
/** `CKS_RO_USER_FUNCTIONS` and `CKS_RW_USER_FUNCTIONS` */
const LOGGED_IN_STATES = [1, 3];

/** One logged-in session. Its handles, of objects too, mean nothing once it is lost. */
export class Session {
  readonly api: Cryptoki;
  readonly handle: Handle;
  /** The private keys that have signed, by their public keys. */
  readonly signers = new WeakMap<KeyObject, Handle>();
  readonly #library: Library;
  readonly #epoch: number;

  constructor(library: Library, label: string, pin: string) {
    this.handle = library.logIn(label, pin);
    this.api = library.api;
    this.#library = library;
    this.#epoch = library.epoch;
  }

  /** After a reset of the library, the same numbers may stand for another node's session and keys. */
  get isCurrent(): boolean {
    return this.#epoch === this.#library.epoch;
  }

  /** A session that was logged out finds no private key, and no call says why. */
  checkLoggedIn(): void {
    if (LOGGED_IN_STATES.includes(this.api.C_GetSessionInfo(this.handle).state)) return;
    throw new HsmError("pkcs11: the token has logged its user out: check the HSM's own log");
  }

  find(type: keyof typeof ObjectClass, id: Buffer): Handle[] {
    this.api.C_FindObjectsInit(this.handle, [
      { type: Attribute.class, value: ObjectClass[type] },
      { type: Attribute.keyType, value: EC_KEY_TYPE },
      { type: Attribute.id, value: id },
    ]);
    try {
      return this.api.C_FindObjects(this.handle, MAX_KEYS_PER_ID);
    } finally {
      release(() => this.api.C_FindObjectsFinal(this.handle));
    }
  }

  /** Undefined for a curve that Fabric does not use. */
  publicKey(object: Handle): KeyObject | undefined {
    const template = [{ type: Attribute.ecParams }, { type: Attribute.ecPoint }];
    const [parameters, point] = this.api.C_GetAttributeValue(this.handle, object, template);
    const curve = CURVES.find(({ oid }) => parameters?.value.equals(der.oid(oid)));
    return curve && point && pointToKey(curve, barePoint(point.value, curve));
  }

  /** Returns `r` and `s`, side by side. */
  sign(object: Handle, digest: Buffer): Buffer {
    this.api.C_SignInit(this.handle, ECDSA, object);
    return this.api.C_Sign(this.handle, digest, Buffer.alloc(MAX_SIGNATURE_BYTES));
  }

  close(): void {
    if (this.isCurrent) release(() => this.api.C_CloseSession(this.handle));
  }
}

/**
 * The standard wraps a point in an OCTET STRING. Some tokens give it bare, and openCryptoki with a
 * stray byte after it. All three start with the same byte, so only the length tells them apart.
 */
export function barePoint(value: Buffer, { bytes }: Curve): Buffer {
  const size = 1 + 2 * bytes;
  if (value.length <= size + 1) return value.subarray(0, size);
  return new DerReader(value, 'EC point').content(Tag.octetString);
}
