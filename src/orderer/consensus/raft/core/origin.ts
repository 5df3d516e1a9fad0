// Where a node starts from, when its log is missing or older than its ledger.
import { EntryType } from '../../../../wire/pb/raft.js';
import { greatest, NO_SNAPSHOT } from './log.js';
import { encodeChange, NOBODY } from './messages.js';
import type { Stored } from './state.js';

/** What the state machine holds at the start. */
export interface Origin {
  /** It shows no sign that Raft has run: only the genesis block, or a migration just done. */
  readonly founding: boolean;
  /** The index of the last entry that it holds durably, or 0. */
  readonly applied: bigint;
  /** The data of that entry: the last block. Asked for only when a log is made from the ledger. */
  readonly lastData: () => Buffer;
}

interface Circumstances {
  readonly id: bigint;
  readonly members: readonly bigint[];
  readonly origin: Origin;
  readonly stored: Stored | undefined;
  /** The operator vouches that every member starts anew from this same ledger. */
  readonly fromLedger: boolean;
}

/** Founders write their first entries in this term, and no leader ever has it. */
export const FOUNDING_TERM = 1n;

const BLANK: Stored = {
  hardState: { term: 0n, vote: NOBODY, commit: 0n, recovering: true },
  snapshot: NO_SNAPSHOT,
  entries: [],
};

/** Returns `stored` itself if that will do. Anything else must be stored before it is used. */
export function startingState({ id, members, origin, stored, fromLedger }: Circumstances): Stored {
  if (origin.founding && (!stored || fromLedger)) return foundingState(members);
  if (fromLedger) return ledgerState(members, origin);
  const known = stored ?? BLANK;
  const last = known.entries.at(-1) ?? known.snapshot;
  if (stored && last.index >= origin.applied) return stored;
  // A sole member has promised nothing to anyone else, and its ledger is all that was committed.
  if (members.length === 1 && members[0] === id) return ledgerState(members, origin);
  return { ...known, hardState: { ...known.hardState, recovering: true } };
}

/** As etcd begins: one committed entry for each member, in the order of the configuration. */
function foundingState(members: readonly bigint[]): Stored {
  const entries = members.map((id, at) => ({
    type: EntryType.CONF_CHANGE,
    term: FOUNDING_TERM,
    index: BigInt(at + 1),
    data: encodeChange({ kind: 'add', id }),
  }));
  const commit = BigInt(entries.length);
  const hardState = { term: FOUNDING_TERM, vote: NOBODY, commit, recovering: false };
  return { hardState, snapshot: NO_SNAPSHOT, entries };
}

function ledgerState(voters: readonly bigint[], origin: Origin): Stored {
  const index = greatest(origin.applied, 1n);
  return {
    hardState: { term: FOUNDING_TERM, vote: NOBODY, commit: index, recovering: false },
    snapshot: { index, term: FOUNDING_TERM, voters, data: origin.lastData() },
    entries: [],
  };
}
