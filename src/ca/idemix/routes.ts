import { infoOf, recordIssue } from '../http/enroll.js';
import type { Answer, AuthenticatedRequest, Route } from '../http/route.js';
import type { CredentialRequest } from '../protocol/idemix.js';
import { Fields } from '../registrar/fields.js';

export const IDEMIX_ROUTES: readonly Route[] = [
  { path: 'idemix/credential', methods: ['POST'], authentication: 'either', handle: credential },
  { path: 'idemix/cri', methods: ['POST'], authentication: 'token', handle: revocationInfo },
];

/** An enrolment takes two calls: one without a `request` for a nonce, and one with. */
async function credential(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, body } = request;
  const asked = Fields.of(body).object('request');
  await ca.issuer.requireInService();
  const blank = { Credential: '', Attrs: null, CRI: '', Nonce: '', CAInfo: await infoOf(ca) };
  const given = asked
    ? await issue(request, readRequest(asked))
    : { Nonce: (await ca.issuer.nonces.create(caller.id)).toString('base64') };
  return { status: 201, result: { ...blank, ...given } };
}

async function issue(request: AuthenticatedRequest, asked: CredentialRequest): Promise<object> {
  const { ca, caller } = request;
  const { credential, attributes } = await ca.issuer.issue(caller, asked);
  const CRI = (await ca.issuer.revocationInfo()).toString('base64');
  const handle = attributes.RevocationHandle;
  await recordIssue(request, ({ credentials }) =>
    credentials.add({ id: caller.id, handle, credential, caName: ca.config.ca.name }),
  );
  return { Credential: credential.toString('base64'), Attrs: attributes, CRI };
}

async function revocationInfo({ ca }: AuthenticatedRequest): Promise<Answer> {
  return { status: 201, result: { CRI: (await ca.issuer.revocationInfo()).toString('base64') } };
}

function readRequest(fields: Fields): CredentialRequest {
  const nym = fields.object('nym');
  return {
    ...(nym && { nym: { x: nym.bytes('x'), y: nym.bytes('y') } }),
    issuerNonce: fields.bytes('issuer_nonce'),
    proofC: fields.bytes('proof_c'),
    proofS: fields.bytes('proof_s'),
  };
}
