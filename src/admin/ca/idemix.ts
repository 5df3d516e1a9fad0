// The holder's side of a CA's Idemix protocol. It loads the curve, so import it on demand.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { bytes, type CaInfo, fields, number, readCaInfo, text } from '../../ca/protocol/answers.js';
import type { CaClient, Caller } from '../../ca/protocol/client.js';
import {
  attributeValues,
  type CredentialAttributes,
  CURVE,
  formatIdemixToken,
  idemixTokenDigest,
} from '../../ca/protocol/idemix.js';
import type { SignedRequest } from '../../ca/protocol/token.js';
import { CryptoError } from '../../crypto/errors.js';
import { ATTRIBUTE_NAMES } from '../../crypto/idemix/attributes.js';
import {
  generateSecret,
  requestCredential,
  verifyCredential,
} from '../../crypto/idemix/credential.js';
import { type Issuer, readIssuer } from '../../crypto/idemix/issuer-key.js';
import { createPseudonym } from '../../crypto/idemix/pseudonym.js';
import { signWithCredential } from '../../crypto/idemix/signature.js';
import { MspError } from '../../msp/identity.js';
import { readPart } from '../../msp/idemix/folder.js';
import { parseSignerConfig } from '../../msp/idemix/local.js';
import { CredRequest, type SignerConfig } from '../../wire/pb/idemix.js';
import { SIGNER_CONFIG } from './folder.js';

export interface Obtained {
  /** The content of `user/SignerConfig`, which has the holder's secret. */
  readonly signerConfig: string;
  readonly attributes: CredentialAttributes;
  readonly ca: CaInfo;
}

/** The secret never leaves this process: the CA signs a commitment to it. */
export async function obtainCredential(client: CaClient, caller: Caller): Promise<Obtained> {
  const ask = async (request: object | null): Promise<ReturnType<typeof fields>> => {
    const path = ['idemix', 'credential'];
    return fields(await client.call({ method: 'POST', path, body: { request } }, caller));
  };
  const offer = await ask(null);
  const ca = readCaInfo(offer('CAInfo'));
  const issuer = checked(`its Idemix key is no valid key on ${CURVE}, ledgerd's only curve`, () =>
    readIssuer(ca.issuerPublicKey),
  );
  const secret = generateSecret(randomBytes);
  const request = requestCredential(issuer, secret, bytes(offer('Nonce')), randomBytes);
  const answer = await ask(requestJson(CredRequest.decode(request)));
  const [credential, attributes] = [bytes(answer('Credential')), readAttributes(answer('Attrs'))];
  checked('its credential is not valid', () =>
    verifyCredential(issuer, secret, credential, attributeValues(attributes)),
  );
  const signerConfig = JSON.stringify({
    Cred: credential.toString('base64'),
    Sk: secret.toString('base64'),
    organizational_unit_identifier: attributes.OU,
    role: attributes.Role,
    enrollment_id: attributes.EnrollmentID,
    credential_revocation_information: bytes(answer('CRI')).toString('base64'),
    curveID: CURVE,
    revocation_handle: attributes.RevocationHandle,
  });
  return { signerConfig, attributes, ca };
}

/** Checks the credential in an MSP folder. The result makes a request's Authorization header. */
export function idemixTokenMaker(mspDir: string): (request: SignedRequest) => string {
  const { issuer, signer } = readCredential(mspDir);
  return (request) => {
    const claim = {
      credential: signer.cred,
      pseudonym: createPseudonym(issuer, signer.sk, randomBytes),
      revocationInfo: signer.credentialRevocationInformation,
      disclosed: ATTRIBUTE_NAMES.map((name) => name === 'EnrollmentID'),
      message: idemixTokenDigest(request),
    };
    const proof = signWithCredential(issuer, claim, randomBytes);
    return formatIdemixToken({ id: signer.enrollmentId, proof });
  };
}

function readCredential(mspDir: string): { issuer: Issuer; signer: SignerConfig } {
  const read = (name: string): Buffer => readPart(join(mspDir, name), name, 'enroll again');
  const [publicKey, signerConfig] = [read('IssuerPublicKey'), read(SIGNER_CONFIG)];
  try {
    const [issuer, signer] = [readIssuer(publicKey), parseSignerConfig(signerConfig)];
    const expected = [undefined, undefined, signer.enrollmentId, undefined];
    verifyCredential(issuer, signer.sk, signer.cred, expected);
    return { issuer, signer };
  } catch (cause) {
    if (!(cause instanceof CryptoError || cause instanceof MspError)) throw cause;
    const problem = `cannot sign with ${SIGNER_CONFIG} and IssuerPublicKey of ${mspDir}`;
    throw new Error(`${problem}: ${cause.message}; enroll again`, { cause });
  }
}

function requestJson({ nym, issuerNonce, proofC, proofS }: CredRequest): object {
  return {
    nym: { x: nym?.x.toString('base64'), y: nym?.y.toString('base64') },
    issuer_nonce: issuerNonce.toString('base64'),
    proof_c: proofC.toString('base64'),
    proof_s: proofS.toString('base64'),
  };
}

function readAttributes(value: unknown): CredentialAttributes {
  const field = fields(value);
  return {
    OU: text(field('OU')),
    Role: Math.trunc(number(field('Role'))),
    EnrollmentID: text(field('EnrollmentID')),
    RevocationHandle: text(field('RevocationHandle')),
  };
}

function checked<Result>(problem: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    if (!(cause instanceof CryptoError)) throw cause;
    throw new Error(`Invalid response format from server: ${problem}: ${cause.message}`, { cause });
  }
}
