import type { Logger } from '../runtime/logging/logger.js';
import type { Values } from '../runtime/settings/schema.js';
import type { BCCSP } from '../runtime/settings/sections.js';
import { type LocalMsp, loadLocalMsp } from './local.js';

/** Loads the local MSP that a node's or a command's settings describe. */
export function loadConfiguredMsp(
  dir: string,
  mspId: string,
  { Default, SW }: Values<typeof BCCSP>,
  logger: Logger,
): LocalMsp {
  const { Hash: hash, Security: security, FileKeyStore } = SW;
  const bccsp = { default: Default, hash, security, keyStore: FileKeyStore.KeyStore };
  return loadLocalMsp({ dir, mspId, bccsp, warn: (message) => logger.warn(message) });
}
