// Any writer chooses what a block holds, so all that is taken from one is cut to a limit.
import { isUtf8 } from 'node:buffer';
import { type Certificate, parsePresentedCertificate } from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import { claimedName } from '../../msp/idemix/claims.js';
import { sha256Hex } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import { SerializedIdentity } from '../../wire/pb/msp.js';
import type { Bytes, CertificateFacts, Party, Some } from '../api.js';

const MAX_NAME_CHARACTERS = 256;
const MAX_UNITS = 16;
const MAX_VALUE_BYTES = 64 * 1024;
const MAX_LIST_ITEMS = 500;
const MAX_ANSWER = { bytes: 2 ** 20, items: 5000 };
/** What is shown of a value once an answer has used up its bytes. */
const GLIMPSE_BYTES = 128;

/** What one answer may still hold, shared by all its lists and values. */
export class Allowance {
  #bytes = MAX_ANSWER.bytes;
  #items = MAX_ANSWER.items;

  bytes(value: Buffer | string): Bytes {
    const whole = typeof value === 'string' ? Buffer.from(value) : value;
    const limit = Math.max(GLIMPSE_BYTES, Math.min(MAX_VALUE_BYTES, this.#bytes));
    this.#bytes -= Math.min(whole.length, limit);
    return bytesOf(whole, limit);
  }

  some<T, View>(all: readonly T[], view: (item: T) => View): Some<View> {
    const taken = all.slice(0, Math.min(MAX_LIST_ITEMS, this.#items));
    this.#items -= taken.length;
    return { items: taken.map((item) => view(item)), total: all.length };
  }
}

export function bytesOf(whole: Buffer, limit = MAX_VALUE_BYTES): Bytes {
  const { length: size } = whole;
  const truncated = size > limit;
  if (!isUtf8(whole))
    return { encoding: 'hex', data: whole.toString('hex', 0, limit), size, truncated };
  let end = Math.min(size, limit);
  while (isContinuation(whole[end] ?? 0)) end--;
  return { encoding: 'text', data: whole.toString('utf8', 0, end), size, truncated };
}

export function clipped(text: string, limit = MAX_NAME_CHARACTERS): string {
  return text.length <= limit ? text : `${text.slice(0, limit).replace(/[\ud800-\udbff]$/, '')}…`;
}

export function mspIdOf(identity: Buffer): string {
  return clipped(unlessMalformed(() => SerializedIdentity.decode(identity).mspid) ?? '');
}

export function partyOf(identity: Buffer): Party {
  const pem = unlessMalformed(() => SerializedIdentity.decode(identity).idBytes);
  const certificate = pem && presented(pem);
  const name = certificate?.name ?? (pem && claimedName(pem)) ?? '';
  return { mspId: mspIdOf(identity), name, certificate };
}

export function factsOf(certificate: Certificate): CertificateFacts {
  const { subject, issuer, notBefore, notAfter, raw } = certificate;
  return {
    name: clipped(subject.commonName),
    subject: clipped(subject.text),
    issuer: clipped(issuer.text),
    units: subject.organizationalUnits.slice(0, MAX_UNITS).map((unit) => clipped(unit)),
    notBefore: notBefore.toISOString(),
    notAfter: notAfter.toISOString(),
    fingerprint: sha256Hex(raw),
  };
}

function presented(pem: Buffer): CertificateFacts | undefined {
  try {
    return factsOf(parsePresentedCertificate(pem, []));
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
}

function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}
