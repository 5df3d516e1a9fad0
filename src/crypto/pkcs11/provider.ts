import { type KeyObject, verify } from 'node:crypto';
import { toUnsigned } from '../der-reader.js';
import * as der from '../der-writer.js';
import { type Curve, curveOf, CURVES, toLowS } from '../ecdsa.js';
import { CryptoError, HsmError } from '../errors.js';
import { digest, type HashName, providerHash } from '../hash.js';
import { keyIdentifier } from '../keys.js';
import type {
  CryptoProvider,
  Derivation,
  Key,
  KeyAlgorithm,
  KeyFormat,
  KeyOptions,
} from '../provider.js';
import { SoftwareProvider } from '../software/provider.js';
import type { Handle } from './cryptoki.js';
import { generateKeyPair } from './generate.js';
import type { Pkcs11Options } from './options.js';
import type { Session } from './session.js';
import { Token } from './token.js';

/** Where a private key is in the token. */
interface Location {
  readonly id: Buffer;
  readonly publicKey: KeyObject;
  readonly curve: Curve;
}

/**
 * Fabric's `PKCS11` provider: ECDSA keys that are made and used in a token, and never leave it.
 * All else is done in software, with ephemeral keys, so that no key is ever written to a file.
 */
export class Pkcs11Provider implements CryptoProvider {
  readonly #locations = new WeakMap<Key, Location>();
  readonly #software: SoftwareProvider;
  readonly #token: Token;
  readonly #options: Pkcs11Options;
  readonly #hash: HashName;
  readonly #security: number;

  constructor(options: Pkcs11Options) {
    const family = options.hash || 'SHA2';
    const security = options.security || 256;
    this.#hash = providerHash('PKCS11', family, security);
    this.#security = security;
    this.#options = options;
    this.#software = new SoftwareProvider({ hash: family, security });
    this.#token = new Token(options);
  }

  generateKey(algorithm: KeyAlgorithm, options?: KeyOptions): Key {
    const name = algorithm === 'ecdsa' ? `p${String(this.#security)}` : algorithm;
    const curve = CURVES.find(({ bytes }) => name === `p${String(8 * bytes)}`);
    if (!curve) {
      return this.#software.generateKey(algorithm, inMemory(`an ${algorithm} key`, options));
    }
    const { altId, immutable = false } = this.#options;
    const ephemeral = options?.ephemeral ?? false;
    return this.#token.use('generate a key pair', (session) => {
      const alternative = altId && !ephemeral ? Buffer.from(altId) : undefined;
      // Fabric takes the first key with an ID, so a second must not be given the same.
      const isFree = alternative && session.find('private', alternative).length === 0;
      const id = isFree ? alternative : undefined;
      const publicKey = generateKeyPair(session, { curve, ephemeral, immutable, id });
      return this.#adopt({ id: id ?? keyIdentifier(publicKey), publicKey, curve });
    });
  }

  importKey(format: KeyFormat, material: Buffer, options?: KeyOptions): Key {
    return this.#software.importKey(format, material, inMemory('an imported key', options));
  }

  async deriveKey(key: Key, derivation: Derivation, options?: KeyOptions): Promise<Key> {
    if (this.#locations.has(key)) throw new CryptoError('a key in an HSM cannot be derived from');
    return this.#software.deriveKey(key, derivation, inMemory('a derived key', options));
  }

  getKey(ski: Buffer): Key | undefined {
    return this.#token.use('find a key', (session) => {
      session.checkLoggedIn();
      for (const id of this.#idsOf(ski)) {
        const publicKey = session
          .find('public', id)
          .map((object) => session.publicKey(object))
          .find((candidate) => candidate && keyIdentifier(candidate).equals(ski));
        const curve = publicKey && curveOf(publicKey);
        if (!curve) continue;
        const isPair = session.find('private', id).length > 0;
        return isPair ? this.#adopt({ id, publicKey, curve }) : { ski, type: 'public', publicKey };
      }
      return undefined;
    });
  }

  hash(message: Buffer, hash?: HashName): Buffer {
    return this.#software.hash(message, hash);
  }

  sign(key: Key, message: Buffer, hash = this.#hash): Buffer {
    const location = this.#locations.get(key);
    if (!location) return this.#software.sign(key, message, hash);
    return this.#token.use('sign', (session) => signInToken(session, location, message, hash));
  }

  verify(key: Key, message: Buffer, signature: Buffer, hash?: HashName): boolean {
    return this.#software.verify(key, message, signature, hash);
  }

  encrypt(key: Key, plaintext: Buffer): Buffer {
    return this.#software.encrypt(key, plaintext);
  }

  decrypt(key: Key, ciphertext: Buffer): Buffer {
    return this.#software.decrypt(key, ciphertext);
  }

  close(): void {
    this.#token.close();
  }

  /** The `CKA_ID` that Fabric would look for, and then the one that it gives to new keys. */
  #idsOf(ski: Buffer): Buffer[] {
    const { keyIds = [], altId } = this.#options;
    const hex = ski.toString('hex');
    const id = keyIds.findLast((entry) => entry.ski.toLowerCase() === hex)?.id ?? altId;
    return id ? [Buffer.from(id), ski] : [ski];
  }

  #adopt(location: Location): Key {
    const { publicKey } = location;
    const key = { ski: keyIdentifier(publicKey), type: 'private', publicKey } as const;
    this.#locations.set(key, location);
    return key;
  }
}

/**
 * Each signature is verified before it leaves. Only its ID ties a private key to its public half,
 * and a token that has restarted may give a remembered handle to another key.
 */
function signInToken(
  session: Session,
  location: Location,
  message: Buffer,
  hash: HashName,
): Buffer {
  const { id, publicKey, curve } = location;
  // ECDSA cuts a long digest to the curve's size, but not every token does so itself.
  const hashed = digest(hash, message).subarray(0, curve.bytes);
  const known = session.signers.get(publicKey);
  const objects: Handle[] = known ? [known] : session.find('private', id);
  for (const object of objects) {
    const signature = toDer(session.sign(object, hashed));
    if (!verify(hash, message, publicKey, signature)) continue;
    session.signers.set(publicKey, object);
    return toLowS(signature, curve);
  }
  const problem = objects.length > 0 ? 'does not belong to its public key' : 'is not in the token';
  throw new HsmError(
    `pkcs11: the private key with ID ${id.toString('hex')} ${problem}: ` +
      'restore the key pair, or enrol again',
  );
}

function toDer(scalars: Buffer): Buffer {
  const half = scalars.length >> 1;
  const [r, s] = [scalars.subarray(0, half), scalars.subarray(half)];
  return der.sequence(der.integer(toUnsigned(r)), der.integer(toUnsigned(s)));
}

function inMemory(what: string, options: KeyOptions | undefined): KeyOptions {
  if (options?.ephemeral) return options;
  throw new CryptoError(
    `the PKCS11 provider cannot keep ${what}, but only ECDSA keys that the token generates: ` +
      'choose ECDSA, or set BCCSP.Default to SW',
  );
}
