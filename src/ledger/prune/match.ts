// Once blocks are gone, their snapshot is all that a rebuild has. So it must be this ledger's.
import { blockHeaderHash } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { BlockMetadataIndex, Metadata } from '../../wire/pb/common.js';
import type { LedgerParts } from '../commit/committer.js';
import { RefusedError } from '../errors.js';
import { readState, readTransactionIds, stateKeyOf } from '../snapshot/files.js';
import { inBatches } from '../snapshot/import.js';
import type { SnapshotMetadata } from '../snapshot/metadata.js';
import type { StateRecord, VersionedValue } from '../state/database.js';
import { sameVersion } from '../state/keys.js';

type Parts = Pick<LedgerParts, 'blocks' | 'state'>;

export async function requireSameChain(
  { blocks }: Parts,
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

/**
 * Each key that has not changed since must be in the snapshot as it is in the state, and the IDs must
 * be taken. `exactValues` is false where CouchDB has respelled the ledger's own JSON.
 */
export async function requireSameContents(
  { blocks, state }: Parts,
  dir: string,
  { last, exactValues }: { readonly last: bigint; readonly exactValues: boolean },
  progress: (step: string) => void,
): Promise<void> {
  let [read, unchanged] = [0, 0];
  for (const file of ['public_state', 'private_state_hashes'] as const) {
    for await (const records of inBatches(readState(dir, file), ({ value }) => value.length)) {
      const current = await state.getMany(records.map(stateKeyOf));
      for (const [at, record] of records.entries()) {
        const held = current[at];
        if (held === undefined || held.version.blockNum > last) continue;
        if (!isSame(record, held, exactValues)) refuse(`a key of "${record.namespace}" differs`);
        unchanged++;
      }
      progress(`comparing the snapshot with the state: ${(read += records.length)} keys`);
    }
  }
  const view = state.snapshot();
  try {
    for await (const { version } of view.records()) if (version.blockNum <= last) unchanged--;
  } finally {
    await view.close();
  }
  if (unchanged !== 0) refuse('it does not have the keys that the state has');
  read = 0;
  for await (const txIds of inBatches(readTransactionIds(dir), ({ length }) => length)) {
    const taken = await blocks.existingTransactions(txIds);
    if (taken.size !== txIds.length) refuse('it has a transaction ID that the ledger has not');
    progress(`comparing the snapshot with the index: ${(read += txIds.length)} transactions`);
  }
}

function isSame(record: StateRecord, held: VersionedValue, exactValues: boolean): boolean {
  return (
    sameVersion(record.version, held.version) && (!exactValues || record.value.equals(held.value))
  );
}

function refuse(reason: string): never {
  throw new RefusedError(`the snapshot is not of this ledger: ${reason}. Nothing was pruned`);
}
