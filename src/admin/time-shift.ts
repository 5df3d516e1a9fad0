import { parseCertificate, parsePemCertificate } from '../crypto/certificate.js';
import { verifiedChains } from '../crypto/x509/chain.js';
import {
  type ChainVerifier,
  type ClientTls,
  type KeyPair,
  loadKeyPair,
  type NamedFile,
  pemCertificates,
} from '../runtime/tls.js';
import { messageOf } from '../wire/errors.js';

/**
 * Judges the server's chain as it stood `shiftMs` ago, which OpenSSL cannot be asked to do. As
 * in Fabric, a shift that is not positive is none.
 */
export function timeShifted(tls: ClientTls, shiftMs: number): ClientTls {
  if (shiftMs <= 0) return tls;
  const verifyChain: ChainVerifier = (leaf, issuers, pems) => {
    try {
      const roots = pems
        .flatMap(pemCertificates)
        .map((pem) => parsePemCertificate(Buffer.from(pem)));
      const intermediates = issuers.map(parseCertificate);
      verifiedChains(parseCertificate(leaf), { roots, intermediates }, timeAgo(shiftMs));
      return undefined;
    } catch (error) {
      return `under --tlsHandshakeTimeShift, ${messageOf(error)}`;
    }
  };
  return { ...tls, verifyChain };
}

/** A pair that was valid `shiftMs` ago will do too, since the server's clock may be set back. */
export function loadShiftedKeyPair(
  certificate: NamedFile,
  key: NamedFile,
  shiftMs: number,
): KeyPair {
  try {
    return loadKeyPair(certificate, key);
  } catch (error) {
    if (shiftMs <= 0) throw error;
    return loadKeyPair(certificate, key, timeAgo(shiftMs));
  }
}

function timeAgo(ms: number): Date {
  return new Date(Date.now() - ms);
}
