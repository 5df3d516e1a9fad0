import type { ChannelConfig } from '../../channel/config.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { signedByAnyMember } from '../../policy/language.js';
import { StaticCollectionConfig } from '../../wire/pb/peer.js';
import type { CollectionConfigPackage } from '../../wire/pb/peer.js';
import { LIFECYCLE_NAMESPACE, readDefinition } from './definitions.js';
import { readLegacyCollections, readLegacyDefinition } from './legacy.js';

const IMPLICIT_PREFIX = '_implicit_org_';

/** The collections that a chaincode declares, and whether it also has the implicit ones. */
export interface DeclaredCollections {
  readonly explicit: readonly StaticCollectionConfig[];
  /** Chaincode of the legacy lifecycle has no implicit collections. */
  readonly legacy: boolean;
}

/** Every chaincode, and `_lifecycle` itself, has one such collection for each organisation. */
export function implicitCollectionName(mspId: string): string {
  return IMPLICIT_PREFIX + mspId;
}

/** The MSP ID in the name of an implicit collection; undefined for any other name. */
export function implicitCollectionOwner(collection: string): string | undefined {
  return collection.startsWith(IMPLICIT_PREFIX)
    ? collection.slice(IMPLICIT_PREFIX.length)
    : undefined;
}

/** The MSP IDs of the channel's application organisations, in no particular order. */
export function applicationMspIds(config: ChannelConfig): string[] {
  return [...(config.application?.organizations.values() ?? [])].map(({ mspId }) => mspId);
}

export function staticCollections(
  collections: CollectionConfigPackage | undefined,
): StaticCollectionConfig[] {
  return (collections?.config ?? []).flatMap(
    ({ staticCollectionConfig }) => staticCollectionConfig ?? [],
  );
}

/** Undefined if the chaincode is not defined. */
export async function readDeclaredCollections(
  state: StateReader,
  name: string,
): Promise<DeclaredCollections | undefined> {
  if (name === LIFECYCLE_NAMESPACE) return { explicit: [], legacy: false };
  const definition = await readDefinition(state, name);
  if (definition) return { explicit: staticCollections(definition.collections), legacy: false };
  if (!(await readLegacyDefinition(state, name))) return undefined;
  return { explicit: staticCollections(await readLegacyCollections(state, name)), legacy: true };
}

/**
 * One collection of a chaincode, explicit or implicit. As in Fabric, an implicit name resolves
 * whether or not its organisation is on the channel. Its peer counts are 0, since they are a
 * setting of each peer.
 */
export async function readCollection(
  state: StateReader,
  name: string,
  collection: string,
): Promise<StaticCollectionConfig | undefined> {
  const declared = await readDeclaredCollections(state, name);
  const owner = implicitCollectionOwner(collection);
  if (owner === undefined || declared?.legacy !== false) {
    return declared?.explicit.find((candidate) => candidate.name === collection);
  }
  return StaticCollectionConfig.create({
    name: collection,
    memberOrgsPolicy: { signaturePolicy: signedByAnyMember([owner]) },
  });
}

/** The names that a simulation may use: the simulator's `collectionNames` hook. */
export async function readCollectionNames(
  state: StateReader,
  config: ChannelConfig,
  name: string,
): Promise<Set<string> | undefined> {
  const declared = await readDeclaredCollections(state, name);
  if (declared === undefined) return undefined;
  const explicit = declared.explicit.map((collection) => collection.name);
  if (declared.legacy) return explicit.length > 0 ? new Set(explicit) : undefined;
  return new Set([...explicit, ...applicationMspIds(config).map(implicitCollectionName)]);
}
