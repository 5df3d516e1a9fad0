// Which kind of MSP a folder is for, where no setting says. A CA's client leaves the public keys
// of both kinds in one folder, so X.509 is assumed wherever it could serve.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { MSPConfig } from '../wire/pb/msp.js';
import { readMspFolder, readPemFiles, type Warn } from './folder.js';
import { isIdemixFolder, readIdemixFolder } from './idemix/folder.js';

/** As `MSPType` and `peer.localMspType` name them. */
export const FOLDER_TYPES = ['bccsp', 'idemix'] as const;
export type FolderType = (typeof FOLDER_TYPES)[number];

export function organizationType(dir: string): FolderType {
  return !existsSync(join(dir, 'cacerts')) && isIdemixFolder(dir) ? 'idemix' : 'bccsp';
}

export function signerType(dir: string): FolderType {
  if (!hasIdemixSigner(dir)) return organizationType(dir);
  return readPemFiles(join(dir, 'signcerts')).length === 0 ? 'idemix' : 'bccsp';
}

export function hasIdemixSigner(dir: string): boolean {
  return existsSync(idemixSignerFile(dir));
}

export function idemixSignerFile(dir: string): string {
  return join(dir, 'user', 'SignerConfig');
}

/** The public part of a folder of either kind. */
export function readFolderAs(type: FolderType, dir: string, mspId: string, warn?: Warn): MSPConfig {
  return type === 'idemix' ? readIdemixFolder(dir, mspId) : readMspFolder(dir, mspId, warn);
}
