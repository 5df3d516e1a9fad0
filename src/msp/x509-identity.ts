import type { KeyObject } from 'node:crypto';
import { type Certificate, certificatePem, usableKey } from '../crypto/certificate.js';
import { digest, type HashName } from '../crypto/hash.js';
import { type SignatureCheck, verifySignature } from '../crypto/verifier.js';
import { ownCopy } from '../wire/bytes.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type { MSPPrincipal } from '../wire/pb/policies.js';
import type { CertificateAuthorities } from './authorities.js';
import {
  type CertifiedIdentity,
  type CertifiedUnit,
  MspError,
  type SigningIdentity,
} from './identity.js';
import { type PrincipalContext, principalMismatch } from './principal.js';
import { problemOf } from './verdict.js';

/** What an identity needs from the MSP that it belongs to. */
export interface IdentityContext extends PrincipalContext {
  readonly id: string;
  readonly authorities: CertificateAuthorities;
  readonly identifierHash: HashName;
  readonly signatureHash: HashName | undefined;
  readonly keyTypes: readonly string[];
}

interface Standing {
  readonly units: readonly CertifiedUnit[];
  readonly problem: string | undefined;
}

export class X509Identity implements CertifiedIdentity {
  readonly anonymous = false;
  readonly mspId: string;
  readonly id: string;
  readonly certificate: Certificate;
  readonly serialized: Buffer;
  readonly expiresAt: Date;
  readonly #msp: IdentityContext;
  readonly #key: KeyObject;
  /** Compiled policies keep their principals, so the object serves as the key and bounds the map. */
  readonly #mismatches = new WeakMap<MSPPrincipal, string | null>();
  #standing: Standing | undefined;

  constructor(pem: Buffer, msp: IdentityContext) {
    const certificate = msp.authorities.read(pem);
    this.#msp = msp;
    this.#key = usableKey(certificate);
    this.mspId = msp.id;
    this.id = `${msp.id}:${digest(msp.identifierHash, certificate.raw).toString('hex')}`;
    this.certificate = certificate;
    this.serialized = ownCopy(
      SerializedIdentity.encode({ mspid: msp.id, idBytes: certificatePem(certificate) }),
    );
    this.expiresAt = certificate.notAfter;
  }

  get name(): string {
    return this.certificate.subject.commonName;
  }

  get organizationalUnits(): readonly CertifiedUnit[] {
    return (this.#standing ??= this.#assess()).units;
  }

  validate(): void {
    const { problem } = (this.#standing ??= this.#assess());
    if (problem === undefined) return;
    const { text } = this.certificate.subject;
    throw new MspError(`identity "${text}" is not valid under MSP ${this.mspId}: ${problem}`);
  }

  satisfies(principal: MSPPrincipal): boolean {
    return this.mismatch(principal) === undefined;
  }

  mismatch(principal: MSPPrincipal): string | undefined {
    let mismatch = this.#mismatches.get(principal);
    if (mismatch === undefined) {
      mismatch = principalMismatch(this, principal, this.#msp) ?? null;
      this.#mismatches.set(principal, mismatch);
    }
    return mismatch ?? undefined;
  }

  verify(message: Buffer, signature: Buffer): boolean {
    return verifySignature(this.signatureCheck(message, signature));
  }

  signatureCheck(message: Buffer, signature: Buffer): SignatureCheck {
    return { key: this.#key, hash: this.#msp.signatureHash, message, signature };
  }

  #assess(): Standing {
    const { authorities, identifierHash, units: rules } = this.#msp;
    let units: readonly CertifiedUnit[] = [];
    const problem = problemOf(() => {
      const chain = authorities.identityChain(this.certificate);
      const certifiers = certifiersIdentifier(chain.slice(1), identifierHash);
      units = this.certificate.subject.organizationalUnits.map((name) => ({ name, certifiers }));
      authorities.checkNotRevoked(chain);
      return this.#keyProblem() ?? rules.problem(units);
    });
    return { units, problem };
  }

  #keyProblem(): string | undefined {
    const type = this.#key.asymmetricKeyType ?? '';
    if (this.#msp.keyTypes.includes(type)) return undefined;
    return type === 'ed25519'
      ? 'Ed25519 is not supported without the V3_0 channel capability'
      : 'RSA is not supported for identities, only for CAs';
  }
}

export function certifiersIdentifier(cas: readonly Certificate[], hash: HashName): Buffer {
  return digest(hash, Buffer.concat(cas.map(({ raw }) => raw)));
}

/** The identity together with the means to sign as it. */
export function withSigner(
  identity: CertifiedIdentity,
  sign: (message: Buffer) => Buffer,
): SigningIdentity {
  const { mspId, id, name, certificate, serialized, expiresAt, organizationalUnits } = identity;
  return {
    anonymous: false,
    mspId,
    id,
    name,
    certificate,
    serialized,
    expiresAt,
    organizationalUnits,
    sign,
    validate: identity.validate.bind(identity),
    satisfies: identity.satisfies.bind(identity),
    mismatch: identity.mismatch.bind(identity),
    verify: identity.verify.bind(identity),
    signatureCheck: identity.signatureCheck.bind(identity),
  };
}
