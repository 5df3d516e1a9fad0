import type { CaEndpoint } from '../../ca/protocol/client.js';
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
export interface CaAccess extends CaEndpoint, CaFolderOptions {}
