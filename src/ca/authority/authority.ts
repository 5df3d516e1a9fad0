import type { Certificate } from '../../crypto/certificate.js';
import type { ObjectSigner } from '../../crypto/x509/algorithm.js';
import { KeyUsage } from '../../crypto/x509/extensions.js';
import { type Revocation, writeCrl } from '../../crypto/x509/writer.js';
import { CaError, ErrorCode } from '../errors.js';
import { type Applicant, grant } from './grant.js';
import { type Draft, signDraft, validityFrom } from './layout.js';
import type { Profiles } from './profiles.js';
import type { SignRequest } from './sign-request.js';

export interface AuthorityParts {
  readonly name: string;
  readonly certificate: Certificate;
  readonly signer: ObjectSigner;
  readonly chain: Buffer;
  /** The certificates in `chain`. */
  readonly issuers: readonly Certificate[];
  readonly profiles: Profiles;
  readonly crlExpiryMs: number;
}

/** One CA's key, and what may be signed with it. It stores nothing and knows no users. */
export class Authority {
  readonly name: string;
  readonly certificate: Certificate;
  /** PEM, as clients are given it. */
  readonly chain: Buffer;
  readonly #parts: AuthorityParts;

  constructor(parts: AuthorityParts) {
    this.name = parts.name;
    this.certificate = parts.certificate;
    this.chain = parts.chain;
    this.#parts = parts;
  }

  /** Issues what the applicant may have of a request, or throws `CaError`. */
  sign(request: SignRequest, applicant: Applicant, now = new Date()): Certificate {
    this.#checkCurrent(now);
    return this.#issue(grant(request, applicant, this.#parts, now));
  }

  /** For the server's own listener, so no rule on requests applies. */
  signServerCertificate(
    draft: Pick<Draft, 'subject' | 'publicKey' | 'altNames'>,
    now = new Date(),
  ): Certificate {
    this.#checkCurrent(now);
    const rights = this.#parts.profiles.get('tls');
    if (rights === undefined) throw new Error('the CA has no tls profile');
    const { notBefore, notAfter } = validityFrom(now, rights.expiryMs, rights.backdateMs);
    const end = notAfter < this.certificate.notAfter ? notAfter : this.certificate.notAfter;
    return this.#issue({ ...draft, rights, notBefore, notAfter: end });
  }

  /** A PEM revocation list. */
  crl(revoked: readonly Revocation[], now = new Date()): Buffer {
    const { certificate: issuer, signer, crlExpiryMs } = this.#parts;
    if (((issuer.keyUsage ?? 0) & KeyUsage.crlSign) === 0) {
      throw new CaError(
        500,
        ErrorCode.NoCrlSignUsage,
        'The CA does not have authority to generate a CRL. ' +
          "Its certificate does not have 'crl sign' key usage",
      );
    }
    const nextUpdate = new Date(now.getTime() + crlExpiryMs);
    return writeCrl(signer, { issuer, thisUpdate: now, nextUpdate, revoked });
  }

  /** This CA's certificate, and any other in its chain file that bears its name. */
  get ownCertificates(): readonly Certificate[] {
    const { subject, raw } = this.certificate;
    const others = this.#parts.issuers.filter((each) => !each.raw.equals(raw));
    return [this.certificate, ...others.filter((each) => each.subject.raw.equals(subject.raw))];
  }

  #issue(draft: Draft): Certificate {
    return signDraft(draft, this.#parts.signer, this.certificate);
  }

  #checkCurrent(now: Date): void {
    const { notAfter } = this.certificate;
    if (now <= notAfter) return;
    const problem = `the CA's own certificate expired at ${notAfter.toISOString()}`;
    throw new CaError(500, ErrorCode.Unknown, `Certificate signing failure: ${problem}`);
  }
}
