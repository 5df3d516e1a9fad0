import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { IdemixConfig } from '../../wire/pb/idemix.js';
import { MSPConfig } from '../../wire/pb/msp.js';
import { MspError } from '../identity.js';
import { MspType } from '../msp.js';

/** Where `idemixgen` puts an issuer's keys, and where a CA's client does. */
const LAYOUTS = [
  { issuer: join('msp', 'IssuerPublicKey'), revocation: join('msp', 'RevocationPublicKey') },
  { issuer: 'IssuerPublicKey', revocation: 'IssuerRevocationPublicKey' },
] as const;

/** A CA's client saves an issuer's keys beside its certificates too, so a folder can be of both kinds. */
export function isIdemixFolder(dir: string): boolean {
  return layoutOf(dir) !== undefined;
}

/** The public part of an Idemix folder, as a channel configuration embeds it: never the signer. */
export function readIdemixFolder(dir: string, mspId: string): MSPConfig {
  const config = IdemixConfig.encode(readIssuerKeys(dir, mspId));
  return MSPConfig.create({ type: MspType.idemix, config });
}

export function readIssuerKeys(dir: string, name: string): IdemixConfig {
  const { issuer, revocation } = layoutOf(dir) ?? LAYOUTS[0];
  const remedy = "name the folder that idemixgen wrote, or a CA client's MSP folder";
  return IdemixConfig.create({
    name,
    ipk: readPart(join(dir, issuer), 'issuer public key', remedy),
    revocationPk: readPart(join(dir, revocation), 'revocation public key', remedy),
  });
}

export function readPart(path: string, what: string, remedy: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new MspError(`failed to read ${what} file: ${messageOf(cause)}: ${remedy}`, { cause });
  }
}

function layoutOf(dir: string): (typeof LAYOUTS)[number] | undefined {
  return LAYOUTS.find(({ issuer }) => existsSync(join(dir, issuer)));
}
