// The collections that each chaincode has had. No store keeps them: they are found in the blocks and,
// for blocks that the ledger does not hold, in the snapshot that it begins at.
import { EMPTY } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { StateData } from '../../wire/pb/lifecycle.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import type { BlockStore } from '../blocks/block-store.js';
import { rwsetAt } from '../commit/old-blocks.js';
import type { StateView } from '../state/database.js';
import { keySpace } from '../state/keys.js';
import { type CollectionConfigRecord, readCollectionConfigs } from './files.js';

/** Where one of Fabric's two lifecycles keeps its definitions. */
interface Lifecycle {
  readonly namespace: string;
  readonly range: readonly [string, string];
  /** Matches the key that every definition of a chaincode reads and writes, and captures its name. */
  readonly anchor: RegExp;
  collectionsKey(chaincode: string): string;
  configIn(value: Buffer): Buffer;
  valueFor(config: Buffer): Buffer;
}

interface Definition {
  readonly blockNumber: bigint;
  /** Undefined if it left the collections as they were. */
  readonly config: Buffer | undefined;
}

const LIFECYCLES: readonly Lifecycle[] = [
  {
    namespace: 'lscc',
    range: ['', ''],
    anchor: /^([^~]+)$/,
    collectionsKey: (chaincode) => `${chaincode}~collection`,
    configIn: (value) => value,
    valueFor: (config) => config,
  },
  {
    namespace: '_lifecycle',
    range: ['namespaces/fields/', 'namespaces/fields0'],
    anchor: /^namespaces\/fields\/([^/]+)\/Sequence$/,
    collectionsKey: (chaincode) => `namespaces/fields/${chaincode}/Collections`,
    configIn: (value) => StateData.decode(value).bytes ?? EMPTY,
    valueFor: (bytes) => StateData.encode({ bytes }),
  },
];

/** One record for each block, up to that of `state`, that defined a chaincode with collections. */
export async function collectionHistory(
  blocks: BlockStore,
  state: StateView,
): Promise<CollectionConfigRecord[]> {
  const records: CollectionConfigRecord[] = [];
  const latest = new Map<string, Buffer>();
  for await (const record of keptRecords(blocks)) {
    records.push(record);
    if (!latest.has(record.chaincode)) latest.set(record.chaincode, record.config);
  }
  for (const lifecycle of LIFECYCLES) {
    const space = keySpace('public', lifecycle.namespace);
    for await (const { key, version } of state.range(space, ...lifecycle.range)) {
      const chaincode = lifecycle.anchor.exec(key)?.[1];
      if (chaincode === undefined) continue;
      const byBlock = new Map<bigint, Buffer>();
      let config = latest.get(chaincode) ?? EMPTY;
      for (const definition of await definitionsOf(blocks, lifecycle, {
        chaincode,
        key,
        version,
      })) {
        config = definition.config ?? config;
        byBlock.set(definition.blockNumber, config);
      }
      for (const [blockNumber, config] of byBlock) {
        if (config.length > 0) records.push({ chaincode, blockNumber, config });
      }
    }
  }
  return records;
}

/**
 * What a key of a lifecycle held when a block began, by the kept snapshot. That tells only of a
 * chaincode's collections, and only if it had any.
 */
export async function keptValueBefore(
  blocks: BlockStore,
  namespace: string,
  key: string,
  blockNumber: bigint,
): Promise<Buffer | undefined> {
  const lifecycle = LIFECYCLES.find((it) => it.namespace === namespace);
  for await (const record of keptRecords(blocks)) {
    if (lifecycle?.collectionsKey(record.chaincode) !== key) continue;
    if (record.blockNumber < blockNumber) return lifecycle.valueFor(record.config);
  }
  return undefined;
}

async function* keptRecords({ snapshotDir }: BlockStore): AsyncGenerator<CollectionConfigRecord> {
  if (snapshotDir !== undefined) yield* readCollectionConfigs(snapshotDir);
}

/** The oldest first. Each one read the version that the one before it wrote. */
async function definitionsOf(
  blocks: BlockStore,
  lifecycle: Lifecycle,
  last: { chaincode: string; key: string; version: Version },
): Promise<Definition[]> {
  const collectionsKey = lifecycle.collectionsKey(last.chaincode);
  const floor = blocks.base?.stateHeight ?? 0n;
  const definitions: Definition[] = [];
  for (let version: Version | undefined = last.version; version && version.blockNum >= floor;) {
    const blockNumber: bigint = version.blockNum;
    const rwset: ReadWriteSet = await rwsetAt(blocks, version);
    const keys = rwset.find(({ namespace }) => namespace === lifecycle.namespace)?.rwset;
    const value = keys?.writes.find(({ key }) => key === collectionsKey)?.value;
    definitions.push({ blockNumber, config: value && Buffer.from(lifecycle.configIn(value)) });
    version = keys?.reads.find(({ key }) => key === last.key)?.version;
  }
  return definitions.reverse();
}
