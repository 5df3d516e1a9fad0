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
import { LEGACY_NAMESPACE, legacyCollectionsKey } from '../lifecycle/legacy.js';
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

/** `anchor` is a key that whoever writes `key` has read, if it does not read `key` itself. */
type Read = (namespace: string, key: string, anchor?: string) => Promise<Buffer | undefined>;

/** One channel's collections. Definitions are cached under their bytes, so none is ever stale. */
export class Collections {
  private readonly decoded = new LRUCache<string, Map<string, Collection>>({
    max: MAX_CACHED_DEFINITIONS,
  });

  constructor(private readonly ledger: Ledger) {}

  current(): CollectionLookup {
    return this.lookup((namespace, key) => this.ledger.state.getState(namespace, key));
  }

  /** As they were defined for the transactions of a committed block. */
  asOf(blockNumber: bigint): CollectionLookup {
    return this.lookup((namespace, key, anchor) =>
      this.ledger.getStateBefore(namespace, key, blockNumber, anchor),
    );
  }

  private lookup(read: Read): CollectionLookup {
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
    read: Read,
  ): Promise<Collection | undefined> {
    if (implicitCollectionOwner(collection) !== undefined) {
      const implicit = await readCollection(this.ledger.state, namespace, collection);
      return implicit && new Collection(implicit);
    }
    const key = fieldKey(DEFINITION.table, namespace, 'Collections');
    const defined = await read(LIFECYCLE_NAMESPACE, key);
    const stored = defined
      ? bytesOf(StateData.decode(defined))
      : await read(LEGACY_NAMESPACE, legacyCollectionsKey(namespace), namespace);
    return stored && this.decode(stored).get(collection);
  }

  private decode(stored: Buffer): Map<string, Collection> {
    const id = stored.toString('latin1');
    const cached = this.decoded.get(id);
    if (cached) return cached;
    // Of two with one name, the first counts.
    const defined = staticCollections(CollectionConfigPackage.decode(stored)).reverse();
    const byName = new Map(defined.map((it) => [it.name, new Collection(it)]));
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
