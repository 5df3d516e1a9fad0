import { type Identity, type IdentityDeserializer, MspError } from './identity.js';
import { decodeIdentity, type Msp } from './msp.js';

/** The MSPs of one channel configuration. Their caches die with it. */
export class MspManager implements IdentityDeserializer {
  readonly #msps: ReadonlyMap<string, Msp>;

  constructor(msps: Iterable<Msp>) {
    this.#msps = new Map([...msps].map((msp) => [msp.id, msp]));
  }

  get(id: string): Msp | undefined {
    return this.#msps.get(id);
  }

  all(): Msp[] {
    return [...this.#msps.values()];
  }

  deserialize(serialized: Buffer): Identity {
    const { mspid, idBytes } = decodeIdentity(serialized);
    const msp = this.#msps.get(mspid);
    if (msp === undefined) throw new MspError(`MSP ${mspid} is not defined on channel`);
    return msp.identityOf(idBytes);
  }
}
