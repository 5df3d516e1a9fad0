import type { Lane } from '../crypto/threads/task-pool.js';
import type { SignatureVerifier } from '../crypto/verifier.js';
import { ownCopy } from '../wire/bytes.js';
import type { SignedData } from '../wire/signing.js';
import {
  type AnonymousIdentity,
  type Identity,
  type IdentityDeserializer,
  MspError,
} from './identity.js';
import { decodeIdentity, type Msp } from './msp.js';

/** A block mostly has few distinct signers. A prime, so that every sampled byte counts. */
const MAX_RECENT_IDENTITIES = 251;
const MAX_RECENT_IDENTITY_BYTES = 4096;
/** This far from its end, a PEM certificate spells its signature, which tells it from others. */
const SAMPLE_FROM_END = 48;

interface Recent {
  readonly serialized: Buffer;
  readonly identity: Identity;
}

/** The MSPs of one channel configuration. Their caches die with it. */
export class MspManager implements IdentityDeserializer {
  /** Whether any is an Idemix MSP. */
  readonly hasAnonymous: boolean;
  /** For requests, and never for validation: it also refuses an identity's `impersonation`. */
  readonly clients: IdentityDeserializer = {
    deserialize: (serialized) => {
      const identity = this.deserialize(serialized);
      const problem = identity.anonymous ? identity.impersonation : undefined;
      if (problem === undefined) return identity;
      throw new MspError(problem);
    },
  };
  readonly #msps: ReadonlyMap<string, Msp>;
  /** Slots chosen by a few of an identity's bytes. A hit compares them all. */
  readonly #recent = new Map<number, Recent>();

  constructor(msps: Iterable<Msp>) {
    this.#msps = new Map([...msps].map((msp) => [msp.id, msp]));
    this.hasAnonymous = this.all().some(({ anonymous }) => anonymous);
  }

  get(id: string): Msp | undefined {
    return this.#msps.get(id);
  }

  all(): Msp[] {
    return [...this.#msps.values()];
  }

  deserialize(serialized: Buffer): Identity {
    const { length } = serialized;
    if (length < SAMPLE_FROM_END || length > MAX_RECENT_IDENTITY_BYTES)
      return this.#read(serialized);
    const slot = serialized.readUInt32LE(length - SAMPLE_FROM_END) % MAX_RECENT_IDENTITIES;
    const recent = this.#recent.get(slot);
    if (recent?.serialized.equals(serialized)) return recent.identity;
    const identity = this.#read(serialized);
    this.#recent.set(slot, { serialized: ownCopy(serialized), identity });
    return identity;
  }

  /**
   * The step that a node takes before it judges what a client has signed: `prove`, for each
   * anonymous signer in turn. Where there is none there is no promise either, so that other
   * requests do not pay for an `await`.
   */
  proveAhead(
    signed: readonly SignedData[],
    { idemix }: SignatureVerifier,
    lane: Lane = 'request',
  ): Promise<void> | undefined {
    if (!this.hasAnonymous || !signed.some((it) => this.anonymousSigner(it))) return undefined;
    return (async (): Promise<void> => {
      for (const entry of signed) {
        await this.anonymousSigner(entry)?.prove(entry.data, entry.signature, idemix, lane);
      }
    })();
  }

  /** Undefined if the signer holds a certificate, or is nobody that these MSPs can read. */
  anonymousSigner({ identity }: Pick<SignedData, 'identity'>): AnonymousIdentity | undefined {
    if (!this.hasAnonymous) return undefined;
    try {
      const signer = this.deserialize(identity);
      return signer.anonymous ? signer : undefined;
    } catch (error) {
      if (error instanceof MspError) return undefined;
      throw error;
    }
  }

  #read(serialized: Buffer): Identity {
    const { mspid, idBytes } = decodeIdentity(serialized);
    const msp = this.#msps.get(mspid);
    if (msp === undefined) throw new MspError(`MSP ${mspid} is not defined on channel`);
    return msp.identityOf(idBytes);
  }
}
