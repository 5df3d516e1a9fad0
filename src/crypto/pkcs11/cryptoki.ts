// The part of PKCS #11 that is used, as the `pkcs11js` addon offers it. Its own types are not
// imported, since npm removes an optional package that does not compile, and ledgerd must still build.
import { messageOf } from '../../wire/errors.js';
import { HsmError } from '../errors.js';

export type Handle = Buffer;
export type Template = readonly {
  readonly type: number;
  readonly value?: number | boolean | string | Buffer;
}[];
interface Mechanism {
  readonly mechanism: number;
}

export interface Cryptoki {
  load(path: string): void;
  C_Initialize(options: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Handle[];
  C_GetTokenInfo(slot: Handle): { label: string };
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_CloseSession(session: Handle): void;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_GetSessionInfo(session: Handle): { state: number };
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, limit: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value: Buffer }[];
  C_SetAttributeValue(session: Handle, object: Handle, template: Template): void;
  C_CopyObject(session: Handle, object: Handle, template: Template): Handle;
  C_DestroyObject(session: Handle, object: Handle): void;
  C_GenerateKeyPair(
    session: Handle,
    mechanism: Mechanism,
    publicTemplate: Template,
    privateTemplate: Template,
  ): { publicKey: Handle; privateKey: Handle };
  C_SignInit(session: Handle, mechanism: Mechanism, key: Handle): void;
  C_Sign(session: Handle, digest: Buffer, output: Buffer): Buffer;
}

export const Attribute = {
  class: 0x0,
  token: 0x1,
  private: 0x2,
  label: 0x3,
  keyType: 0x100,
  id: 0x102,
  sensitive: 0x103,
  sign: 0x108,
  verify: 0x10a,
  extractable: 0x162,
  modifiable: 0x170,
  ecParams: 0x180,
  ecPoint: 0x181,
} as const;

export const ObjectClass = { public: 2, private: 3 } as const;
export const EC_KEY_TYPE = 3;
export const EC_KEY_PAIR_GEN: Mechanism = { mechanism: 0x1040 };
export const ECDSA: Mechanism = { mechanism: 0x1041 };

/** The name of the return value that a call failed with, such as `CKR_PIN_INCORRECT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof HsmError ? undefined : /^CKR_\w+/.exec(messageOf(error))?.[0];
}

/** Makes a call that may fail with `code` because what it would do is done. */
export function unlessAlready(code: string, call: () => void): void {
  try {
    call();
  } catch (error) {
    if (codeOf(error) !== code) throw error;
  }
}

/** Gives something back to a token that may be gone, in which case it is given back already. */
export function release(call: () => void): void {
  try {
    call();
  } catch (error) {
    if (error instanceof TypeError) throw error;
  }
}
