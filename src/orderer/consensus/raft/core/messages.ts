// The boundary: whatever `parseMessage` lets through, the core takes without tripping an assertion.
import { EMPTY } from '../../../../wire/bytes.js';
import { DecodeError } from '../../../../wire/errors.js';
import {
  ConfChange,
  ConfChangeType,
  EntryType,
  RaftMessage,
  RaftMessageType as Type,
  type Snapshot,
} from '../../../../wire/pb/raft.js';
import type { LogSnapshot } from './log.js';

/** No node has the ID 0. */
export const NOBODY = 0n;

/** Leaves room to count on without passing 64 bits. */
const MAX_COUNTER = 2n ** 63n;

export interface MemberChange {
  readonly kind: 'add' | 'remove';
  readonly id: bigint;
}

export function newMessage(fields: Partial<RaftMessage>): RaftMessage {
  return {
    type: fields.type ?? Type.UNUSED,
    to: fields.to ?? NOBODY,
    from: fields.from ?? NOBODY,
    term: fields.term ?? 0n,
    logTerm: fields.logTerm ?? 0n,
    index: fields.index ?? 0n,
    entries: fields.entries ?? [],
    commit: fields.commit ?? 0n,
    snapshot: fields.snapshot,
    reject: fields.reject ?? false,
    rejectHint: fields.rejectHint ?? 0n,
    context: fields.context ?? EMPTY,
    vote: NOBODY,
  };
}

export function isVoteRequest({ type }: RaftMessage): boolean {
  return type === Type.VOTE || type === Type.PRE_VOTE;
}

export function isFromLeader({ type }: RaftMessage): boolean {
  return type === Type.APPEND || type === Type.HEARTBEAT || type === Type.SNAPSHOT;
}

/**
 * Whether the message speaks for this node's term, vote or log, and so must wait until all written
 * so far is durable. A leader's appends need not: it counts its own copy by a message to itself.
 */
export function needsSync(message: RaftMessage): boolean {
  const { type } = message;
  return !isFromLeader(message) && type !== Type.HEARTBEAT_RESPONSE && type !== Type.TIMEOUT_NOW;
}

export function encodeChange({ kind, id }: MemberChange): Buffer {
  const type = kind === 'add' ? ConfChangeType.ADD_NODE : ConfChangeType.REMOVE_NODE;
  return ConfChange.encode({ type, nodeId: id });
}

export function decodeChange(data: Buffer): MemberChange {
  const { type, nodeId: id } = ConfChange.decode(data);
  demand(type in ConfChangeType && id !== NOBODY, 'a change neither adds nor removes a voter');
  return { kind: type === ConfChangeType.ADD_NODE ? 'add' : 'remove', id };
}

export function snapshotToWire({ index, term, voters, data }: LogSnapshot): Snapshot {
  return { data, metadata: { index, term, confState: { voters: [...voters] } } };
}

export function snapshotFromWire(snapshot: Snapshot | undefined): LogSnapshot {
  const { index = 0n, term = 0n, confState } = snapshot?.metadata ?? {};
  return { index, term, voters: [...new Set(confState?.voters)], data: snapshot?.data ?? EMPTY };
}

/** Throws `DecodeError` for anything that a correct node would not have sent. */
export function parseMessage(payload: Buffer, sender: bigint, receiver: bigint): RaftMessage {
  const message = RaftMessage.decode(payload);
  const { type, from, to, term, index, commit } = message;
  demand(type in Type && type !== Type.UNUSED, `its type, ${type}, is not one that Fabric sends`);
  demand(to === receiver, `it is for node ${to}, and this is node ${receiver}`);
  demand(sender !== receiver && sender !== NOBODY, 'its sender is not another node');
  demand(from === sender || type === Type.TRANSFER_LEADER, `it claims to be from node ${from}`);
  // A node that has yet to learn of any term rejects a pre-vote in term 0.
  demand(term > 0n || type === Type.PRE_VOTE_RESPONSE, 'it has no term');
  demand(term < MAX_COUNTER && index < MAX_COUNTER && commit < MAX_COUNTER, 'a number is too big');
  if (type === Type.APPEND) checkEntries(message);
  if (type === Type.SNAPSHOT) checkSnapshot(snapshotFromWire(message.snapshot), term);
  return message;
}

function checkEntries(message: RaftMessage): void {
  let { index, logTerm: term } = message;
  for (const entry of message.entries) {
    demand(entry.index === ++index, 'its entries are not consecutive');
    const inOrder = entry.term > 0n && entry.term >= term && entry.term <= message.term;
    demand(inOrder, "its entries' terms are out of order");
    demand(entry.type in EntryType, `an entry's type, ${entry.type}, is not one that Fabric sends`);
    if (entry.type === EntryType.CONF_CHANGE) decodeChange(entry.data);
    term = entry.term;
  }
}

function checkSnapshot({ index, term, voters }: LogSnapshot, leaderTerm: bigint): void {
  const inRange = index > 0n && index < MAX_COUNTER && term > 0n && term <= leaderTerm;
  demand(inRange && !voters.includes(NOBODY), 'its snapshot is malformed');
}

function demand(condition: boolean, flaw: string): void {
  if (!condition) throw new DecodeError(flaw);
}
