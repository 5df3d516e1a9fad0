import { type KeyObject, verify } from 'node:crypto';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import { acceptedSignature, curveOf } from './ecdsa.js';
import type { HashName } from './hash.js';

/**
 * Each queued check holds a copy of its message, and file and database work waits behind it for
 * the same threads. This many keeps the threads fed between turns of the event loop.
 */
const MAX_CHECKS_IN_FLIGHT = 256;

export interface SignatureCheck {
  readonly key: KeyObject;
  /** Ignored by Ed25519, which signs the message itself. Without one, an ECDSA check fails. */
  readonly hash: HashName | undefined;
  readonly message: Buffer;
  readonly signature: Buffer;
}

export interface SignatureVerifier {
  /** One verdict for each check, in order. A bad signature is `false`, never a rejection. */
  verifyAll(checks: readonly SignatureCheck[]): Promise<boolean[]>;
}

export function verifySignature(check: SignatureCheck): boolean {
  const call = prepare(check);
  return call !== undefined && verify(...call);
}

/** Verifies on the calling thread. */
export function inlineVerifier(): SignatureVerifier {
  return { verifyAll: (checks) => Promise.resolve(checks.map(verifySignature)) };
}

/** Verifies on libuv's threads, leaving the event loop free. Holds no handle, so needs no stop. */
export function pooledVerifier(): SignatureVerifier {
  const limit = pLimit(MAX_CHECKS_IN_FLIGHT);
  const verifyOnThread = promisify<HashName | null, Buffer, KeyObject, Buffer, boolean>(verify);
  async function run(check: SignatureCheck): Promise<boolean> {
    const call = prepare(check);
    return call !== undefined && verifyOnThread(...call);
  }
  return { verifyAll: (checks) => Promise.all(checks.map((check) => limit(run, check))) };
}

type VerifyCall = [hash: HashName | null, message: Buffer, key: KeyObject, signature: Buffer];

/** The arguments for OpenSSL, or undefined where Fabric refuses without doing the arithmetic. */
function prepare({ key, hash, message, signature }: SignatureCheck): VerifyCall | undefined {
  if (key.asymmetricKeyType === 'ed25519') {
    // Fabric passes the message in the place of a digest, and refuses an empty digest.
    return message.length === 0 ? undefined : [null, message, key, signature];
  }
  const curve = curveOf(key);
  const accepted = curve && acceptedSignature(signature, curve);
  return accepted && hash && [hash, message, key, accepted];
}
