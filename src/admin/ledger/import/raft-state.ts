// What a consenter has promised the others: its term, its vote, and the entries that it acknowledged.
import { consenterMetadataOf } from '../../../orderer/channel-ledger.js';
import {
  greatest,
  type LogSnapshot,
  NO_SNAPSHOT,
} from '../../../orderer/consensus/raft/core/log.js';
import {
  decodeChange,
  NOBODY,
  snapshotFromWire,
} from '../../../orderer/consensus/raft/core/messages.js';
import type { Stored } from '../../../orderer/consensus/raft/core/state.js';
import { isSameHeader } from '../../../orderer/stored-chain.js';
import { decodeBlock, type WholeBlock } from '../../../wire/block.js';
import { BlockMetadata } from '../../../wire/pb/etcdraft.js';
import { WalRecordType, WalState } from '../../../wire/pb/fabric_storage.js';
import { Entry, EntryType } from '../../../wire/pb/raft.js';
import { newestSnapshot, walFiles, walRecords } from './etcd-files.js';

export interface RaftFolders {
  readonly wal: string;
  readonly snapshots: string;
}

/**
 * One channel's Raft state, checked against the last block of its ledger. Undefined if there is none.
 * If the log may lack something that the node acknowledged, the state says to recover before voting.
 * A channel's only consenter has promised nothing to anyone, and has nobody to recover from.
 */
export async function readRaftState(
  folders: RaftFolders,
  last: WholeBlock,
  isAlone: boolean,
): Promise<Stored | undefined> {
  const found = await newestSnapshot(folders.snapshots);
  const snapshot = found ? snapshotFromWire(found) : NO_SNAPSHOT;
  const { state, entries, isInDoubt } = await replay(folders, snapshot);
  if (state === undefined) return undefined;
  const applied = raftIndexOf(last);
  const atTip = applied === snapshot.index ? snapshot : entries.find((it) => it.index === applied);
  if (applied > 0n && atTip && !holds(atTip.data, last)) {
    throw new Error(
      `entry ${applied} of the Raft log in ${folders.wal} is not block ${last.header.number}: ` +
        "the log is not this ledger's",
    );
  }
  const end = entries.at(-1) ?? snapshot;
  // etcd does not sync a commit index that has merely moved on.
  const known = greatest(greatest(state.commit, applied), snapshot.index);
  const isBehind = known > end.index;
  const commit = isBehind ? (isAlone ? end : snapshot).index : known;
  const recovering = (isBehind || isInDoubt) && !isAlone;
  const hardState = end.term > state.term ? { term: end.term, vote: NOBODY } : state;
  return {
    hardState: { term: hardState.term, vote: hardState.vote, commit, recovering },
    snapshot,
    entries,
  };
}

async function replay(
  folders: RaftFolders,
  snapshot: LogSnapshot,
): Promise<{ state: WalState | undefined; entries: Entry[]; isInDoubt: boolean }> {
  let state: WalState | undefined;
  let entries: Entry[] = [];
  let isInDoubt = false;
  for await (const record of walRecords(await walFiles(folders.wal), () => (isInDoubt = true))) {
    if (record.type === WalRecordType.STATE) state = WalState.decode(record.data);
    if (record.type !== WalRecordType.ENTRY) continue;
    const entry = Entry.decode(record.data);
    const position = Number(entry.index - snapshot.index) - 1;
    if (position > entries.length) {
      throw new Error(
        `the Raft log in ${folders.wal} goes on at entry ${entry.index}, and no snapshot in ` +
          `${folders.snapshots} leads up to it: name Fabric's Consensus.SnapDir with --snap`,
      );
    }
    // An entry replaces the one of its index, and all after it.
    entries.length = Math.max(position, 0);
    if (position >= 0) entries.push(requireKnown(entry, folders));
  }
  // A leader's snapshot overruled these, and the files do not say so.
  if (entries[0] && entries[0].term < snapshot.term) entries = [];
  return { state, entries, isInDoubt };
}

function requireKnown(entry: Entry, { wal }: RaftFolders): Entry {
  if (entry.type === EntryType.CONF_CHANGE) decodeChange(entry.data);
  if (entry.type in EntryType) return { ...entry, data: Buffer.from(entry.data) };
  throw new Error(
    `entry ${entry.index} of the Raft log in ${wal} is of no type that Fabric writes`,
  );
}

function holds(data: Buffer, block: WholeBlock): boolean {
  return data.length > 0 && isSameHeader(decodeBlock(data).header, block.header);
}

function raftIndexOf(block: WholeBlock): bigint {
  return block.header.number === 0n
    ? 0n
    : BlockMetadata.decode(consenterMetadataOf(block)).raftIndex;
}
