import { unlessMalformed } from './errors.js';
import { type KVMetadataEntry, type KVRead, RangeQueryInfo } from './pb/kvrwset.js';
import { ChaincodeAction, ProposalResponsePayload } from './pb/peer.js';
import {
  type CollectionReadWriteSet,
  decodeReadWriteSet,
  type NamespaceReadWriteSet,
} from './rwset.js';

/** One thing that a simulation did: a description, and something comparable that is never shown. */
type Effect = readonly [description: string, content: string];

/**
 * Names the first thing in which two endorsers' response payloads differ, and never a value. A
 * private key is named by its hash, which the transaction would have made public.
 */
export function firstDifference(ours: Buffer, theirs: Buffer): string {
  const [left, right] = [ours, theirs].map((payload) => unlessMalformed(() => stagesOf(payload)));
  if (!left || !right) return 'the encoding of their responses';
  for (const [stage, effects] of left.entries()) {
    const [one, other] = [new Map(effects), new Map(right[stage])];
    const differing = [...one.keys(), ...other.keys()].find((it) => one.get(it) !== other.get(it));
    if (differing !== undefined) return differing;
  }
  return 'the encoding of their responses';
}

/** Causes come before their consequences: a different read explains a different write. */
function stagesOf(payload: Buffer): Effect[][] {
  const { proposalHash, extension } = ProposalResponsePayload.decode(payload);
  const action = ChaincodeAction.decode(extension);
  const sets = decodeReadWriteSet(action.results);
  const { status, message, payload: result } = action.response ?? {};
  return [
    [
      ['the hash of the proposal', proposalHash.toString('base64')],
      ['the version of the chaincode', action.chaincodeId?.version ?? ''],
    ],
    sets.flatMap(readsOf),
    sets.flatMap(writesOf),
    sets.flatMap(privateHashesOf),
    [
      ["the chaincode's event", action.events.toString('base64')],
      ["the status of the chaincode's response", String(status)],
      ["the message of the chaincode's response", message ?? ''],
      ["the payload of the chaincode's response", result?.toString('base64') ?? ''],
    ],
  ];
}

function readsOf({ namespace, rwset, collections }: NamespaceReadWriteSet): Effect[] {
  const read = ({ key, version }: KVRead): Effect => [
    `the read of key ${JSON.stringify(key)} in ${namespace}`,
    versionText(version),
  ];
  return [
    ...rwset.reads.map(read),
    ...rwset.rangeQueriesInfo.flatMap((range, index): Effect[] => [
      ...(range.rawReads?.kvReads.map(read) ?? []),
      [
        `range query ${index + 1} in ${namespace}, from key ${JSON.stringify(range.startKey)}`,
        RangeQueryInfo.encode(range).toString('base64'),
      ],
    ]),
    ...collections.flatMap(({ name, hashed }) =>
      hashed.hashedReads.map(({ keyHash, version }): Effect => [
        `the read of ${privateKey(keyHash, name, namespace)}`,
        versionText(version),
      ]),
    ),
  ];
}

function writesOf({ namespace, rwset, collections }: NamespaceReadWriteSet): Effect[] {
  return [
    ...rwset.writes.map(({ key, isDelete, value }): Effect => [
      `the write of key ${JSON.stringify(key)} in ${namespace}`,
      isDelete ? '-' : value.toString('base64'),
    ]),
    ...rwset.metadataWrites.map(({ key, entries }): Effect => [
      `the endorsement policy of key ${JSON.stringify(key)} in ${namespace}`,
      metadataText(entries),
    ]),
    ...collections.flatMap((collection) => privateWritesOf(collection, namespace)),
  ];
}

function privateWritesOf({ name, hashed }: CollectionReadWriteSet, namespace: string): Effect[] {
  return [
    ...hashed.hashedWrites.map(({ keyHash, isDelete, isPurge, valueHash }): Effect => [
      `the write of ${privateKey(keyHash, name, namespace)}`,
      `${isDelete} ${isPurge} ${valueHash.toString('base64')}`,
    ]),
    ...hashed.metadataWrites.map(({ keyHash, entries }): Effect => [
      `the endorsement policy of ${privateKey(keyHash, name, namespace)}`,
      metadataText(entries),
    ]),
  ];
}

function privateHashesOf({ namespace, collections }: NamespaceReadWriteSet): Effect[] {
  return collections.map(({ name, privateHash }) => [
    `the writes to collection ${name} of ${namespace}`,
    privateHash.toString('base64'),
  ]);
}

function privateKey(keyHash: Buffer, collection: string, namespace: string): string {
  return `the key with hash ${keyHash.toString('hex')} in collection ${collection} of ${namespace}`;
}

function versionText(version: KVRead['version']): string {
  return version ? `${version.blockNum}:${version.txNum}` : 'absent';
}

function metadataText(entries: readonly KVMetadataEntry[]): string {
  return JSON.stringify(entries.map(({ name, value }) => [name, value.toString('base64')]));
}
