// Once blocks are gone, their snapshot is all that a rebuild has. So it must be this ledger's.
import { rm } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';

import { Cleanup } from '../../runtime/cleanup.js';
import { blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { BlockMetadataIndex, Metadata } from '../../wire/pb/common.js';
import { type ChainBase, keptSnapshotDir } from '../blocks/base.js';
import type { LedgerParts } from '../commit/committer.js';
import { RefusedError } from '../errors.js';
import { collectionHistory } from '../snapshot/collection-history.js';
import { readCollectionConfigs, readTransactionIds, stateKeyOf } from '../snapshot/files.js';
import { inBatches } from '../snapshot/import.js';
import type { SnapshotMetadata } from '../snapshot/metadata.js';
import { pastState } from '../snapshot/past-state.js';
import type { StateSnapshot, VersionedValue } from '../state/database.js';
import { sameVersion } from '../state/keys.js';

interface Comparison {
  /** The base that the ledger is to have. Its snapshot is already in the channel's folder. */
  readonly base: ChainBase;
  /** CouchDB respells JSON values. */
  readonly usesCouch: boolean;
  readonly progress: (step: string) => void;
}

export async function requireSameChain(
  { blocks }: LedgerParts,
  snapshot: SnapshotMetadata,
): Promise<void> {
  const { lastBlockNumber: last } = snapshot;
  if (snapshot.channelId !== blocks.channelId) refuse(`it is of channel ${snapshot.channelId}`);
  if (last >= blocks.height) refuse(`it is of block ${last}, and the height is ${blocks.height}`);
  const { header, metadata } = await blocks.getBlock(last);
  const slot = last > 0n ? metadata.metadata[BlockMetadataIndex.COMMIT_HASH] : undefined;
  const isSame =
    blockHeaderHash(header).equals(snapshot.lastBlockHash) &&
    header.previousHash.equals(snapshot.previousBlockHash) &&
    Metadata.decode(slot ?? EMPTY).value.equals(snapshot.commitHash);
  if (!isSame) refuse(`its hashes of block ${last} differ`);
}

/** Whatever could be rebuilt from the snapshot and the later blocks must be what the ledger has. */
export async function requireSameContents(
  parts: LedgerParts,
  comparison: Comparison,
): Promise<void> {
  await requireSameIds(parts, comparison);
  await requireSameCollections(parts, comparison);
  const { blocks } = parts;
  const { base, progress } = comparison;
  const snapshotDir = keptSnapshotDir(blocks.dir, base);
  const dir = `${snapshotDir}.trial`;
  const clearUp = (): Promise<void> => rm(dir, { recursive: true, force: true });
  await clearUp();
  const cleanup = new Cleanup();
  cleanup.defer(clearUp);
  try {
    const rebuilt = await pastState(parts, {
      dir,
      height: blocks.height,
      from: { base, snapshotDir },
      progress: (step) => progress(`trying a rebuild: ${step}`),
      signal: undefined,
      cleanup,
    });
    await requireSameState(parts, rebuilt, comparison);
  } finally {
    await cleanup.run();
  }
}

/** The index and the snapshot have their IDs in the same order. */
async function requireSameIds(
  { blocks }: LedgerParts,
  { base, progress }: Comparison,
): Promise<void> {
  const own = blocks.transactionIds(base.firstBlock - 1n);
  const differ = (): never => refuse('its transaction IDs differ');
  let read = 0;
  try {
    for await (const txId of readTransactionIds(keptSnapshotDir(blocks.dir, base))) {
      if ((await own.next()).value !== txId) differ();
      progress(`comparing the snapshot with the index: ${++read} transactions`);
    }
    if (!(await own.next()).done) differ();
  } finally {
    await own.return();
  }
}

async function requireSameCollections(
  { blocks, state }: LedgerParts,
  { base }: Comparison,
): Promise<void> {
  const own = new Map<string, Buffer>();
  for (const { chaincode, blockNumber, config } of await collectionHistory(blocks, state)) {
    if (blockNumber < base.firstBlock) own.set(`${blockNumber} ${chaincode}`, config);
  }
  const differ = (): never => refuse('its history of collections differs');
  for await (const record of readCollectionConfigs(keptSnapshotDir(blocks.dir, base))) {
    const key = `${record.blockNumber} ${record.chaincode}`;
    if (!own.get(key)?.equals(record.config)) differ();
    own.delete(key);
  }
  if (own.size > 0) differ();
}

async function requireSameState(
  { state }: LedgerParts,
  rebuilt: StateSnapshot,
  { usesCouch, progress }: Comparison,
): Promise<void> {
  let [matched, counted] = [0, 0];
  for await (const records of inBatches(rebuilt.records(), ({ value }) => value.length)) {
    const held = await state.getMany(records.map(stateKeyOf));
    const other = records.find((record, at) => !isSame(record, held[at], usesCouch));
    if (other) refuse(`a key of ${JSON.stringify(other.namespace)} differs`);
    progress(`comparing the rebuild with the state: ${(matched += records.length)} keys`);
  }
  const view = state.snapshot();
  try {
    for await (const records of inBatches(view.records(), ({ value }) => value.length)) {
      progress(`counting the state: ${(counted += records.length)} of ${matched} keys`);
    }
  } finally {
    await view.close();
  }
  if (counted !== matched) refuse('it lacks a key that the state has');
}

function isSame(
  { version, metadata, value }: VersionedValue,
  held: VersionedValue | undefined,
  usesCouch: boolean,
): boolean {
  if (!held || !sameVersion(version, held.version) || !metadata.equals(held.metadata)) return false;
  return value.equals(held.value) || (usesCouch && isSameJson(value, held.value));
}

function isSameJson(left: Buffer, right: Buffer): boolean {
  try {
    return isDeepStrictEqual(JSON.parse(left.toString()), JSON.parse(right.toString()));
  } catch {
    return false;
  }
}

function refuse(reason: string): never {
  throw new RefusedError(`the snapshot is not of this ledger: ${reason}. Nothing was pruned`);
}
