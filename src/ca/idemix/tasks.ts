// The issuer's arithmetic. Only a worker thread loads this file, and with it the curve.
import { createPublicKey, randomBytes } from 'node:crypto';
import { CryptoError } from '../../crypto/errors.js';
import { ATTRIBUTE_NAMES } from '../../crypto/idemix/attributes.js';
import { issueCredential, verifyCredentialRequest } from '../../crypto/idemix/credential.js';
import { readJoinedG1 } from '../../crypto/idemix/input.js';
import {
  checkIssuerSecret,
  generateIssuerKey,
  type Issuer,
  readIssuer,
} from '../../crypto/idemix/issuer-key.js';
import {
  generateRevocationKey,
  parseRevocationPublicKey,
} from '../../crypto/idemix/revocation-key.js';
import { createRevocationInfo } from '../../crypto/idemix/revocation.js';
import { verifySignature } from '../../crypto/idemix/signature.js';
import { parsePrivateKey } from '../../crypto/keys.js';
import { CredRequest } from '../../wire/pb/idemix.js';
import {
  attributeValues,
  type CredentialAttributes,
  type CredentialRequest,
  type IdemixToken,
} from '../protocol/idemix.js';
import type { IssuerKeys } from './key-files.js';

/** Fabric CA gives the verifier these places, which matter only to a proof with commitments. */
const COMMITMENTS = { eid: 0, rh: 3 };

/** What is wrong with the input, if anything. */
type Problem = string | undefined;

export function createTasks(): IssuerTasks {
  return new IssuerTasks();
}

/** All but the first two take keys in which `keysProblem` has found nothing wrong. */
export class IssuerTasks {
  /** One for each CA of the server. */
  readonly #issuers = new Map<string, Issuer>();

  generateKeys(): IssuerKeys {
    const { privateKey, publicKey } = generateRevocationKey();
    const revocation = { revocationPrivateKey: privateKey, revocationPublicKey: publicKey };
    return { ...generateIssuerKey(ATTRIBUTE_NAMES, randomBytes), ...revocation };
  }

  keysProblem(keys: IssuerKeys): Problem {
    const checkIssuerKey = (): void => {
      const issuer = this.#issuer(keys.publicKey);
      if (issuer.attributeNames.join() !== ATTRIBUTE_NAMES.join())
        throw new CryptoError(`its attributes are not ${ATTRIBUTE_NAMES.join(', ')}`);
      checkIssuerSecret(issuer, keys.secretKey);
    };
    const checkRevocationKey = (): void => {
      const own = createPublicKey(parsePrivateKey(keys.revocationPrivateKey));
      if (!own.equals(parseRevocationPublicKey(keys.revocationPublicKey)))
        throw new CryptoError('the two files are not a pair');
    };
    return (
      problemOf('Issuer public key check failed', checkIssuerKey) ??
      problemOf('Failed to load revocation key', checkRevocationKey)
    );
  }

  requestProblem(publicKey: Buffer, request: CredentialRequest): Problem {
    return problemOf('Invalid Idemix credential request', () =>
      verifyCredentialRequest(this.#issuer(publicKey), CredRequest.encode(request)),
    );
  }

  issue(keys: IssuerKeys, request: CredentialRequest, attributes: CredentialAttributes): Buffer {
    const [issuer, values] = [this.#issuer(keys.publicKey), attributeValues(attributes)];
    return issueCredential(
      issuer,
      keys.secretKey,
      CredRequest.encode(request),
      values,
      randomBytes,
    );
  }

  revocationInfo(privateKey: Buffer, epoch: number): Buffer {
    return createRevocationInfo(parsePrivateKey(privateKey), BigInt(epoch));
  }

  tokenProblem(publicKey: Buffer, { id, proof }: IdemixToken, message: Buffer): Problem {
    const disclosure = ATTRIBUTE_NAMES.map((name) => (name === 'EnrollmentID' ? id : undefined));
    const statement = { disclosure, message, commitments: COMMITMENTS };
    return problemOf('Failed to verify the token', () => {
      const { pseudonym } = verifySignature(this.#issuer(publicKey), proof, statement);
      // Fabric CA takes it, though it shows that the holder's secret is zero.
      if (readJoinedG1(pseudonym, 'its pseudonym').is0())
        throw new CryptoError('its pseudonym is not a point of the curve');
    });
  }

  #issuer(publicKey: Buffer): Issuer {
    const name = publicKey.toString('base64');
    const issuer = this.#issuers.get(name) ?? readIssuer(publicKey);
    this.#issuers.set(name, issuer);
    return issuer;
  }
}

function problemOf(context: string, check: () => unknown): Problem {
  try {
    check();
    return undefined;
  } catch (error) {
    if (error instanceof CryptoError) return `${context}: ${error.message}`;
    throw error;
  }
}
