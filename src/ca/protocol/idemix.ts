// What a CA and its clients agree on for Idemix, apart from the arithmetic.
import { sha256 } from '../../wire/bytes.js';
import { type SignedRequest, signedParts } from './token.js';

/** FP256BN, by Fabric CA's name for it. */
export const CURVE = 'amcl.Fp256bn';

/** The `Role` attribute of the two kinds of credential that an Idemix MSP takes. */
export const Role = { member: 1, admin: 2 } as const;

/** What a credential certifies, as the `Attrs` of an answer spell it. */
export interface CredentialAttributes {
  readonly OU: string;
  readonly Role: number;
  readonly EnrollmentID: string;
  readonly RevocationHandle: string;
}

/** A `CredRequest` of protos/idemix.proto. */
export interface CredentialRequest {
  readonly nym?: { readonly x: Buffer; readonly y: Buffer };
  readonly issuerNonce: Buffer;
  readonly proofC: Buffer;
  readonly proofS: Buffer;
}

/** The proof shows the enrolment ID, and hides the other attributes. */
export interface IdemixToken {
  readonly id: string;
  readonly proof: Buffer;
}

/** Fabric CA takes no ID with a dot. A proof has none, so the last dot ends the ID. */
const TOKEN = /^idemix\.1\.(.+)\.([A-Za-z\d+/]+={0,2})$/s;

export const isIdemixToken = (header: string): boolean => header.startsWith('idemix.');

/** A header is text in which each character is one byte, and the ID travels in UTF-8. */
export function formatIdemixToken({ id, proof }: IdemixToken): string {
  return `idemix.1.${Buffer.from(id).toString('latin1')}.${proof.toString('base64')}`;
}

export function parseIdemixToken(header: string): IdemixToken | undefined {
  const [, id, proof] = TOKEN.exec(header) ?? [];
  if (id === undefined || proof === undefined) return undefined;
  return { id: Buffer.from(id, 'latin1').toString(), proof: Buffer.from(proof, 'base64') };
}

/** What a token's proof signs. */
export function idemixTokenDigest(request: SignedRequest): Buffer {
  return sha256(Buffer.from(signedParts(request)));
}

/** In the order of the issuer key's attributes. */
export function attributeValues(of: CredentialAttributes): (string | bigint)[] {
  return [of.OU, BigInt(of.Role), of.EnrollmentID, of.RevocationHandle];
}
