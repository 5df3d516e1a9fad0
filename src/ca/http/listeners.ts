// Where a server listens, and on what terms of TLS.
import { joinAddress, type ListenAddress } from '../../runtime/address.js';
import type { HttpLimits, HttpServerOptions } from '../../runtime/http.js';
import { type KeyPair, loadCertificates, loadKeyPair, type ServerTls } from '../../runtime/tls.js';
import type { CaSettings } from '../settings.js';

/** A token holds a certificate, whose attributes can make it long. */
const LIMITS: HttpLimits = { maxConnections: 1024, maxHeaderBytes: 256 * 1024, idleMs: 60_000 };

const CLIENT_TERMS = {
  NoClientCert: 'unasked',
  RequestClientCert: undefined,
  RequireAnyClientCert: 'present',
  VerifyClientCertIfGiven: 'trusted-if-present',
  RequireAndVerifyClientCert: undefined,
} as const;

export function apiListener(
  { address, port, tls: { clientauth } }: CaSettings,
  keyPair: KeyPair | undefined,
): Omit<HttpServerOptions, 'logger'> {
  const plain = {
    address: joinAddress(address, port),
    setting: 'address and port',
    limits: LIMITS,
  };
  if (!keyPair) return plain;
  const { type, certfiles } = clientauth;
  const verifies = type.includes('Verify');
  if (verifies && certfiles.length === 0)
    throw new Error(
      `tls.clientauth.type ${type} needs the clients' CAs in tls.clientauth.certfiles`,
    );
  const clientRoots = verifies ? loadCertificates(certfiles, 'tls.clientauth.certfiles') : [];
  const clientAuthRequired = type === 'RequireAndVerifyClientCert';
  return {
    ...plain,
    tls: { keyPair, clientRoots, clientAuthRequired },
    clientCertificate: CLIENT_TERMS[type],
  };
}

export function operationsListener({
  operations,
}: CaSettings): ListenAddress & { tls?: ServerTls } {
  const { enabled, cert, key, clientAuthRequired, clientRootCAs } = operations.tls;
  const plain = {
    address: operations.listenAddress || '127.0.0.1:0',
    setting: 'operations.listenAddress',
  };
  if (!enabled) return plain;
  const keyPair = loadKeyPair(
    { path: cert.file, setting: 'operations.tls.cert.file' },
    { path: key.file, setting: 'operations.tls.key.file' },
  );
  const clientRoots = loadCertificates(clientRootCAs.files, 'operations.tls.clientRootCAs.files');
  return { ...plain, tls: { keyPair, clientAuthRequired, clientRoots } };
}
