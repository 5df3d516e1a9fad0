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
    handle: ({ ca }) => Promise.resolve({ result: infoOf(ca, FABRIC_CA_VERSION) }),
  },
  { path: 'enroll', methods: ['POST'], authentication: 'basic', handle: enroll },
  { path: 'reenroll', methods: ['POST'], authentication: 'token', handle: reenroll },
];

export function recordOf(certificate: Certificate, label = ''): NewCertificate {
  const { subject, notAfter: expiry } = certificate;
  const pem = certificatePem(certificate).toString();
  return { ...keyOf(certificate), id: subject.commonName, expiry, pem, label };
}

function infoOf({ authority }: Ca, Version: string): CaInfoResponse {
  const CAChain = authority.chain.toString('base64');
  return {
    CAName: authority.name,
    CAChain,
    IssuerPublicKey: '',
    IssuerRevocationPublicKey: '',
    Version,
  };
}

function enroll(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller } = request;
  return issue(request, async ({ users }) => {
    const registry = ca.config.ldap.enabled ? ca.registry : users;
    if (await registry.countEnrollment(caller.id, loginLimits(ca.config))) return;
    const reason = `'${caller.id}' has no enrollments left, or has just been revoked`;
    throw authenticationFailure(ErrorCode.InvalidPassword, reason);
  });
}

function reenroll(request: AuthenticatedRequest): Promise<Answer> {
  const { caller, certificateKey } = request;
  return issue(request, async ({ certificates }) => {
    const presented = certificateKey && (await certificates.get(certificateKey));
    if (!presented?.revocation) return;
    throw authenticationFailure(
      ErrorCode.CertificateRevoked,
      `'${caller.id}' has just been revoked`,
    );
  });
}

/**
 * `confirm` runs in the transaction that records the certificate, so that none gets past a limit or
 * a revocation that it races with. A refused request uses up no enrolment.
 */
async function issue(
  { ca, caller, body }: AuthenticatedRequest,
  confirm: (tables: Tables) => Promise<void>,
): Promise<Answer> {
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
  await ca.store.transaction(async (tables) => {
    await confirm(tables);
    if (!ca.config.ldap.enabled) requireUnchanged(caller, await tables.users.get(caller.id));
    await tables.certificates.add(record);
  });
  const Cert = Buffer.from(record.pem).toString('base64');
  return { status: 201, result: { Cert, ServerInfo: infoOf(ca, '') } };
}

/** The certificate states the rights that the caller had when it was authenticated. */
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
