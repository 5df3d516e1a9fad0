// What Fabric's Idemix library made and judged. test/fixtures/README.md describes the file.
import { readFileSync } from 'node:fs';

type Bytes<Name extends string> = Record<Name, Buffer>;
type Verdicts = Bytes<'accepted' | 'refused'>;
type SignatureType = 'standard' | 'eidNym' | 'eidNymRhNym';

interface Vectors {
  fabric: Bytes<
    | 'issuerSecretKey'
    | 'issuerPublicKey'
    | 'hashWithUnknownField'
    | 'revocationKey'
    | 'revocationPublicKey'
    | 'revocationInfo'
    | 'secret'
    | 'request'
    | 'credential'
    | 'pseudonym'
    | 'blinding'
    | 'nymSignature'
    | 'token'
    | SignatureType
  >;
  acceptedDigests: Bytes<'issuer' | 'request' | 'credential' | 'nymSignature' | SignatureType>;
  vanishing: {
    issuer: Verdicts;
    request: Verdicts;
    nymSignature: Verdicts;
    signature: Verdicts & Bytes<'issuer'>;
    unmasked: Buffer;
  };
}

export const VECTORS = JSON.parse(
  readFileSync(new URL('../fixtures/idemix.json', import.meta.url), 'utf8'),
  (_, value: unknown) => (typeof value === 'string' ? Buffer.from(value, 'base64') : value),
) as Vectors;

export const ATTRIBUTES = ['sales', 1n, 'alice', '7'];
export const MESSAGE = Buffer.from('message');
/** How an MSP verifies an identity's proof. */
export const AS_MSP = { disclosure: ['sales', 1n, undefined, undefined], message: Buffer.alloc(0) };
export const WITH_NYMS = { ...AS_MSP, commitments: { eid: 2, rh: 3 } };
