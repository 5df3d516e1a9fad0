// What the generator knows of the channel's chaincodes, from the transactions found valid.
import { ChaincodeData, CollectionConfigPackage } from '../../../src/wire/pb/peer.js';
import type { ReadWriteSet } from '../../../src/wire/rwset.js';
import { EXPLICIT, IMPLICIT } from '../governance.js';
import type { Ground } from '../hazards.js';

export const COLLECTIONS_SUFFIX = '~collection';
const DEFINITION_PREFIX = 'namespaces/metadata/';

/** These may lose their collections, so none is ever written: that would make Fabric panic. */
export const isScratch = (name: string) => name.startsWith('scratch');

export class Deployed implements Ground {
  readonly #definitions = new Map<string, ChaincodeData>();
  readonly #collections = new Map<string, string[]>();
  readonly #redefined = new Set<string>();
  /** Those that a block may change which the peers have been sent, and have not yet judged. */
  readonly inFlight = new Set<string>();

  constructor(private readonly channel: { readonly isBelowV2: boolean }) {}

  get isBelowV2(): boolean {
    return this.channel.isBelowV2;
  }

  versionOf(name: string): string | undefined {
    return this.#definitions.get(name)?.version;
  }

  /** The names of its collections in `lscc`, usable or not. */
  declaredBy(name: string): string[] {
    return this.#collections.get(name) ?? [];
  }

  isDefined(name: string): boolean {
    if (!this.isBelowV2 && (name === '_lifecycle' || this.#redefined.has(name))) return true;
    const definition = this.#definitions.get(name);
    return Boolean(definition?.vscc && definition.policy.length) && !this.inFlight.has(name);
  }

  collectionsOf(name: string): string[] {
    if (isScratch(name)) return [];
    if (this.#redefined.has(name)) return [...EXPLICIT, ...IMPLICIT];
    return this.declaredBy(name).filter((it) => EXPLICIT.includes(it));
  }

  commit(rwset: ReadWriteSet): void {
    for (const { namespace, rwset: set } of rwset) {
      for (const { key, value, isDelete } of set.writes) {
        if (namespace === 'lscc') this.#note(key, isDelete ? Buffer.of() : value);
        if (namespace === '_lifecycle' && key.startsWith(DEFINITION_PREFIX)) {
          this.#redefined.add(key.slice(DEFINITION_PREFIX.length));
        }
      }
    }
  }

  #note(key: string, value: Buffer): void {
    if (!key.endsWith(COLLECTIONS_SUFFIX)) {
      if (value.length > 0) this.#definitions.set(key, ChaincodeData.decode(value));
      else this.#definitions.delete(key);
      return;
    }
    const { config } = CollectionConfigPackage.decode(value);
    const names = config.flatMap((it) => it.staticCollectionConfig?.name ?? []);
    this.#collections.set(key.slice(0, -COLLECTIONS_SUFFIX.length), names);
  }
}
