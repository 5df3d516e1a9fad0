import type { Logger } from '../runtime/logging/logger.js';
import type { Values } from '../runtime/settings/schema.js';
import type { BCCSP } from '../runtime/settings/sections.js';
import { type BccspOptions, type LocalMsp, loadLocalMsp } from './local.js';

/** Loads the local MSP that a node's or a command's settings describe. */
export function loadConfiguredMsp(
  dir: string,
  mspId: string,
  section: Values<typeof BCCSP>,
  logger: Logger,
): LocalMsp {
  const bccsp = bccspOptions(section);
  return loadLocalMsp({ dir, mspId, bccsp, warn: (message) => logger.warn(message) });
}

export function bccspOptions({ Default, SW }: Values<typeof BCCSP>): BccspOptions {
  const { Hash: hash, Security: security, FileKeyStore } = SW;
  return { default: Default, hash, security, keyStore: FileKeyStore.KeyStore };
}
