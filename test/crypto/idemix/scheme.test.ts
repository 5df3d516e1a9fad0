import { createHash, randomBytes, verify } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { CryptoError } from '../../../src/crypto/errors.js';
import { ATTRIBUTE_NAMES } from '../../../src/crypto/idemix/attributes.js';
import {
  generateSecret,
  issueCredential,
  requestCredential,
  verifyCredential,
  verifyCredentialRequest,
} from '../../../src/crypto/idemix/credential.js';
import { ORDER } from '../../../src/crypto/idemix/curve/fields.js';
import {
  checkIssuerSecret,
  generateIssuerKey,
  readIssuer,
} from '../../../src/crypto/idemix/issuer-key.js';
import {
  createPseudonym,
  signAsPseudonym,
  verifyPseudonymSignature,
} from '../../../src/crypto/idemix/pseudonym.js';
import {
  generateRevocationKey,
  parseRevocationPublicKey,
} from '../../../src/crypto/idemix/revocation-key.js';
import { createRevocationInfo } from '../../../src/crypto/idemix/revocation.js';
import {
  type Presentation,
  signWithCredential,
  verifySignature,
} from '../../../src/crypto/idemix/signature.js';
import { generatePrivateKey, parsePrivateKey, publicKeyInfo } from '../../../src/crypto/keys.js';
import { encodePem } from '../../../src/crypto/pem.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import type { Codec, Init } from '../../../src/wire/codec.js';
import {
  Credential,
  CredentialRevocationInformation,
  CredRequest,
  IssuerPublicKey,
  NymSignature,
  Signature,
} from '../../../src/wire/pb/idemix.js';
import { AS_MSP, ATTRIBUTES, MESSAGE, VECTORS, WITH_NYMS } from '../../support/idemix-vectors.js';

const { fabric, vanishing } = VECTORS;
const issuer = readIssuer(fabric.issuerPublicKey);
const presentation: Presentation = {
  credential: fabric.credential,
  pseudonym: { publicKey: fabric.pseudonym, secret: fabric.secret, blinding: fabric.blinding },
  revocationInfo: fabric.revocationInfo,
  disclosed: [true, true, false, false],
  message: EMPTY,
};
const GENERATOR = { x: Buffer.alloc(32).fill(1, 31), y: Buffer.alloc(32).fill(2, 31) };
const OFF_CURVE = { x: Buffer.alloc(32), y: Buffer.alloc(32) };

const present = (changes: Partial<Presentation>) =>
  signWithCredential(issuer, { ...presentation, ...changes }, randomBytes);
const checkRequest = (bytes: Buffer) => {
  verifyCredentialRequest(issuer, bytes);
};
const checkCredential = (bytes: Buffer) => {
  verifyCredential(issuer, fabric.secret, bytes, [undefined, undefined, undefined, undefined]);
};
const checkNymSignature = (bytes: Buffer, nym = fabric.pseudonym, message = MESSAGE) => {
  verifyPseudonymSignature(issuer, nym, message, bytes);
};
const checkProof = (bytes: Buffer) => verifySignature(issuer, bytes, AS_MSP);
const checkWithNyms = (bytes: Buffer) => verifySignature(issuer, bytes, WITH_NYMS);

function passes(check: (bytes: Buffer) => unknown, bytes: Buffer): boolean {
  try {
    check(bytes);
    return true;
  } catch (error) {
    if (error instanceof CryptoError) return false;
    throw error;
  }
}

function edited<T>(codec: Codec<T>, bytes: Buffer, changes: Init<T>): Buffer {
  return codec.encode({ ...codec.decode(bytes), ...changes });
}

/** Every way to change one field, at any depth. A point of G1 is also swapped for another. */
function* changesOf(value: unknown, path = ''): Generator<[path: string, changed: unknown]> {
  if (Buffer.isBuffer(value)) {
    yield [path, Buffer.concat([value.subarray(0, -1), Buffer.of((value.at(-1) ?? 0) ^ 1)])];
  } else if (typeof value === 'bigint') yield [path, value + 1n];
  else if (typeof value === 'number') yield [path, value + 1];
  else if (typeof value === 'string') yield [path, `${value}x`];
  else if (typeof value === 'object' && value !== null) {
    if ('x' in value) yield [path, GENERATOR];
    for (const [key, field] of Object.entries(value)) {
      for (const [at, changed] of changesOf(field, path === '' ? key : `${path}.${key}`)) {
        yield [at, Object.assign(Array.isArray(value) ? [] : {}, value, { [key]: changed })];
      }
    }
  }
}

/** The fields that can be changed without failing `check`. */
function unchecked<T>(codec: Codec<T>, bytes: Buffer, check: (bytes: Buffer) => unknown): string[] {
  check(bytes);
  const changes = [...changesOf(codec.decode(bytes))];
  const reached = new Set(changes.map(([path]) => path.split('.')[0]));
  expect([...reached]).toEqual(expect.arrayContaining(codec.fields().map((it) => it.property)));
  return changes
    .filter(([, changed]) => passes(check, codec.encode(changed as Init<T>)))
    .map(([path]) => path);
}

describe('with Fabric', () => {
  test('its issuer key is read, and gets the same hash', () => {
    expect(issuer.attributeNames).toEqual(ATTRIBUTE_NAMES);
    expect(issuer.hash).toEqual(IssuerPublicKey.decode(fabric.issuerPublicKey).hash);
    checkIssuerSecret(issuer, fabric.issuerSecretKey);
    expect(() => {
      checkIssuerSecret(issuer, fabric.secret);
    }).toThrow('does not belong');
  });

  test('its signatures of all three types verify, but an MSP takes only the standard one', () => {
    for (const type of ['standard', 'eidNym', 'eidNymRhNym'] as const) {
      expect(checkWithNyms(fabric[type]).pseudonym).toEqual(fabric.pseudonym);
      expect(passes(checkProof, fabric[type])).toBe(type === 'standard');
    }
  });

  test("its token for a CA verifies, for its holder's name and message only", () => {
    const as = (name: string, message: Buffer) => (bytes: Buffer) =>
      verifySignature(issuer, bytes, {
        disclosure: [undefined, undefined, name, undefined],
        message,
        commitments: { eid: 0, rh: 3 },
      });
    expect(passes(as('alice', MESSAGE), fabric.token)).toBe(true);
    expect(passes(as('bob', MESSAGE), fabric.token)).toBe(false);
    expect(passes(as('alice', EMPTY), fabric.token)).toBe(false);
  });

  test('its key issues a credential for its request, and that credential signs', () => {
    const { issuerSecretKey: key, request } = fabric;
    const credential = issueCredential(issuer, key, request, ['sales', 1n, '', 0n], randomBytes);
    expect(checkProof(present({ credential })).pseudonym).toEqual(fabric.pseudonym);
  });

  test('fixed randomness gives the very bytes that it accepted', () => {
    let draws = 0;
    const random = (outputLength: number) =>
      createHash('shake256', { outputLength }).update(String(draws++)).digest();
    const { secretKey, publicKey } = generateIssuerKey(ATTRIBUTE_NAMES, random);
    const ours = readIssuer(publicKey);
    const secret = generateSecret(random);
    const request = requestCredential(ours, secret, generateSecret(random), random);
    const credential = issueCredential(ours, secretKey, request, ATTRIBUTES, random);
    const pseudonym = createPseudonym(ours, secret, random);
    const nymSignature = signAsPseudonym(ours, pseudonym, MESSAGE, random);
    const [standard, eidNym, eidNymRhNym] = [undefined, { eid: 2 }, { eid: 2, rh: 3 }].map(
      (commitTo) =>
        signWithCredential(ours, { ...presentation, credential, pseudonym, commitTo }, random),
    );
    const made = { request, credential, nymSignature, standard, eidNym, eidNymRhNym };
    const digests = Object.entries({ issuer: publicKey, ...made }).map(([name, bytes]) => [
      name,
      sha256(bytes),
    ]);
    expect(Object.fromEntries(digests)).toEqual(VECTORS.acceptedDigests);
    expect(() => verifySignature(issuer, standard, AS_MSP)).toThrow('proof is invalid');
  });
});

describe('changing any one field', () => {
  test('fails a request, a credential and a pseudonym signature', () => {
    expect(unchecked(CredRequest, fabric.request, checkRequest)).toEqual([]);
    expect(unchecked(Credential, fabric.credential, checkCredential)).toEqual([]);
    expect(unchecked(NymSignature, fabric.nymSignature, checkNymSignature)).toEqual([]);
  });

  test('fails a signature, but for the revocation data that Fabric ignores', () => {
    expect(unchecked(Signature, fabric.eidNymRhNym, checkWithNyms)).toEqual([
      ...['xa', 'xb', 'ya', 'yb'].map((part) => `revocationEpochPk.${part}`),
      'revocationPkSig',
      'epoch',
      'nonRevocationProof.nonRevocationProof',
    ]);
  });

  test("fails an issuer's key or makes it another issuer's, but for its recomputed hash", () => {
    const checkSame = (bytes: Buffer) => {
      const { hash } = readIssuer(bytes);
      const { w, barG1, barG2, proofC, proofS } = IssuerPublicKey.decode(bytes);
      expect(IssuerPublicKey.decode(fabric.issuerPublicKey)).toMatchObject({
        w,
        barG1,
        barG2,
        proofC,
        proofS,
      });
      if (!hash.equals(issuer.hash)) throw new CryptoError('another issuer');
    };
    expect(unchecked(IssuerPublicKey, fabric.issuerPublicKey, checkSame)).toEqual(['hash']);
  });
});

describe('a proof fails', () => {
  test.each([
    ['unit', ['legal', 1n, undefined, undefined], 'proof is invalid'],
    ['role', ['sales', 2n, undefined, undefined], 'proof is invalid'],
    ['disclosure', ['sales', 1n, 'alice', undefined], 'hides 2 attributes instead of 1'],
    ['number of attributes', ['sales', 1n], 'certifies 4 attributes, not 2'],
  ])('for another %s', (_, disclosure, reason) => {
    expect(() => verifySignature(issuer, fabric.standard, { ...AS_MSP, disclosure })).toThrow(
      reason,
    );
  });

  test('for a credential that the issuer never signed, though its equations hold', () => {
    const credential = edited(Credential, fabric.credential, { a: GENERATOR });
    expect(() => checkProof(present({ credential }))).toThrow('expected structure');
  });

  test('at its first response too many, before millions of them can fill the heap', () => {
    const padded = Buffer.concat([fabric.standard, Buffer.alloc(1000, '5200', 'hex')]);
    // Whoever reads as far as the malformed end gives another reason.
    const check = () => checkProof(Buffer.concat([padded, Buffer.of(0)]));
    expect(check).toThrow(CryptoError);
    expect(check).toThrow('hides more than 4 attributes');
  });

  test("for another secret than the credential's", () => {
    const pseudonym = createPseudonym(issuer, generateSecret(randomBytes), randomBytes);
    expect(() => checkProof(present({ pseudonym }))).toThrow('proof is invalid');
    expect(() => {
      verifyCredential(issuer, pseudonym.secret, fabric.credential, ATTRIBUTES);
    }).toThrow('another secret key');
  });

  test('for another message or pseudonym', () => {
    const other = Buffer.concat([GENERATOR.x, GENERATOR.y]);
    for (const [nym, message, reason] of [
      [fabric.pseudonym, EMPTY, 'proof is invalid'],
      [other, MESSAGE, 'proof is invalid'],
      [other.subarray(1), MESSAGE, 'not 32 bytes long'],
    ] as const) {
      expect(() => {
        checkNymSignature(fabric.nymSignature, nym, message);
      }).toThrow(reason);
    }
  });

  test.each<[Init<Signature>, string]>([
    [{ aPrime: OFF_CURVE, aBar: OFF_CURVE }, 'APrime = 1'],
    [{ nonRevocationProof: undefined }, 'non_revocation_proof is missing'],
    [{ nonRevocationProof: { revocationAlg: 1 } }, 'unknown revocation algorithm 1'],
    [{ revocationEpochPk: undefined }, 'revocation_epoch_pk is missing'],
    [{ revocationEpochPk: {} }, 'revocation_epoch_pk has a coordinate that is not 32 bytes'],
    [{ bPrime: { ...GENERATOR, x: Buffer.of(1) } }, 'b_prime has a coordinate'],
    [{ eidNym: undefined }, 'eid_nym is missing'],
    [{ rhNym: {} }, 'rh_nym is missing'],
    [{ rhNym: undefined }, 'proof is invalid'],
    [{ unknownFields: Buffer.of(0) }, 'error unmarshalling idemix.Signature'],
  ])('with a reason (%#)', (changes, reason) => {
    const check = () => checkWithNyms(edited(Signature, fabric.eidNymRhNym, changes));
    expect(check).toThrow(CryptoError);
    expect(check).toThrow(reason);
  });
});

describe("odd encodings get Fabric's verdict", () => {
  const padded = (scalar: Buffer) => Buffer.concat([Buffer.alloc(40), scalar]);
  const plusOrder = (scalar: Buffer) =>
    Buffer.from(
      (BigInt(`0x${scalar.toString('hex')}`) + ORDER).toString(16).padStart(66, '0'),
      'hex',
    );

  test.each(['proofC', 'proofSSk', 'proofSRNym', 'nonce'] as const)('%s', (field) => {
    const scalar = NymSignature.decode(fabric.nymSignature)[field];
    const as = (value: Buffer) => edited(NymSignature, fabric.nymSignature, { [field]: value });
    expect(passes(checkNymSignature, as(padded(scalar)))).toBe(true);
    expect(passes(checkNymSignature, as(plusOrder(scalar)))).toBe(field !== 'proofC');
  });

  test("a signature's challenge may be padded, but must be reduced", () => {
    const { proofC } = Signature.decode(fabric.standard);
    const as = (value: Buffer) => edited(Signature, fabric.standard, { proofC: value });
    expect(passes(checkProof, as(padded(proofC)))).toBe(true);
    expect(passes(checkProof, as(plusOrder(proofC)))).toBe(false);
  });

  test('fields that are repeated, or only numbered like a response, are no responses', () => {
    const padding = Buffer.alloc(1000, '7a005001', 'hex');
    expect(passes(checkProof, Buffer.concat([fabric.standard, padding]))).toBe(true);
  });

  test('an MSP does not read the pseudonyms of attributes', () => {
    const junk = edited(Signature, fabric.standard, { eidNym: {}, rhNym: {} });
    expect([passes(checkProof, junk), passes(checkWithNyms, junk)]).toEqual([true, false]);
  });

  test("an unknown field counts towards an issuer's hash, wherever it stands", () => {
    const key = Buffer.concat([Buffer.of(0xf8, 6, 1), fabric.issuerPublicKey]);
    expect(readIssuer(key).hash).toEqual(fabric.hashWithUnknownField);
  });

  test("a commitment that is the identity is hashed as Fabric's arithmetic leaves it", () => {
    const weak = readIssuer(vanishing.signature.issuer);
    const checks = {
      issuer: readIssuer,
      request: checkRequest,
      nymSignature: (bytes: Buffer) => {
        checkNymSignature(bytes, Buffer.alloc(64));
      },
      signature: (bytes: Buffer) => verifySignature(weak, bytes, AS_MSP),
    };
    for (const [name, check] of Object.entries(checks)) {
      const { accepted, refused } = vanishing[name as keyof typeof checks];
      expect([passes(check, accepted), passes(check, refused)], name).toEqual([true, false]);
    }
    expect(passes(checkNymSignature, vanishing.unmasked)).toBe(false);
  });
});

test('two signatures with fresh pseudonyms share only the revocation data', () => {
  const [first, second] = [0, 1].map(() => {
    const pseudonym = createPseudonym(issuer, fabric.secret, randomBytes);
    return Object.entries(Signature.decode(present({ pseudonym, commitTo: { eid: 2, rh: 3 } })));
  });
  const text = (value: unknown) =>
    JSON.stringify(typeof value === 'bigint' ? Number(value) : value);
  const shared = first.filter(([, value], index) => text(value) === text(second[index][1]));
  expect(shared.map(([name]) => name)).toEqual([
    'revocationEpochPk',
    'revocationPkSig',
    'epoch',
    'nonRevocationProof',
  ]);
});

describe('bad input is refused', () => {
  const { issuerSecretKey: key, secret, request } = fabric;
  const revocationInfo = (changes: Init<CredentialRevocationInformation>) => ({
    revocationInfo: edited(CredentialRevocationInformation, fabric.revocationInfo, changes),
  });
  const keyWith = (changes: Init<IssuerPublicKey>) =>
    readIssuer(edited(IssuerPublicKey, fabric.issuerPublicKey, changes));
  const forged = edited(CredRequest, request, { nym: GENERATOR });

  test.each<[string, () => unknown]>([
    ['OU is named twice', () => generateIssuerKey(['OU', 'OU'], randomBytes)],
    ['h_sk is missing', () => readIssuer(EMPTY)],
    ['part of the public key is undefined', () => keyWith({ hAttrs: [] })],
    ['part of the public key is undefined', () => keyWith({ barG1: OFF_CURVE })],
    ['31 bytes instead of 32', () => createPseudonym(issuer, secret.subarray(1), randomBytes)],
    ['1 to 64 bytes', () => requestCredential(issuer, secret, EMPTY, randomBytes)],
    ['1 to 64 bytes', () => requestCredential(issuer, secret, Buffer.alloc(65), randomBytes)],
    ['4 attributes, not 1', () => issueCredential(issuer, key, request, ['a'], randomBytes)],
    ['proof is invalid', () => issueCredential(issuer, key, forged, ATTRIBUTES, randomBytes)],
    ['attribute 1 cannot have a pseudonym', () => present({ commitTo: { eid: 1 } })],
    ['unknown revocation algorithm 2', () => present(revocationInfo({ revocationAlg: 2 }))],
    ['epoch_pk is missing', () => present(revocationInfo({ epochPk: undefined }))],
    ['not an ECDSA key', () => createRevocationInfo(generatePrivateKey('ed25519'), 0n)],
    [
      'correct attribute value for Role',
      () => {
        verifyCredential(issuer, secret, fabric.credential, ['sales', 2n, 'alice', undefined]);
      },
    ],
  ])('%s', (reason, run) => {
    expect(run).toThrow(CryptoError);
    expect(run).toThrow(reason);
  });
});

describe('revocation', () => {
  test("its information is Fabric's, signed over the same bytes", () => {
    const ours = createRevocationInfo(parsePrivateKey(fabric.revocationKey), 1n);
    const key = parseRevocationPublicKey(fabric.revocationPublicKey);
    const unsigned = (info: Buffer) =>
      edited(CredentialRevocationInformation, info, { epochPkSig: EMPTY });
    for (const info of [ours, fabric.revocationInfo]) {
      const { epochPkSig } = CredentialRevocationInformation.decode(info);
      expect(verify('sha256', unsigned(fabric.revocationInfo), key, epochPkSig)).toBe(true);
    }
    expect(unsigned(ours)).toEqual(unsigned(fabric.revocationInfo));
  });

  test("a new key has the label, form and curve of Fabric's", () => {
    const { privateKey, publicKey } = generateRevocationKey();
    expect(privateKey.subarray(0, 38)).toEqual(fabric.revocationKey.subarray(0, 38));
    expect(publicKeyInfo(parseRevocationPublicKey(publicKey))).toEqual(
      publicKeyInfo(parsePrivateKey(privateKey)),
    );
  });

  test('a public key is ECDSA on any NIST curve, in PEM, with nothing after it', () => {
    const info = publicKeyInfo(generatePrivateKey('p256'));
    const accepts = (der: Buffer) => passes(parseRevocationPublicKey, encodePem('ANY', der));
    expect(accepts(info)).toBe(true);
    expect(accepts(Buffer.concat([info, Buffer.of(0)]))).toBe(false);
    expect(accepts(publicKeyInfo(generatePrivateKey('ed25519')))).toBe(false);
    expect(passes(parseRevocationPublicKey, info)).toBe(false);
  });
});
