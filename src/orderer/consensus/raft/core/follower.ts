// What a follower does with the messages of its term's leader.
import { type RaftMessage, RaftMessageType as Type } from '../../../../wire/pb/raft.js';
import { least } from './log.js';
import { snapshotFromWire } from './messages.js';
import type { RaftState } from './state.js';

/** Answers an append, a snapshot or a heartbeat. Returns whether it acknowledged entries. */
export function follow(state: RaftState, message: RaftMessage): boolean {
  if (message.type === Type.APPEND) return onAppend(state, message);
  if (message.type === Type.SNAPSHOT) return onSnapshot(state, message);
  const { log } = state;
  // A log that ends in the leader's term is a prefix of the leader's. Any other awaits an append.
  if (log.last.term === message.term) log.commitTo(least(message.commit, log.last.index));
  state.send({ type: Type.HEARTBEAT_RESPONSE, to: message.from, context: message.context });
  return false;
}

function onAppend(state: RaftState, message: RaftMessage): boolean {
  const { log } = state;
  const { from: to, index, logTerm, entries, commit } = message;
  if (index < log.committed) return acknowledge(state, log.committed);
  if (log.termAt(index) !== logTerm) {
    const rejectHint = log.lastPossibleMatch(index, logTerm);
    const hint = { rejectHint, logTerm: log.termAt(rejectHint) ?? 0n };
    state.send({ type: Type.APPEND_RESPONSE, to, index, reject: true, ...hint });
    return false;
  }
  const last = entries.at(-1)?.index ?? index;
  log.append(entries);
  log.commitTo(least(commit, last));
  return acknowledge(state, last);
}

function onSnapshot(state: RaftState, message: RaftMessage): boolean {
  const { log } = state;
  const snapshot = snapshotFromWire(message.snapshot);
  if (snapshot.index > log.committed) {
    if (!snapshot.voters.includes(state.id)) return false;
    // Entries after a matching one may have been acknowledged, so they stay.
    if (log.termAt(snapshot.index) === snapshot.term) log.commitTo(snapshot.index);
    else {
      log.install(snapshot);
      state.voters = snapshot.voters;
    }
  }
  return acknowledge(state, log.committed);
}

function acknowledge(state: RaftState, index: bigint): true {
  state.send({ type: Type.APPEND_RESPONSE, to: state.leader, index });
  return true;
}
