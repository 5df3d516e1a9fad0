import { LRUCache } from 'lru-cache';
import type { Ledger } from '../../ledger/ledger.js';
import type { Identity } from '../../msp/identity.js';
import { mspIdOfPrincipal } from '../../policy/describe.js';
import { type Policy, PolicyError } from '../../policy/policy.js';
import { compileSignaturePolicy } from '../../policy/signature-policy.js';
import { StateData } from '../../wire/pb/lifecycle.js';
import { CollectionConfigPackage, type StaticCollectionConfig } from '../../wire/pb/peer.js';
import {
  implicitCollectionOwner,
  readCollection,
  staticCollections,
} from '../lifecycle/collections.js';
import { DEFINITION, LIFECYCLE_NAMESPACE } from '../lifecycle/definitions.js';
import { bytesOf, fieldKey } from '../lifecycle/records.js';

const MAX_CACHED_DEFINITIONS = 256;

export interface CollectionName {
  readonly namespace: string;
  readonly collection: string;
}

/** A collection's definition, and who belongs to it. */
export class Collection {
  private readonly organizations: ReadonlySet<string | undefined>;
  private readonly policy: Policy | undefined;

  constructor(readonly config: StaticCollectionConfig) {
    const envelope = config.memberOrgsPolicy?.signaturePolicy;
    this.organizations = new Set(envelope?.identities.map(mspIdOfPrincipal));
    try {
      this.policy = envelope && compileSignaturePolicy(envelope);
    } catch (error) {
      if (!(error instanceof PolicyError)) throw error;
    }
  }

  /** Whether a peer of the organisation should keep the data. Fabric asks no more of itself. */
  names(mspId: string): boolean {
    return this.organizations.has(mspId);
  }

  /** Whether someone else may be given the data. `identity` must have been authenticated. */
  admits(identity: Identity): boolean {
    return this.policy?.evaluate([identity]).satisfied === true;
  }
}

/** Reads each collection once, so it should serve one block or one request. */
export type CollectionLookup = (name: CollectionName) => Promise<Collection | undefined>;

/** One channel's collections. Definitions are cached under their bytes, so none is ever stale. */
export class Collections {
  private readonly decoded = new LRUCache<string, Map<string, Collection>>({
    max: MAX_CACHED_DEFINITIONS,
  });

  constructor(private readonly ledger: Ledger) {}

  current(): CollectionLookup {
    return this.lookup((key) => this.ledger.state.getState(LIFECYCLE_NAMESPACE, key));
  }

  /** As they were defined for the transactions of a committed block. */
  asOf(blockNumber: bigint): CollectionLookup {
    return this.lookup((key) => this.ledger.getStateBefore(LIFECYCLE_NAMESPACE, key, blockNumber));
  }

  private lookup(read: (key: string) => Promise<Buffer | undefined>): CollectionLookup {
    const known = new Map<string, Promise<Collection | undefined>>();
    return (name) => {
      const id = collectionId(name);
      const found = known.get(id) ?? this.find(name, read);
      known.set(id, found);
      return found;
    };
  }

  private async find(
    { namespace, collection }: CollectionName,
    read: (key: string) => Promise<Buffer | undefined>,
  ): Promise<Collection | undefined> {
    const { state } = this.ledger;
    const key = fieldKey(DEFINITION.table, namespace, 'Collections');
    if (implicitCollectionOwner(collection) === undefined) {
      const stored = await read(key);
      if (stored) return this.decode(stored).get(collection);
      if (await state.getState(LIFECYCLE_NAMESPACE, key)) return undefined;
    }
    const implicitOrLegacy = await readCollection(state, namespace, collection);
    return implicitOrLegacy && new Collection(implicitOrLegacy);
  }

  private decode(stored: Buffer): Map<string, Collection> {
    const id = stored.toString('latin1');
    const cached = this.decoded.get(id);
    if (cached) return cached;
    const defined = CollectionConfigPackage.decode(bytesOf(StateData.decode(stored)));
    const byName = new Map(staticCollections(defined).map((it) => [it.name, new Collection(it)]));
    this.decoded.set(id, byName);
    return byName;
  }
}

/** Equal exactly for equal names. */
export function collectionId({ namespace, collection }: CollectionName): string {
  return `${namespace.length}:${namespace}${collection}`;
}

/** Names one transaction's part in one collection, within a block. */
export function placeOf(txIndex: number | bigint, name: CollectionName): string {
  return `${txIndex} ${collectionId(name)}`;
}
