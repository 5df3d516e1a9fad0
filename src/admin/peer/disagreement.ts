import { unlessMalformed } from '../../wire/errors.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { ChaincodeAction, ProposalResponsePayload } from '../../wire/pb/peer.js';
import { decodeReadWriteSet, type NamespaceReadWriteSet } from '../../wire/rwset.js';

/** What a simulation did, as pairs of a description and something comparable. */
type Effects = Map<string, string>;

/** Names the first thing in which two endorsers' response payloads differ, and never a value. */
export function firstDifference(ours: Buffer, theirs: Buffer): string {
  const [left, right] = [ours, theirs].map((payload) => unlessMalformed(() => effectsOf(payload)));
  if (!left || !right) return 'the encoding of their responses';
  const differing = [...left.keys(), ...right.keys()].find(
    (effect) => left.get(effect) !== right.get(effect),
  );
  return differing ?? 'their read-write sets';
}

/** Causes come before their consequences: a different read explains a different write. */
function effectsOf(payload: Buffer): Effects {
  const action = ChaincodeAction.decode(ProposalResponsePayload.decode(payload).extension);
  const sets = decodeReadWriteSet(action.results);
  const { status, message, payload: result } = action.response ?? {};
  return new Map([
    ['the version of the chaincode', action.chaincodeId?.version ?? ''],
    ...sets.flatMap(readsOf),
    ...sets.flatMap(writesOf),
    ["the chaincode's event", action.events.toString('base64')],
    ["the chaincode's response", JSON.stringify([status, message, result?.toString('base64')])],
  ]);
}

function readsOf({ namespace, rwset }: NamespaceReadWriteSet): [string, string][] {
  return rwset.reads.map(({ key, version }) => [
    `the read of key ${JSON.stringify(key)} in ${namespace}`,
    versionText(version),
  ]);
}

function writesOf({ namespace, rwset, collections }: NamespaceReadWriteSet): [string, string][] {
  return [
    ...rwset.writes.map(({ key, isDelete, value }): [string, string] => [
      `the write of key ${JSON.stringify(key)} in ${namespace}`,
      isDelete ? '-' : value.toString('base64'),
    ]),
    ...collections.map(({ name, privateHash }): [string, string] => [
      `the writes to collection ${name} of ${namespace}`,
      privateHash.toString('base64'),
    ]),
  ];
}

function versionText(version: Version | undefined): string {
  return version ? `${version.blockNum}:${version.txNum}` : 'absent';
}
