import { EMPTY } from '../../wire/bytes.js';
import { IssuerPublicKey } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import { commitmentBytes, g2CommitmentBytes, plus, times } from './curve/commitment.js';
import { g1ToBytes, g1ToCoordinates, g2ToBytes, g2ToCoordinates } from './curve/encoding.js';
import { Fr } from './curve/fields.js';
import { G1, G2 } from './curve/groups.js';
import { FixedBase, g2TimesSecret, sumSecret } from './curve/multiply.js';
import { FixedG2 } from './curve/pairing.js';
import {
  hashToScalar,
  type RandomBytes,
  randomScalar,
  scalarFromBytes,
  scalarToBytes,
} from './curve/scalars.js';
import { present, readG1, readG2, readMessage, readSecret } from './input.js';
import { commit, respond, witness } from './schnorr.js';

/** An issuer's public key whose proof holds. Its points gather tables with use, so keep it. */
export interface Issuer {
  readonly attributeNames: readonly string[];
  /** Ties proofs to this key, and is the certifiers' identifier in an identity's unit. */
  readonly hash: Buffer;
  /** The bases of a holder's secret, of blinding factors and of each attribute. */
  readonly hSk: FixedBase;
  readonly hRand: FixedBase;
  readonly hAttrs: readonly FixedBase[];
  /** The issuer's secret times the generator of G2. */
  readonly w: FixedG2;
  /** A base, and the issuer's secret times it. */
  readonly barG1: G1;
  readonly barG2: G1;
}

interface Statement {
  readonly w: G2;
  readonly barG1: G1;
  readonly barG2: G1;
}

/** The contents of the files `IssuerSecretKey` and `IssuerPublicKey`. */
export function generateIssuerKey(
  attributeNames: readonly string[],
  random: RandomBytes,
): { secretKey: Buffer; publicKey: Buffer } {
  const repeated = attributeNames.find((name, index) => attributeNames.indexOf(name) !== index);
  if (repeated !== undefined) throw new CryptoError(`attribute ${repeated} is named twice`);
  const generator = new FixedBase(G1.BASE);
  const newBase = (): G1 => sumSecret([generator, randomScalar(random)]);
  const x = witness(randomScalar(random), random);
  const w = g2TimesSecret(G2.BASE, x.secret);
  const barG1 = newBase();
  const barG2 = sumSecret([barG1, x.secret]);
  const inG2 = g2ToBytes(g2TimesSecret(G2.BASE, x.mask));
  const challenge = challengeOf({ w, barG1, barG2 }, inG2, commit([barG1, x]));
  const key = IssuerPublicKey.create({
    attributeNames,
    hSk: g1ToCoordinates(newBase()),
    hRand: g1ToCoordinates(newBase()),
    hAttrs: attributeNames.map(() => g1ToCoordinates(newBase())),
    w: g2ToCoordinates(w),
    barG1: g1ToCoordinates(barG1),
    barG2: g1ToCoordinates(barG2),
    proofC: scalarToBytes(challenge),
    proofS: respond(x, challenge),
  });
  const publicKey = IssuerPublicKey.encode({ ...key, hash: hashOf(key) });
  return { secretKey: scalarToBytes(x.secret), publicKey };
}

/** As in Fabric, the hash in the key counts for nothing, and the proof covers no base or name. */
export function readIssuer(publicKey: Uint8Array): Issuer {
  const key = readMessage(IssuerPublicKey, publicKey);
  const hSk = new FixedBase(readG1(key.hSk, "the issuer's h_sk"));
  const hRand = new FixedBase(readG1(key.hRand, "the issuer's h_rand"));
  const hAttrs = key.hAttrs.map((base) => new FixedBase(readG1(base, "the issuer's h_attrs")));
  const w = readG2(key.w, "the issuer's w");
  const barG1 = readG1(key.barG1, "the issuer's bar_g1");
  const barG2 = readG1(key.barG2, "the issuer's bar_g2");
  const { attributeNames } = key;
  if (barG1.is0() || hAttrs.length < attributeNames.length) {
    throw new CryptoError('some part of the public key is undefined');
  }
  checkProof({ w, barG1, barG2 }, scalarFromBytes(key.proofC), scalarFromBytes(key.proofS));
  const hash = hashOf(key);
  return { attributeNames, hash, hSk, hRand, hAttrs, w: new FixedG2(w), barG1, barG2 };
}

/** Credentials that are issued with another key's secret fail only in their holders' hands. */
export function checkIssuerSecret(issuer: Issuer, secretKey: Uint8Array): void {
  const secret = readSecret(secretKey, "the issuer's secret key");
  if (!sumSecret([issuer.barG1, secret]).equals(issuer.barG2)) {
    throw new CryptoError("the issuer's secret key does not belong to its public key");
  }
}

export function attributeBase(issuer: Issuer, index: number): FixedBase {
  return present(issuer.hAttrs[index], `the issuer's attribute ${index}`);
}

export function checkAttributeCount(issuer: Issuer, values: readonly unknown[]): void {
  const { length } = issuer.attributeNames;
  if (values.length !== length) {
    throw new CryptoError(`the issuer certifies ${length} attributes, not ${values.length}`);
  }
}

function checkProof(statement: Statement, challenge: bigint, response: bigint): void {
  const opposite = Fr.neg(challenge);
  const inG2 = g2CommitmentBytes([G2.BASE, response], [statement.w, opposite]);
  const inG1 = plus(times(statement.barG1, response), times(statement.barG2, opposite));
  if (challenge !== challengeOf(statement, inG2, commitmentBytes(inG1))) {
    throw new CryptoError('zero knowledge proof in public key invalid');
  }
}

function challengeOf({ w, barG1, barG2 }: Statement, inG2: Buffer, inG1: Buffer): bigint {
  const bases = [g2ToBytes(G2.BASE), g1ToBytes(barG1)];
  return hashToScalar(inG2, inG1, ...bases, g2ToBytes(w), g1ToBytes(barG2));
}

/** Of the key encoded afresh, with any fields that the schema lacks. */
function hashOf(key: IssuerPublicKey): Buffer {
  return scalarToBytes(hashToScalar(IssuerPublicKey.encode({ ...key, hash: EMPTY })));
}
