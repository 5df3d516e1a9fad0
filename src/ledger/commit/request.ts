import type { WholeBlock } from '../../wire/block.js';
import type { Block, HeaderType } from '../../wire/pb/common.js';
import type { TxValidationCode } from '../../wire/pb/peer.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import type { StateReader } from '../state/reader.js';
import type { Rejection } from './conflicts.js';

/** What the caller has already decoded of one transaction, so that it is not decoded twice. */
export interface DecodedTransaction {
  /** The ID in the channel header; empty if there is none or the header is unreadable. */
  readonly txId: string;
  readonly type?: HeaderType | undefined;
  /** Of an endorser transaction. If a valid one comes without it, the ledger decodes it. */
  readonly rwset?: ReadWriteSet | undefined;
  /** From the chaincode action; it labels metrics. */
  readonly chaincode?: { readonly name: string; readonly version: string } | undefined;
}

/** One transaction's part in one collection. */
export interface CollectionRef {
  /** The transaction's position in its block. */
  readonly txIndex: number;
  readonly namespace: string;
  readonly collection: string;
}

export interface PrivateWrites extends CollectionRef {
  /** The encoded KVRWSet whose hash is in the transaction. */
  readonly rwset: Buffer;
}

export interface MissingPrivateWrites extends CollectionRef {
  /** Whether this peer may hold the collection, and so should look for the data. */
  readonly eligible: boolean;
}

export interface CommitRequest {
  /** Its TRANSACTIONS_FILTER holds the verdicts on signatures and policies. It is not changed. */
  readonly block: Block;
  /** One for each envelope of the block. If left out, the ledger decodes the block. */
  readonly transactions?: readonly DecodedTransaction[];
  /** What `existingTransactions` said of their IDs after the previous block, if it was asked. */
  readonly takenIds?: ReadonlySet<string>;
  /** Why the filter marks transactions invalid, by position. They are stored with the ledger's own. */
  readonly rejections?: ReadonlyMap<number, Rejection>;
  readonly privateData?: readonly PrivateWrites[];
  readonly missingPrivateData?: readonly MissingPrivateWrites[];
}

export interface CommitResult {
  /** The block as stored: with the final TRANSACTIONS_FILTER and the COMMIT_HASH. */
  readonly block: WholeBlock;
  readonly codes: readonly TxValidationCode[];
  /** Why the ledger invalidated a transaction, by position. Names no private key or value. */
  readonly reasons: ReadonlyMap<number, string>;
  /** The namespaces whose public or hashed state the block's valid transactions changed. */
  readonly writtenNamespaces: ReadonlySet<string>;
  /** Empty while the ledger has no chain of commit hashes. */
  readonly commitHash: Buffer;
}

/**
 * A collection's blockToLive, or 0n if its data never expires or it is not defined. `state` includes
 * the updates of the block being committed. It is also called while a ledger is being opened.
 */
export type BlockToLive = (
  namespace: string,
  collection: string,
  state: StateReader,
) => Promise<bigint>;
