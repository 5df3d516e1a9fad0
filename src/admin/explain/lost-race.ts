// Finds the write that a transaction's reads lost to, by going back through the blocks before it.
import { wasInRange } from '../../ledger/commit/phantoms.js';
import { decodeTransactions } from '../../ledger/commit/transactions.js';
import { WriteSet } from '../../ledger/commit/writes.js';
import { KeyMap, keySpace, type KeySpace, sameVersion } from '../../ledger/state/keys.js';
import { validationCodes, type WholeBlock } from '../../wire/block.js';
import type { Init } from '../../wire/codec.js';
import { Reason } from '../../wire/pb/explanation.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import { meaningOf } from './meanings.js';

/** Its own block included. */
const MAX_SEARCHED_BLOCKS = 20n;

/** The last write to a key before the transaction. */
interface Write {
  readonly space: KeySpace;
  readonly key: string;
  /** Undefined for a deletion. */
  readonly found: Version | undefined;
  readonly winner: Version;
  readonly winnerTxId: string;
}

/** Says how a write contradicts what was read, if it does. */
type Test = (write: Write) => Init<Reason> | undefined;

export async function findLostRace(
  { block, txIndex }: { readonly block: WholeBlock; readonly txIndex: number },
  code: Code.MVCC_READ_CONFLICT | Code.PHANTOM_READ_CONFLICT,
  blockAt: (number: bigint) => Promise<WholeBlock>,
): Promise<Reason | undefined> {
  const rwset = decodeTransactions(block)[txIndex]?.rwset ?? [];
  const own = block.header.number;
  const isPhantom = code === Code.PHANTOM_READ_CONFLICT;
  const test = isPhantom ? rangeTest(rwset) : keyTest(rwset, own);
  const meaning = meaningOf(isPhantom ? 'PHANTOM_READ_CONFLICT' : 'MVCC_READ_CONFLICT');
  const seen = new KeyMap<true>();
  for (let number = own; number > 0n && own - number < MAX_SEARCHED_BLOCKS; number--) {
    const writes = number === own ? writesOf(block, txIndex) : writesOf(await blockAt(number));
    for (const write of writes.reverse()) {
      if (seen.has(write.space, write.key)) continue;
      seen.set(write.space, write.key, true);
      const found = test(write);
      if (found) return Reason.create({ ...found, summary: meaning });
    }
  }
  const summary = `${meaning}, but by no transaction of the ${MAX_SEARCHED_BLOCKS} blocks up to its own`;
  return Reason.create({ summary });
}

/** The writes of a block's valid transactions before position `end`, in order. */
function writesOf(block: WholeBlock, end = Infinity): Write[] {
  const codes = validationCodes(block);
  const writes: Write[] = [];
  decodeTransactions(block).forEach(({ txId: winnerTxId, rwset }, txIndex) => {
    if (txIndex >= end || codes[txIndex] !== Code.VALID || rwset === undefined) return;
    const winner = { blockNum: block.header.number, txNum: BigInt(txIndex) };
    new WriteSet(rwset).forEachKey((space, key, isDeleted) => {
      writes.push({ space, key, found: isDeleted ? undefined : winner, winner, winnerTxId });
    });
  });
  return writes;
}

function keyTest(rwset: ReadWriteSet, ownBlock: bigint): Test {
  const reads = new KeyMap<Version | undefined>();
  for (const { namespace, rwset: keys, collections } of rwset) {
    const space = keySpace('public', namespace);
    for (const { key, version } of keys.reads) reads.set(space, key, version);
    for (const { name, hashed } of collections) {
      const hashes = keySpace('hashed', namespace, name);
      for (const { keyHash, version } of hashed.hashedReads) {
        reads.set(hashes, keyHash.toString('hex'), version);
      }
    }
  }
  return ({ space, key, ...write }) => {
    if (!reads.has(space, key)) return undefined;
    const read = reads.get(space, key);
    // Within a block, even the deletion of an absent key is a conflict.
    if (write.winner.blockNum < ownBlock && sameVersion(read, write.found)) return undefined;
    const { kind, namespace, collection } = space;
    const name = kind === 'public' ? { key } : { isPrivate: true, collection };
    return { change: { namespace, ...name, read, ...write } };
  };
}

function rangeTest(rwset: ReadWriteSet): Test {
  return ({ space: { kind, namespace }, ...write }) => {
    const set = kind === 'public' ? rwset.find((it) => it.namespace === namespace) : undefined;
    for (const query of set?.rwset.rangeQueriesInfo ?? []) {
      if (!wasInRange(query, write.key)) continue;
      const { startKey, endKey, itrExhausted, rawReads, readsMerkleHashes } = query;
      const read = rawReads?.kvReads.find(({ key }) => key === write.key)?.version;
      const isGuess = readsMerkleHashes !== undefined;
      if (!isGuess && sameVersion(read, write.found)) continue;
      return {
        range: { namespace, startKey, endKey, includesEnd: !itrExhausted },
        change: { namespace, ...write, read, isGuess },
      };
    }
    return undefined;
  };
}
