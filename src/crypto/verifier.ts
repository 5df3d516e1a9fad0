import { type KeyObject, verify } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { acceptedSignature, curveOf } from './ecdsa.js';
import type { HashName } from './hash.js';
import { KnownSignatures } from './known-signatures.js';
import { type IdemixThreads, idemixThreads } from './threads/idemix.js';
import { signedSize, VerifierThread, type VerifyCall } from './threads/verifier-thread.js';

/** Half a millisecond of work, which a trip to another thread would only delay. */
const MAX_INLINE_CHECKS = 8;
const MAX_INLINE_BYTES = 256 * 1024;
/** Small enough to share a block among the threads, large enough to make the trip cheap. */
const MAX_BATCH_CHECKS = 128;
/** Each thread takes about 10 MB, and one main thread cannot keep more than these busy. */
const MAX_DEFAULT_THREADS = 8;

export interface SignatureCheck {
  readonly key: KeyObject;
  /** Ignored by Ed25519, which signs the message itself. Without one, an ECDSA check fails. */
  readonly hash: HashName | undefined;
  readonly message: Buffer;
  /** The rest of what was signed, for a caller that would have to copy the two to join them. */
  readonly suffix?: Buffer | undefined;
  readonly signature: Buffer;
}

export interface SignatureVerifier {
  /** Without them, Idemix proofs and signatures are checked on the calling thread. */
  readonly idemix?: IdemixThreads;
  /** One verdict for each check, in order. A bad signature is `false`, never a rejection. */
  verifyAll(checks: readonly SignatureCheck[]): Promise<boolean[]>;
}

export function verifySignature(check: SignatureCheck): boolean {
  const call = prepare(check);
  return call !== undefined && verifyHere(call);
}

/** Verifies on the calling thread. */
export function inlineVerifier(): SignatureVerifier {
  return { verifyAll: (checks) => Promise.resolve(checks.map(verifySignature)) };
}

/** Uses up to `threads` worker threads; with 0 or less, one for each core. */
export function pooledVerifier(threads = 0): VerifierPool {
  return new VerifierPool(
    threads > 0 ? threads : Math.min(availableParallelism(), MAX_DEFAULT_THREADS),
  );
}

/**
 * Verifies long lists on worker threads, which start when they are first needed, and short ones at
 * once. If a thread dies, the lists that it had a share in are rejected, and it is replaced.
 */
export class VerifierPool implements SignatureVerifier {
  readonly idemix: IdemixThreads;
  readonly #size: number;
  readonly #known = new KnownSignatures();
  #threads: VerifierThread[] = [];
  #stopped = false;

  constructor(size: number) {
    this.#size = size;
    this.idemix = idemixThreads(size);
  }

  async verifyAll(checks: readonly SignatureCheck[]): Promise<boolean[]> {
    const calls: VerifyCall[] = [];
    const settled = checks.map((check) => {
      const call = prepare(check);
      if (call === undefined) return false;
      if (this.#known.has(check)) return true;
      calls.push(call);
      return undefined;
    });
    const verdicts = await this.#run(calls);
    let next = 0;
    return settled.map((verdict) => verdict ?? verdicts[next++] === 1);
  }

  /** Spares `verifyAll` a signature that this node has just made with the key's private half. */
  rememberOwn(check: SignatureCheck): void {
    this.#known.add(check);
  }

  /** Ends the threads, and rejects the lists in their hands. Later lists are verified inline. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([...this.#threads.splice(0), this.idemix].map((it) => it.stop()));
  }

  async #run(calls: readonly VerifyCall[]): Promise<ArrayLike<number>> {
    if (this.#stopped || isQuick(calls)) return calls.map((call) => Number(verifyHere(call)));
    const size = Math.ceil(calls.length / Math.ceil(calls.length / MAX_BATCH_CHECKS));
    const verdicts = new Uint8Array(calls.length);
    const runBatch = async (start: number): Promise<void> => {
      verdicts.set(await this.#freestThread().verify(calls.slice(start, start + size)), start);
    };
    const batches: Promise<void>[] = [];
    for (let start = 0; start < calls.length; start += size) batches.push(runBatch(start));
    await Promise.all(batches);
    return verdicts;
  }

  #freestThread(): VerifierThread {
    this.#threads = this.#threads.filter(({ ended }) => !ended).sort((a, b) => a.load - b.load);
    const [freest] = this.#threads;
    if (freest && (freest.load === 0 || this.#threads.length >= this.#size)) return freest;
    const added = new VerifierThread();
    this.#threads.push(added);
    return added;
  }
}

function isQuick(calls: readonly VerifyCall[]): boolean {
  if (calls.length > MAX_INLINE_CHECKS) return false;
  return calls.reduce((bytes, call) => bytes + signedSize(call), 0) <= MAX_INLINE_BYTES;
}

function verifyHere({ key, hash, message, suffix, signature }: VerifyCall): boolean {
  return verify(hash, suffix ? Buffer.concat([message, suffix]) : message, key, signature);
}

/** What to ask OpenSSL, or undefined where Fabric refuses without doing the arithmetic. */
function prepare(check: SignatureCheck): VerifyCall | undefined {
  const { key, hash, message, suffix, signature } = check;
  if (key.asymmetricKeyType === 'ed25519') {
    // Fabric passes the message in the place of a digest, and refuses an empty digest.
    return signedSize(check) === 0 ? undefined : { key, hash: null, message, suffix, signature };
  }
  const curve = curveOf(key);
  const accepted = curve && acceptedSignature(signature, curve);
  return accepted && hash && { key, hash, message, suffix, signature: accepted };
}
