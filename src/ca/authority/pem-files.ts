import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Certificate, parseCertificate } from '../../crypto/certificate.js';
import { cleanPem } from '../../crypto/pem-file.js';
import { decodePem } from '../../crypto/pem.js';
import { readTextFile } from '../../runtime/files.js';
import { messageOf } from '../../wire/errors.js';

export type Certificates = readonly [Certificate, ...Certificate[]];

/** `setting` names the file in an error. */
export function readPem(path: string, setting: string): Buffer {
  return cleanPem(Buffer.from(readTextFile(path, setting)));
}

export function readCertificates(path: string, setting: string): Certificates {
  return parseCertificates(readPem(path, setting), `file '${path}' (${setting})`);
}

/** Passes over blocks of other kinds, so a key that is saved beside them goes no further. */
export function parseCertificates(pem: Buffer, source: string): Certificates {
  const found: Certificate[] = [];
  try {
    for (let block = decodePem(pem); block; block = decodePem(block.rest)) {
      if (block.type === 'CERTIFICATE') found.push(parseCertificate(block.bytes));
    }
  } catch (cause) {
    throw new Error(`Invalid certificate in ${source}: ${messageOf(cause)}`, { cause });
  }
  const [first, ...others] = found;
  if (first === undefined) throw new Error(`Invalid certificate in ${source}: no PEM certificate`);
  return [first, ...others];
}

/** Whole or not at all: a certificate's presence is what says that its making is over. */
export function writePem(path: string, pem: Buffer): void {
  const draft = `${path}.${process.pid}.tmp`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(draft, pem, { mode: 0o644, flush: true });
  renameSync(draft, path);
}
