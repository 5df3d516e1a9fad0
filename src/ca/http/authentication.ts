// Finds out who sent a request: by secret, or by a token of a certificate or an Idemix credential.
import {
  type Certificate,
  parsePresentedCertificate,
  usableKey,
} from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import { hashOfFamily } from '../../crypto/hash.js';
import { verifySignature } from '../../crypto/verifier.js';
import { signingProblem } from '../../crypto/x509/chain.js';
import { authenticationFailure, authorizationFailure, CaError, ErrorCode } from '../errors.js';
import { idemixTokenDigest, parseIdemixToken } from '../protocol/idemix.js';
import { type SignedRequest, tokenPayload } from '../protocol/token.js';
import type { CaConfig } from '../settings.js';
import type { CertificateKey, LoginLimits, User } from '../store/store.js';
import type { PublishedCrls } from './published-crls.js';
import type { Ca } from './route.js';

const BASE64 = /^[A-Za-z\d+/]+={0,2}$/;

export interface TokenRules {
  /** Whether to take Fabric CA 1.3's form, which signs neither the method nor the path. */
  readonly takesOldForm: boolean;
  readonly takesExpired: boolean;
  readonly crls: PublishedCrls;
}

export function loginLimits({ registry, cfg }: CaConfig): LoginLimits {
  return {
    maxEnrollments: registry.maxenrollments,
    passwordAttempts: cfg.identities.passwordattempts,
  };
}

export async function userOfSecret({ config, registry }: Ca, header: string): Promise<User> {
  const encoded = /^Basic (.*)$/i.exec(header)?.[1] ?? '';
  const text = BASE64.test(encoded) ? Buffer.from(encoded, 'base64').toString() : '';
  const [, id, secret = ''] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  if (id === undefined)
    throw authenticationFailure(
      ErrorCode.NoUserAndPassword,
      'No user/pass in authorization header',
    );
  if (config.registry.maxenrollments === 0) {
    const reason = 'Enroll is disabled: registry.maxenrollments is 0';
    throw authenticationFailure(ErrorCode.EnrollmentDisabled, reason);
  }
  const login = await registry.authenticate(id, secret, loginLimits(config));
  if (login.refused === undefined) return login.user;
  // An unknown ID stays out of the log, since it may be a secret in the wrong place.
  if (login.refused === 'unknown')
    throw authenticationFailure(ErrorCode.InvalidUser, `Login failure: ${login.reason}`);
  const reason = `Login failure of '${id}': ${login.reason}`;
  if (login.refused !== 'locked') throw authenticationFailure(ErrorCode.InvalidPassword, reason);
  const code = ErrorCode.PasswordAttempts;
  throw new CaError(401, code, reason, { code, message: login.reason });
}

export async function userOfToken(
  ca: Ca,
  token: string,
  request: SignedRequest,
  rules: TokenRules,
): Promise<{ caller: User; certificateKey: CertificateKey }> {
  let certificate: Certificate;
  try {
    certificate = signerOf(ca, token, request, rules);
  } catch (error) {
    if (!(error instanceof CryptoError)) throw error;
    const reason = `Invalid token in authorization header: ${error.message}`;
    throw authenticationFailure(ErrorCode.InvalidToken, reason);
  }
  const issuer = trustedIssuer(ca, certificate, rules);
  const certificateKey = await requireGoodStanding(ca, certificate);
  if (await rules.crls.revokes(certificate, issuer)) {
    const reason = 'The certificate in the authorization header is on the CRL that it names';
    throw authenticationFailure(ErrorCode.CertificateExpired, reason);
  }
  const id = certificate.subject.commonName;
  const user = await ca.registry.get(id);
  if (!user) throw authenticationFailure(ErrorCode.GettingUser, `Failed to get user '${id}'`);
  if (user.revoked) throw authenticationFailure(ErrorCode.RevokedIdentity, `'${id}' is revoked`);
  return { caller: user, certificateKey };
}

export async function userOfIdemixToken(
  { store, issuer, registry }: Ca,
  header: string,
  request: SignedRequest,
): Promise<User> {
  const invalid = (problem: string): CaError =>
    authenticationFailure(ErrorCode.InvalidToken, `Invalid Idemix token: ${problem}`);
  const token = parseIdemixToken(header);
  if (!token) throw invalid("its form must be 'idemix.1.<enrollment ID>.<proof in base64>'");
  const { id } = token;
  if ((await store.credentials.standingOf(id)) === 'none')
    throw invalid(`Enrollment ID '${id}' does not have any Idemix credentials`);
  const problem = await issuer.tokenProblem(token, idemixTokenDigest(request));
  if (problem) throw invalid(problem);
  const user = await registry.get(id);
  if (!user) throw authenticationFailure(ErrorCode.GettingUser, `Failed to get user '${id}'`);
  // A proof does not show which credential made it, so the one that a removed identity still holds
  // would pass for that of a new identity of the same name. This is read after the user is.
  if (!user.revoked && (await store.credentials.standingOf(id)) === 'good') return user;
  const reason = `Enrollment ID '${id}' is revoked, or was that of an identity that was removed`;
  throw authorizationFailure(ErrorCode.RevokedIdentity, reason);
}

function signerOf(
  { authority, config }: Ca,
  token: string,
  request: SignedRequest,
  rules: TokenRules,
): Certificate {
  const parts = token.split('.');
  const [encoded = '', signed = ''] = parts;
  if (parts.length !== 2 || !parts.every((part) => BASE64.test(part)))
    throw new CryptoError("expecting 2 parts in base64, separated by '.'");
  const certificate = parsePresentedCertificate(
    Buffer.from(encoded, 'base64'),
    authority.ownCertificates,
  );
  const { Hash, Security } = config.bccsp[config.bccsp.Default];
  const [key, signature] = [usableKey(certificate), Buffer.from(signed, 'base64')];
  const signs = (message: Buffer): boolean =>
    verifySignature({ key, hash: hashOfFamily(Hash, Security), message, signature });
  if (signs(tokenPayload(request, encoded))) return certificate;
  if (!signs(Buffer.from(`${request.body.toString('base64')}.${encoded}`)))
    throw new CryptoError('Token signature validation failed');
  if (rules.takesOldForm) return certificate;
  throw new CryptoError(
    "it has Fabric CA 1.3's form; upgrade the client, or set FABRIC_CA_SERVER_COMPATIBILITY_MODE_V1_3=true",
  );
}

function trustedIssuer(
  { authority }: Ca,
  certificate: Certificate,
  rules: TokenRules,
): Certificate {
  const { notBefore, notAfter, subject } = certificate;
  const issuer = authority.ownCertificates.find(
    (own) => signingProblem(certificate, own) === undefined,
  );
  const untrusted = (code: ErrorCode, problem: string): CaError =>
    authenticationFailure(code, `Untrusted certificate of '${subject.commonName}': ${problem}`);
  if (!issuer) throw untrusted(ErrorCode.UntrustedCertificate, 'this CA did not issue it');
  const now = new Date();
  if (now < notBefore)
    throw untrusted(
      ErrorCode.UntrustedCertificate,
      `it is not valid until ${notBefore.toISOString()}`,
    );
  if (now > issuer.notAfter)
    throw untrusted(ErrorCode.CertificateExpired, "the CA's own has expired");
  if (now <= notAfter || rules.takesExpired) return issuer;
  const remedy = 'enroll again, or set ca.reenrollignorecertexpiry and reenroll';
  throw untrusted(
    ErrorCode.CertificateExpired,
    `it expired at ${notAfter.toISOString()}; ${remedy}`,
  );
}

async function requireGoodStanding(
  { store }: Ca,
  certificate: Certificate,
): Promise<CertificateKey> {
  const key = keyOf(certificate);
  const stored = await store.certificates.get(key);
  if (!stored) {
    const reason = `Certificate not found with AKI '${key.aki}' and serial '${key.serial}'`;
    throw authenticationFailure(ErrorCode.CertificateNotFound, reason);
  }
  if (!stored.revocation) return { serial: stored.serial, aki: stored.aki };
  const reason = 'The certificate in the authorization header is a revoked certificate';
  throw authenticationFailure(ErrorCode.CertificateRevoked, reason);
}

export function keyOf({ serialNumber, authorityKeyId }: Certificate): CertificateKey {
  return { serial: serialNumber.toString(16), aki: authorityKeyId?.toString('hex') ?? '' };
}
