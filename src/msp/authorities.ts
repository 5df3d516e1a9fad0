import {
  type Certificate,
  parsePemCertificate,
  parsePresentedCertificate,
  usableKey,
  withSignature,
} from '../crypto/certificate.js';
import { curveOf, toLowS } from '../crypto/ecdsa.js';
import { isSignedBy } from '../crypto/x509/algorithm.js';
import {
  type Authorities,
  type Chain,
  signingProblem,
  verifiedChains,
} from '../crypto/x509/chain.js';
import {
  parseRevocationList,
  revocationAuthority,
  type RevocationList,
} from '../crypto/x509/crl.js';
import type { FabricMSPConfig } from '../wire/pb/msp.js';
import { MspError } from './identity.js';
import { within } from './verdict.js';

/** The CAs and revocation lists of one MSP, checked when it is set up. */
export class CertificateAuthorities {
  readonly #trusted: Authorities;
  readonly #revocationLists: readonly RevocationList[];
  /** CAs that certify other CAs, and so may not issue identities. */
  readonly #innerNodes: readonly Certificate[];
  /** The four node roles usually name one CA, and parsing it is most of the cost of an MSP. */
  #lastCertifier: { readonly pem: Buffer; readonly chain: Chain } | undefined;

  constructor(config: FabricMSPConfig) {
    if (config.rootCerts.length === 0) throw new MspError('expected at least one CA certificate');
    this.#revocationLists = config.revocationList.map((list, i) =>
      within(`could not parse RevocationList ${String(i)}`, () => parseRevocationList(list)),
    );
    const given = parseAuthorities('CA', config.rootCerts, config.intermediateCerts);
    const normalizeCa = (ca: Certificate): Certificate =>
      within(invalidCa('CA', ca), () => {
        usableKey(ca);
        return normalize(ca, given);
      });
    this.#trusted = {
      roots: given.roots.map(normalizeCa),
      intermediates: given.intermediates.map(normalizeCa),
    };
    this.#innerNodes = this.#checkAll('CA', this.#trusted).flatMap((chain) => chain.slice(1));
    const tls = parseAuthorities('TLS CA', config.tlsRootCerts, config.tlsIntermediateCerts);
    this.#checkAll('TLS CA', tls);
  }

  /** Parses a certificate and gives it its one canonical, low-S encoding. */
  read(pem: Buffer): Certificate {
    const { roots, intermediates } = this.#trusted;
    return normalize(parsePresentedCertificate(pem, [...roots, ...intermediates]), this.#trusted);
  }

  /** The chain of a certificate that is fit to be an identity; revocation is a separate check. */
  identityChain(certificate: Certificate): Chain {
    if (certificate.isCa) {
      throw new MspError(
        'An X509 certificate with Basic Constraint: Certificate Authority equals true ' +
          'cannot be used as an identity',
      );
    }
    const chain = uniqueChain(certificate, this.#trusted);
    this.#checkIssuesIdentities(chain[1]);
    return chain;
  }

  /** The chain from a CA that an organisational unit is tied to. */
  certifierChain(pem: Buffer): Chain {
    if (!this.#lastCertifier?.pem.equals(pem)) {
      this.#lastCertifier = { pem, chain: this.#findCertifierChain(pem) };
    }
    return this.#lastCertifier.chain;
  }

  #findCertifierChain(pem: Buffer): Chain {
    const { raw, subject } = this.read(pem);
    const root = this.#trusted.roots.find((ca) => ca.raw.equals(raw));
    if (root !== undefined) return [root];
    const intermediate = this.#trusted.intermediates.find((ca) => ca.raw.equals(raw));
    if (intermediate === undefined) {
      throw new MspError(`certificate "${subject.text}" is not in root or intermediate certs`);
    }
    this.#checkIssuesIdentities(intermediate);
    return uniqueChain(intermediate, this.#trusted);
  }

  /** A list applies whatever its dates; one that the issuer did not sign is passed over. */
  checkNotRevoked([{ serialNumber }, issuer]: Chain): void {
    if (issuer?.subjectKeyId === undefined) return;
    for (const list of this.#revocationLists) {
      const listed =
        revocationAuthority(list).equals(issuer.subjectKeyId) &&
        list.serialNumbers.has(serialNumber);
      if (listed && isSignedBy(list, issuer.publicKey)) {
        throw new MspError('The certificate has been revoked');
      }
    }
  }

  #checkIssuesIdentities(ca: Certificate | undefined): void {
    if (ca === undefined) throw new MspError('expected a chain of length at least 2, got 1');
    if (this.#innerNodes.some(({ raw }) => raw.equals(ca.raw))) {
      throw new MspError(
        'invalid validation chain. Parent certificate should be a leaf of the certification ' +
          `tree, but "${ca.subject.text}" has intermediate CAs below it`,
      );
    }
  }

  #checkAll(kind: string, trusted: Authorities): Chain[] {
    return [...trusted.roots, ...trusted.intermediates].map((ca) =>
      within(invalidCa(kind, ca), () => {
        if (!ca.isCa) throw new MspError('CA Certificate did not have the CA attribute');
        if (ca.subjectKeyId === undefined) {
          throw new MspError('it has no Subject Key Identifier extension');
        }
        const chain = uniqueChain(ca, trusted);
        this.checkNotRevoked(chain);
        return chain;
      }),
    );
  }
}

function parseAuthorities(kind: string, roots: Buffer[], intermediates: Buffer[]): Authorities {
  const parse = (level: string, pems: Buffer[]): Certificate[] =>
    pems.map((pem, i) => within(`${level} ${kind} ${String(i)}`, () => parsePemCertificate(pem)));
  return { roots: parse('root', roots), intermediates: parse('intermediate', intermediates) };
}

function invalidCa(kind: string, ca: Certificate): string {
  return `${kind} Certificate is not valid ("${ca.subject.text}")`;
}

/**
 * Anyone can turn a CA's ECDSA signature into a second valid one, which would make one certificate
 * pass for two signers. The low-S form depends on the issuer's curve, so it takes a valid chain.
 */
function normalize(certificate: Certificate, trusted: Authorities): Certificate {
  if (certificate.signatureAlgorithm?.keyType !== 'ec') return certificate;
  const selfSigned = certificate.isCa && signingProblem(certificate, certificate) === undefined;
  const issuer = selfSigned
    ? uniqueChain(certificate, { roots: [certificate], intermediates: [] })[0]
    : uniqueChain(certificate, trusted)[1];
  const curve = issuer?.publicKey && curveOf(issuer.publicKey);
  if (curve === undefined) throw new MspError('a root certificate must be a self-signed CA');
  return withSignature(certificate, toLowS(certificate.signature, curve));
}

/** Judged a second after the certificate begins, so that the verdict never changes with time. */
function uniqueChain(certificate: Certificate, trusted: Authorities): Chain {
  const time = new Date(certificate.notBefore.getTime() + 1000);
  const [chain, ...others] = within('the supplied identity is not valid', () =>
    verifiedChains(certificate, trusted, time),
  );
  if (chain === undefined || others.length > 0) {
    const count = String(others.length + 1);
    throw new MspError(`this MSP only supports a single validation chain, got ${count}`);
  }
  const constrained = chain.slice(1).some((ca) => ca.nameConstraints !== undefined);
  if (constrained && !certificate.altNames && isHostName(certificate.subject.commonName)) {
    throw new MspError("issuer has name constraints but leaf doesn't have a SAN extension");
  }
  return chain;
}

/** Go once took such a common name for a DNS name; Fabric keeps the rule that followed from it. */
function isHostName(name: string): boolean {
  const labels = name.replace(/\.$/, '').split('.');
  return labels.every((label, i) => (i === 0 && label === '*') || /^[\w:][\w:-]*$/.test(label));
}
