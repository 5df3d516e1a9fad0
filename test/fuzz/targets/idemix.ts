// Idemix's keys and proofs. Each input costs arithmetic, so these get few.
import { CryptoError } from '../../../src/crypto/errors.js';
import {
  verifyCredential,
  verifyCredentialRequest,
} from '../../../src/crypto/idemix/credential.js';
import { readIssuer } from '../../../src/crypto/idemix/issuer-key.js';
import { verifyPseudonymSignature } from '../../../src/crypto/idemix/pseudonym.js';
import { parseRevocationPublicKey } from '../../../src/crypto/idemix/revocation-key.js';
import { verifySignature } from '../../../src/crypto/idemix/signature.js';
import { ATTRIBUTES, MESSAGE, VECTORS, WITH_NYMS } from '../../support/idemix-vectors.js';
import type { Target } from '../run.js';

const { fabric } = VECTORS;
const issuer = readIssuer(fabric.issuerPublicKey);

function target(seed: Buffer, parse: (input: Buffer) => unknown): Target {
  return { seeds: [seed], parse, refusals: [CryptoError], share: 0.2 };
}

export const IDEMIX: Record<string, Target> = {
  'Idemix issuer key': target(fabric.issuerPublicKey, readIssuer),
  'Idemix revocation key': target(fabric.revocationPublicKey, parseRevocationPublicKey),
  'Idemix credential request': target(fabric.request, (input) => {
    verifyCredentialRequest(issuer, input);
  }),
  'Idemix credential': target(fabric.credential, (input) => {
    verifyCredential(issuer, fabric.secret, input, ATTRIBUTES);
  }),
  'Idemix signature': target(fabric.eidNymRhNym, (input) =>
    verifySignature(issuer, input, WITH_NYMS),
  ),
  'Idemix pseudonym signature': target(fabric.nymSignature, (input) => {
    verifyPseudonymSignature(issuer, fabric.pseudonym, MESSAGE, input);
  }),
};
