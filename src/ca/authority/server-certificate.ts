// The TLS certificate that a server makes for itself when it is given none.
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { type Certificate, certificatePem, usableKey } from '../../crypto/certificate.js';
import { generatePrivateKey, keyIdentifier } from '../../crypto/keys.js';
import { FileKeyStore } from '../../crypto/software/keystore.js';
import { classifyHosts } from '../../crypto/x509/alt-names.js';
import { requestedKeyAlgorithm, requestedSubject } from '../../crypto/x509/request.js';
import { type KeyPair, loadKeyPair } from '../../runtime/tls.js';
import type { CaConfig, CaSettings } from '../settings.js';
import type { Authority } from './authority.js';
import { readCertificates, writePem } from './pem-files.js';

export interface ServerKeyPair {
  readonly keyPair: KeyPair;
  /** The certificate, if it was made by this call. */
  readonly issued: Certificate | undefined;
}

/**
 * Loads `tls.certfile` with `tls.keyfile`, or else with its key in the folder `keystore`, making
 * both if there is no certificate. TLS needs the key itself, so it is never one in an HSM.
 */
export function serverKeyPair(
  authority: Authority,
  { tls, csr }: Pick<CaSettings, 'tls' | 'csr'>,
  keystore: string,
): ServerKeyPair {
  const keys = new FileKeyStore(keystore);
  const isWanted = tls.keyfile === '' && !existsSync(tls.certfile);
  const issued = isWanted ? generate(authority, csr, keys) : undefined;
  if (issued !== undefined) writePem(tls.certfile, certificatePem(issued));
  const keyPair = loadKeyPair(
    { path: tls.certfile, setting: 'tls.certfile' },
    { path: tls.keyfile || storedKeyFile(tls.certfile, keys), setting: 'tls.keyfile' },
  );
  return { keyPair, issued };
}

function generate(authority: Authority, csr: CaConfig['csr'], keys: FileKeyStore): Certificate {
  const key = generatePrivateKey(requestedKeyAlgorithm(csr.keyrequest.algo, csr.keyrequest.size));
  const certificate = authority.signServerCertificate({
    subject: requestedSubject(hostname(), csr.names, csr.serialnumber),
    publicKey: key,
    altNames: classifyHosts(csr.hosts.length > 0 ? csr.hosts : [hostname(), 'localhost']),
  });
  keys.store(key);
  return certificate;
}

function storedKeyFile(certfile: string, keys: FileKeyStore): string {
  const [certificate] = readCertificates(certfile, 'tls.certfile');
  const remedy = 'or delete the certificate, and the server makes a new one';
  if (certificate.notAfter < new Date()) {
    const when = certificate.notAfter.toISOString();
    throw new Error(`${certfile} (tls.certfile) expired at ${when}; replace it, ${remedy}`);
  }
  const ski = keyIdentifier(usableKey(certificate));
  const file = keys
    .files()
    .find(({ key }) => key?.type === 'private' && keyIdentifier(key).equals(ski));
  if (file !== undefined) return join(keys.dir, file.name);
  throw new Error(
    `the key of ${certfile} (tls.certfile) is not in ${keys.dir}, and TLS cannot use one in an ` +
      `HSM; name its file in tls.keyfile, ${remedy}`,
  );
}
