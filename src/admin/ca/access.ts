import { CaClient, type CaEndpoint } from '../../ca/protocol/client.js';
import { parseCaUrl } from '../../ca/protocol/url.js';
import type { BccspOptions } from '../../crypto/open-provider.js';

/** The MSP folder that a request is signed from, or that its result goes into. */
export interface CaFolderOptions {
  readonly mspDir: string;
  /** Where keys are kept. By default they are files in the folder's `keystore`. */
  readonly bccsp?: Omit<BccspOptions, 'keyStore'> | undefined;
  /** Other names, within the folder, for the key, the certificate and the root certificate. */
  readonly keyFile?: string | undefined;
  readonly certFile?: string | undefined;
  readonly caCertFile?: string | undefined;
  /** Is told of each file that is written. */
  readonly log?: ((message: string) => void) | undefined;
}

/** Which CA to ask, and with which MSP folder. */
export interface CaAccess extends Omit<CaEndpoint, 'tls'>, CaFolderOptions {
  /** For an `https` URL, and no other. */
  readonly tls?: CaTls | undefined;
}

/** The part of `ClientTls` that users of the library may rely on. */
interface CaTls {
  /** PEM certificates of the CAs that vouch for the server. No others are trusted. */
  readonly roots: readonly Buffer[];
  /** PEM, for a server that asks for a client certificate. */
  readonly keyPair?: { readonly certificate: Buffer; readonly key: Buffer } | undefined;
  /** The name in the server's certificate, if that is not the host of `url`. */
  readonly serverName?: string | undefined;
}

/** Whoever gives `tls` expects it, so a secret must not then travel in the clear. */
export function clientFor(access: CaAccess): CaClient {
  const { secure, display } = parseCaUrl(access.url);
  if (access.tls && !secure)
    throw new Error(`tls is given, but ${display} is plain text: begin the URL with https://`);
  return new CaClient(access);
}
