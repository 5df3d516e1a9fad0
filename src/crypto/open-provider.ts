import { CryptoError } from './errors.js';
import type { Pkcs11Options } from './pkcs11/options.js';
import { Pkcs11Provider } from './pkcs11/provider.js';
import type { CryptoProvider } from './provider.js';
import { FileKeyStore } from './software/keystore.js';
import { SoftwareProvider } from './software/provider.js';

/** The `BCCSP` section of the settings. Empty values take their defaults. */
export interface BccspOptions {
  /** `SW` or `PKCS11`. */
  readonly default?: string | undefined;
  /** With `security` and `keyStore`, for the `SW` provider. */
  readonly hash?: string | undefined;
  readonly security?: number | undefined;
  /** By default the `keystore` folder of the MSP. */
  readonly keyStore?: string | undefined;
  readonly pkcs11?: Pkcs11Options | undefined;
}

/** The provider that the settings choose, to be closed after use. */
export function openProvider(bccsp: BccspOptions, defaultKeyStore: string): CryptoProvider {
  switch (bccsp.default || 'SW') {
    case 'SW':
      return new SoftwareProvider({
        hash: bccsp.hash || 'SHA2',
        security: bccsp.security || 256,
        keyStore: new FileKeyStore(bccsp.keyStore || defaultKeyStore),
      });
    case 'PKCS11':
      return new Pkcs11Provider(bccsp.pkcs11 ?? { library: '', label: '', pin: '' });
    default:
      throw new CryptoError(
        `crypto provider "${bccsp.default}" is not supported: set BCCSP.Default to SW or PKCS11`,
      );
  }
}
