import { sha256 } from './bytes.js';
import { unlessMalformed } from './errors.js';
import { type KVMetadataEntry, type KVRead, RangeQueryInfo } from './pb/kvrwset.js';
import { ChaincodeAction, ProposalResponsePayload } from './pb/peer.js';
import {
  type CollectionReadWriteSet,
  decodeReadWriteSet,
  type NamespaceReadWriteSet,
} from './rwset.js';

/** One of the payloads is another peer's word, and each entry of a set repeats its names. */
const MAX_RESULTS_BYTES = 2 * 1024 * 1024;
const MAX_NAME_CHARS = 128;
const MAX_DESCRIPTION_CHARS = 1024;

/** One thing that a simulation did: a description, and something comparable that is never shown. */
type Effect = readonly [description: string, content: string];

/**
 * Names the first thing in which two endorsers' response payloads differ, and never a value. A
 * private key is named by its hash, which the transaction would have made public.
 */
export function firstDifference(ours: Buffer, theirs: Buffer): string {
  const isLarge = [ours, theirs].some((payload) => resultsLength(payload) > MAX_RESULTS_BYTES);
  const [left, right] = [ours, theirs].map((it) => unlessMalformed(() => stagesOf(it, isLarge)));
  if (!left || !right) return 'the encoding of their responses';
  for (const [stage, effects] of left.entries()) {
    const [one, other] = [new Map(effects), new Map(right[stage])];
    const differing = [...one.keys(), ...other.keys()].find((it) => one.get(it) !== other.get(it));
    if (differing !== undefined) return shorten(differing, MAX_DESCRIPTION_CHARS);
  }
  return 'the encoding of their responses';
}

function resultsLength(payload: Buffer): number {
  const extension = (): Buffer => ProposalResponsePayload.decode(payload).extension;
  return unlessMalformed(() => ChaincodeAction.decode(extension()).results.length) ?? 0;
}

/** Causes come before their consequences: a different read explains a different write. */
function stagesOf(payload: Buffer, isLarge: boolean): Effect[][] {
  const { proposalHash, extension } = ProposalResponsePayload.decode(payload);
  const action = ChaincodeAction.decode(extension);
  const sets = isLarge ? [] : decodeReadWriteSet(action.results).map(withShortNames);
  const whole = isLarge ? sha256(action.results).toString('base64') : '';
  const { status, message, payload: result } = action.response ?? {};
  return [
    [
      ['the hash of the proposal', proposalHash.toString('base64')],
      ['the version of the chaincode', action.chaincodeId?.version ?? ''],
    ],
    [['their read-write sets, which are too large to compare', whole]],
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

function withShortNames(set: NamespaceReadWriteSet): NamespaceReadWriteSet {
  return {
    ...set,
    namespace: shorten(set.namespace, MAX_NAME_CHARS),
    collections: set.collections.map((it) => ({ ...it, name: shorten(it.name, MAX_NAME_CHARS) })),
  };
}

function shorten(text: string, maxChars: number): string {
  return text.length > maxChars ? `${text.slice(0, maxChars)}...` : text;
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
