// All the Idemix arithmetic that an MSP needs. It is loaded by name, and only types may be imported
// from it: a node without an Idemix MSP must not load the curve.
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { EMPTY } from '../../wire/bytes.js';
import { CredentialRevocationInformation, type SignerConfig } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import { verifyCredential } from '../idemix/credential.js';
import { FIELD_BYTES } from '../idemix/curve/fields.js';
import { g1FromCoordinates, g1ToCoordinates } from '../idemix/curve/encoding.js';
import { readMessage } from '../idemix/input.js';
import { type Issuer, readIssuer } from '../idemix/issuer-key.js';
import {
  createPseudonym,
  type Pseudonym,
  signAsPseudonym,
  verifyPseudonymSignature,
} from '../idemix/pseudonym.js';
import { checkRevocationAlgorithm } from '../idemix/revocation.js';
import { signWithCredential, verifySignature } from '../idemix/signature.js';

/** Each holds tables of its bases, once it has been used. */
const MAX_CACHED_ISSUERS = 32;

/** A result, or the reason why the input is bad. */
export type Outcome<T> = T | string;

/** The two attributes that an identity discloses. */
export interface Disclosed {
  readonly unit: string;
  readonly role: bigint;
}

/** A fresh pseudonym, and the proof that its holder has a credential. */
export interface Presentation {
  readonly pseudonym: Pseudonym;
  readonly proof: Buffer;
}

export type { IdemixTasks };

export function createTasks(): IdemixTasks {
  return new IdemixTasks();
}

/** An issuer is named by its public key, as it is configured. */
class IdemixTasks {
  readonly #issuers = new LRUCache<string, Issuer>({ max: MAX_CACHED_ISSUERS });

  describeIssuer(issuerKey: Buffer): Outcome<Pick<Issuer, 'attributeNames' | 'hash'>> {
    return outcomeOf(() => {
      const { attributeNames, hash } = this.#issuer(issuerKey);
      return { attributeNames, hash };
    });
  }

  /** Its two coordinates, joined, as Fabric writes them back. Undefined for a wrong length. */
  canonicalPseudonym(joined: Buffer): Buffer | undefined {
    const [x, y] = [joined.subarray(0, FIELD_BYTES), joined.subarray(FIELD_BYTES)];
    const point = g1FromCoordinates({ x, y });
    const written = point && g1ToCoordinates(point);
    return written && Buffer.concat([written.x, written.y]);
  }

  checkProof(issuerKey: Buffer, proof: Buffer, { unit, role }: Disclosed): Outcome<true> {
    return outcomeOf(() => {
      const disclosure = [unit, role, undefined, undefined];
      verifySignature(this.#issuer(issuerKey), proof, { disclosure, message: EMPTY });
      return true;
    });
  }

  checkSignature(
    issuerKey: Buffer,
    pseudonym: Buffer,
    message: Buffer,
    signature: Buffer,
  ): Outcome<true> {
    return outcomeOf(() => {
      verifyPseudonymSignature(this.#issuer(issuerKey), pseudonym, message, signature);
      return true;
    });
  }

  /** Whether Fabric could sign with it, even if nobody would accept the proof. */
  checkSigner(issuerKey: Buffer, signer: SignerConfig, role: bigint): Outcome<true> {
    return outcomeOf(() => {
      checkSigner(this.#issuer(issuerKey), signer, role);
      return true;
    });
  }

  present(issuerKey: Buffer, signer: SignerConfig, role: bigint): Outcome<Presentation> {
    return outcomeOf(() => {
      const issuer = this.#issuer(issuerKey);
      checkSigner(issuer, signer, role);
      const pseudonym = createPseudonym(issuer, signer.sk, randomBytes);
      const terms = {
        credential: signer.cred,
        pseudonym,
        revocationInfo: signer.credentialRevocationInformation,
        disclosed: [true, true, false, false],
        message: EMPTY,
      };
      return { pseudonym, proof: signWithCredential(issuer, terms, randomBytes) };
    });
  }

  sign(issuerKey: Buffer, pseudonym: Pseudonym, message: Buffer): Buffer {
    return signAsPseudonym(this.#issuer(issuerKey), pseudonym, message, randomBytes);
  }

  #issuer(issuerKey: Buffer): Issuer {
    const name = issuerKey.toString('latin1');
    const issuer = this.#issuers.get(name) ?? readIssuer(issuerKey);
    this.#issuers.set(name, issuer);
    return issuer;
  }
}

function checkSigner(issuer: Issuer, signer: SignerConfig, role: bigint): void {
  const { sk, cred, organizationalUnitIdentifier: unit, enrollmentId } = signer;
  if (sk.length !== FIELD_BYTES) {
    throw new CryptoError(`its secret key has ${sk.length} bytes, not ${FIELD_BYTES}`);
  }
  verifyCredential(issuer, sk, cred, [unit, role, enrollmentId, undefined]);
  const info = readMessage(CredentialRevocationInformation, signer.credentialRevocationInformation);
  checkRevocationAlgorithm(info.revocationAlg);
}

function outcomeOf<T>(step: () => T): Outcome<T> {
  try {
    return step();
  } catch (error) {
    if (error instanceof CryptoError) return error.message;
    throw error;
  }
}
