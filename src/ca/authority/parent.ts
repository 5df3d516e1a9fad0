// How an intermediate CA gets its certificate.
import type { Certificate } from '../../crypto/certificate.js';
import { publicKeyInfo } from '../../crypto/keys.js';
import type { ObjectSigner } from '../../crypto/x509/algorithm.js';
import { signingProblem } from '../../crypto/x509/chain.js';
import { createRequest, requestedSubject } from '../../crypto/x509/request.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import { messageOf } from '../../wire/errors.js';
import { CaClient } from '../protocol/client.js';
import { parseCaUrl } from '../protocol/url.js';
import type { CaConfig } from '../settings.js';
import { parseCertificates } from './pem-files.js';
import { pathLimit } from './profiles.js';

export interface ParentsAnswer {
  readonly certificate: Certificate;
  /** The parent's own chain. */
  readonly issuers: readonly Certificate[];
}

/** `obtainKey` is called only once the parent answers, so that waiting for it strews no keys. */
export async function enrollWithParent(
  { csr, intermediate }: CaConfig,
  obtainKey: () => ObjectSigner,
): Promise<ParentsAnswer> {
  if (csr.cn !== '') {
    throw new Error(
      `CN '${csr.cn}' cannot be specified for an intermediate CA, which is named after the ` +
        'identity that it enrolls as. Remove csr.cn',
    );
  }
  const { url, caname: caName } = intermediate.parentserver;
  const { secure, display } = parseCaUrl(url);
  try {
    const tls = secure ? parentTls(intermediate.tls) : undefined;
    const parent = new CaClient({ url, caName, tls });
    const subject = requestedSubject(parent.login().name, csr.names, csr.serialnumber);
    await parent.info();
    const signer = obtainKey();
    const ca = { maxPathLength: pathLimit(csr.ca.pathlength) };
    const { profile, label } = intermediate.enrollment;
    const request = createRequest({ subject, hosts: csr.hosts, ca }, signer).toString();
    const answer = await parent.enroll({ certificate_request: request, profile, label });
    return checked(answer.certificate, answer.ca.chain, signer);
  } catch (cause) {
    throw new Error(`cannot enroll with the parent CA ${display}: ${messageOf(cause)}`, { cause });
  }
}

function parentTls({ certfiles, client }: CaConfig['intermediate']['tls']): ClientTls {
  const roots = loadCertificates(certfiles, 'intermediate.tls.certfiles');
  if (roots.length === 0) {
    throw new Error("name the CA of the parent's TLS certificate in intermediate.tls.certfiles");
  }
  if (client.certfile === '') return { roots };
  const keyPair = loadKeyPair(
    { path: client.certfile, setting: 'intermediate.tls.client.certfile' },
    { path: client.keyfile, setting: 'intermediate.tls.client.keyfile' },
  );
  return { roots, keyPair };
}

function checked(pem: Buffer, chain: Buffer, signer: ObjectSigner): ParentsAnswer {
  const [certificate] = parseCertificates(pem, 'its answer');
  const issuers = parseCertificates(chain, 'its chain');
  if (!certificate.rawPublicKey.equals(publicKeyInfo(signer.publicKey))) {
    throw new Error('it certified another key than the one that was sent');
  }
  if (!certificate.isCa) {
    throw new Error("it did not issue a CA's certificate; check intermediate.enrollment.profile");
  }
  if (issuers.every((issuer) => signingProblem(certificate, issuer) !== undefined)) {
    throw new Error('no CA in its chain signed the certificate that it issued');
  }
  return { certificate, issuers };
}
