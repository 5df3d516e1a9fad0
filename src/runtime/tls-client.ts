import { isIP } from 'node:net';
import {
  checkServerIdentity,
  connect,
  type ConnectionOptions,
  createSecureContext,
  type DetailedPeerCertificate,
  type PeerCertificate,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { type ClientTls, pemCertificates, tlsFailureReason } from './tls.js';

/** The code of an error whose message is the whole story of a failed handshake. */
export const HANDSHAKE_FAILED = 'ERR_TLS_HANDSHAKE_FAILED';
const MAX_NAMES_LENGTH = 1000;

/** Its message has the names already. */
class WrongName extends Error {}

/** Either `port` is dialled at `host`, or `socket` is already connected to it. */
export type TlsTarget = { readonly host: string } & Pick<
  ConnectionOptions,
  'port' | 'socket' | 'timeout' | 'ALPNProtocols' | 'secureContext'
>;

/**
 * Starts a handshake, for any protocol. If it fails, the socket's error gives the reason, the name
 * that was dialled and, if the server got as far as showing one, the names on its certificate.
 * Under `verifyChain`, a refused socket still emits `secureConnect`, but is destroyed by then.
 */
export function connectTls(target: TlsTarget, tls: ClientTls): TLSSocket {
  const host = target.host || 'localhost';
  const name = tls.serverName || host;
  const socket = connect({
    ...target,
    host,
    secureContext: target.secureContext ?? clientContext(tls),
    rejectUnauthorized: !tls.verifyChain,
    ...(isIP(name) === 0 && { servername: name }),
    checkServerIdentity: (_, certificate) => objectionTo(certificate, name, tls),
  });
  let shown: PeerCertificate | undefined;
  // Node destroys the socket, and the certificate with it, before it reports an untrusted chain.
  socket.prependOnceListener('secure', () => (shown = socket.getPeerCertificate()));
  const explain = (error: NodeJS.ErrnoException): void => {
    if (error.syscall === 'connect' || error.syscall === 'getaddrinfo' || 'errors' in error) return;
    const told = error instanceof WrongName;
    const reason = tlsFailureReason(error) + (told ? '' : ` (${describeServer(name, shown)})`);
    Object.assign(error, { code: HANDSHAKE_FAILED, message: `TLS handshake failed: ${reason}` });
  };
  // This runs in the same turn as Node's own check, so what is queued for a refused server is dropped.
  return socket.once('error', explain).once('secureConnect', () => {
    const refusal = ownVerdict(socket, name, tls);
    if (refusal) socket.destroy(refusal);
    else socket.off('error', explain);
  });
}

/** Node checks no name on a chain that OpenSSL dislikes, so that is done here too. */
function ownVerdict(socket: TLSSocket, name: string, tls: ClientTls): Error | undefined {
  if (!tls.verifyChain) return undefined;
  const shown = socket.getPeerCertificate(true);
  const links = new Set<Buffer>();
  let link: Partial<DetailedPeerCertificate> | undefined = shown;
  // A root is its own issuer.
  for (; link?.raw && !links.has(link.raw); link = link.issuerCertificate) links.add(link.raw);
  const [leaf, ...issuers] = links;
  const problem = leaf
    ? tls.verifyChain(leaf, issuers, tls.roots)
    : 'the server showed no certificate';
  return problem === undefined ? objectionTo(shown, name, tls) : new Error(problem);
}

export function clientContext({ roots, keyPair }: ClientTls): SecureContext {
  return createSecureContext({
    ca: roots.map((pem) => pemCertificates(pem).join('\n')),
    ...(keyPair && { cert: keyPair.certificate, key: keyPair.key }),
    minVersion: 'TLSv1.2',
    // As in Go, any certificate that is given as a root is one, self-signed or not.
    allowPartialTrustChain: true,
  });
}

/** What each end showed. A server refuses a client only after this end's handshake is over. */
export function describeEnds(name: string, socket: TLSSocket): string {
  const own = socket.getCertificate();
  const shown = own && 'raw' in own ? `one from ${issuerOf(own)}` : 'none';
  return `${describeServer(name, socket.getPeerCertificate())}; this client has ${shown}`;
}

function describeServer(name: string, shown: Partial<PeerCertificate> | undefined): string {
  if (!shown?.raw) return `dialled ${name}`;
  const until = new Date(shown.valid_to ?? '').toJSON();
  return `dialled ${name}; its certificate is for ${namesOn(shown)}, from ${issuerOf(shown)}, until ${until}`;
}

/** Quoted, since the other side chose the text. */
function issuerOf({ issuer }: Partial<PeerCertificate>): string {
  return JSON.stringify(String(issuer?.CN ?? issuer?.O ?? 'an unnamed CA'));
}

function objectionTo(shown: PeerCertificate, name: string, tls: ClientTls): Error | undefined {
  if (checkServerIdentity(name, shown) !== undefined) {
    return new WrongName(`the server's certificate is valid for ${namesOn(shown)}, not ${name}`);
  }
  const objection = tls.objection?.(shown.raw);
  return objection === undefined ? undefined : new Error(objection);
}

function namesOn({ subjectaltname: names, subject }: Partial<PeerCertificate>): string {
  if (!names) return `no alternative names (CN ${JSON.stringify(String(subject?.CN ?? ''))})`;
  return names.length > MAX_NAMES_LENGTH ? `${names.slice(0, MAX_NAMES_LENGTH)}...` : names;
}
