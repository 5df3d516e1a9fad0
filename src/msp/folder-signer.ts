import type { Signer } from '../wire/signing.js';
import { signerType } from './folder-type.js';
import { loadIdemixSigner } from './idemix/local.js';
import { loadLocalMsp } from './local.js';

/** The signer of a folder of either kind, where no setting says which. */
export function loadFolderSigner(dir: string, mspId: string): Signer {
  if (signerType(dir) === 'idemix') return loadIdemixSigner(dir, mspId);
  return loadLocalMsp({ dir, mspId }).signer;
}
