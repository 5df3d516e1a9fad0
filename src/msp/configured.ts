import type { BccspOptions } from '../crypto/open-provider.js';
import type { Logger } from '../runtime/logging/logger.js';
import type { Values } from '../runtime/settings/schema.js';
import type { BCCSP } from '../runtime/settings/sections.js';
import { type KeyUpkeep, type LocalMsp, loadLocalMsp } from './local.js';

/** Loads the local MSP that a node's or a command's settings describe. */
export function loadConfiguredMsp(
  dir: string,
  mspId: string,
  section: Values<typeof BCCSP>,
  logger: Logger,
  hsmLogger = logger,
): LocalMsp & KeyUpkeep {
  const bccsp = bccspOptions(section, hsmLogger);
  return loadLocalMsp({ dir, mspId, bccsp, warn: (message) => logger.warn(message) });
}

/** `logger` is told when an HSM is lost, and when it is back. */
export function bccspOptions(
  { Default, SW, PKCS11 }: Values<typeof BCCSP>,
  logger?: Logger,
): BccspOptions {
  const { Hash: hash, Security: security, FileKeyStore } = SW;
  const pkcs11 = {
    library: PKCS11.Library,
    label: PKCS11.Label,
    pin: PKCS11.Pin,
    hash: PKCS11.Hash,
    security: PKCS11.Security,
    immutable: PKCS11.Immutable,
    altId: PKCS11.AltID,
    keyIds: PKCS11.KeyIds.map(({ SKI, ID }) => ({ ski: SKI, id: ID })),
    logger,
  };
  return { default: Default, hash, security, keyStore: FileKeyStore.KeyStore, pkcs11 };
}
