// The routes that hand out certificates: cainfo, enroll and reenroll.
import { isDeepStrictEqual } from 'node:util';
import { type Certificate, certificatePem } from '../../crypto/certificate.js';
import { FABRIC_CA_VERSION } from '../../runtime/version.js';
import { readSignRequest } from '../authority/sign-request.js';
import { authenticationFailure, ErrorCode } from '../errors.js';
import type { CaInfoResponse } from '../protocol/messages.js';
import { certificateAttributes } from '../registrar/enrollment-attributes.js';
import { Fields } from '../registrar/fields.js';
import { hasRight } from '../registrar/rights.js';
import type { NewCertificate, Tables, User } from '../store/store.js';
import { keyOf, loginLimits } from './authentication.js';
import type { Answer, AuthenticatedRequest, Ca, Route } from './route.js';

export const ENROLLMENT_ROUTES: readonly Route[] = [
  {
    path: 'cainfo',
    methods: ['GET', 'POST', 'HEAD'],
    authentication: 'none',
    handle: async ({ ca }) => ({ result: await infoOf(ca, FABRIC_CA_VERSION) }),
  },
  { path: 'enroll', methods: ['POST'], authentication: 'basic', handle: issue },
  { path: 'reenroll', methods: ['POST'], authentication: 'token', handle: issue },
];

export function recordOf(certificate: Certificate, label = ''): NewCertificate {
  const { subject, notAfter: expiry } = certificate;
  const pem = certificatePem(certificate).toString();
  return { ...keyOf(certificate), id: subject.commonName, expiry, pem, label };
}

export async function infoOf({ authority, issuer }: Ca, Version = ''): Promise<CaInfoResponse> {
  const keys = await issuer.publicKeys();
  return {
    CAName: authority.name,
    CAChain: authority.chain.toString('base64'),
    IssuerPublicKey: keys?.publicKey.toString('base64') ?? '',
    IssuerRevocationPublicKey: keys?.revocationPublicKey.toString('base64') ?? '',
    Version,
  };
}

async function issue(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, body } = request;
  const fields = Fields.of(body);
  const asked = readSignRequest(fields);
  const certificate = ca.authority.sign(asked, {
    id: caller.id,
    type: caller.type,
    affiliation: caller.units ?? caller.affiliation.split('.').filter(Boolean),
    mayBeCa: hasRight(caller, 'hf.IntermediateCA'),
    attributes: certificateAttributes(caller.attributes, fields.raw('attr_reqs')),
  });
  const record = recordOf(certificate, asked.label);
  const ServerInfo = await infoOf(ca);
  await recordIssue(request, ({ certificates }) => certificates.add(record));
  return { status: 201, result: { Cert: Buffer.from(record.pem).toString('base64'), ServerInfo } };
}

/**
 * Runs `record` in a transaction that judges the caller again, so that nothing is issued past a
 * limit or a revocation that it races with. A refused request uses up no enrolment.
 */
export function recordIssue(
  request: AuthenticatedRequest,
  record: (tables: Tables) => Promise<void>,
): Promise<void> {
  const { ca, caller, bySecret } = request;
  return ca.store.transaction(async (tables) => {
    await (bySecret ? countEnrollment : requireUnrevoked)(request, tables);
    if (!ca.config.ldap.enabled) requireUnchanged(caller, await tables.users.get(caller.id));
    await record(tables);
  });
}

async function countEnrollment(
  { ca, caller }: AuthenticatedRequest,
  { users }: Tables,
): Promise<void> {
  const registry = ca.config.ldap.enabled ? ca.registry : users;
  if (await registry.countEnrollment(caller.id, loginLimits(ca.config))) return;
  const reason = `'${caller.id}' has no enrollments left, or has just been revoked`;
  throw authenticationFailure(ErrorCode.InvalidPassword, reason);
}

async function requireUnrevoked(
  { caller, certificateKey }: AuthenticatedRequest,
  { certificates }: Tables,
): Promise<void> {
  const presented = certificateKey && (await certificates.get(certificateKey));
  if (!presented?.revocation) return;
  throw authenticationFailure(ErrorCode.CertificateRevoked, `'${caller.id}' has just been revoked`);
}

/** What is issued states the rights that the caller had when it was authenticated. */
function requireUnchanged(caller: User, current: User | undefined): void {
  const rightsOf = ({ type, affiliation, attributes }: User): unknown[] => [
    type,
    affiliation,
    attributes,
  ];
  if (current?.revoked === false && isDeepStrictEqual(rightsOf(current), rightsOf(caller))) return;
  const reason = `'${caller.id}' has just been changed or revoked`;
  throw authenticationFailure(ErrorCode.CertificateRevoked, reason);
}
