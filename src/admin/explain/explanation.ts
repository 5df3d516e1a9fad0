import type { EndorsementFindingStatus } from '../../wire/pb/explanation.js';
import type { TxValidationCode } from '../../wire/pb/peer.js';

/** A transaction's place in the chain, which is also the version of each key that it writes. */
export interface Position {
  readonly blockNumber: bigint;
  readonly txIndex: number;
}

/** Why a transaction is invalid. Its strings come from the ledger: show them only as text. */
export interface Explanation extends Outcome {
  readonly channelId: string;
  readonly txId: string;
  /** The other transactions that have this ID, in the order of the chain. */
  readonly others: readonly Outcome[];
  readonly hasMoreOthers: boolean;
}

/** What became of one transaction. */
export interface Outcome extends Position {
  readonly code: keyof typeof TxValidationCode;
  /** Absent exactly if the code is `VALID`. */
  readonly cause?: Cause | undefined;
}

export type Cause = ReadConflict | PhantomRead | UnmetPolicy | OtherCause;

interface AnyCause {
  /** `inferred` is worked out from the blocks: the peer is Fabric's, or has no record. */
  readonly source: 'recorded' | 'inferred';
  /** One line. */
  readonly summary: string;
}

export interface ReadConflict extends AnyCause {
  readonly kind: 'conflict';
  readonly change: ChangedKey;
}

export interface PhantomRead extends AnyCause {
  readonly kind: 'phantom';
  readonly range: {
    readonly chaincode: string;
    readonly startKey: string;
    /** Empty if the range has no end. */
    readonly endKey: string;
    readonly includesEnd: boolean;
  };
  readonly change?: ChangedKey | undefined;
}

export interface UnmetPolicy extends AnyCause {
  readonly kind: 'policy';
  /** What the policy guards, in words. */
  readonly subject: string;
  /** In the policy language. Absent if the cause is inferred. */
  readonly policy?: string | undefined;
  /** The signatures that were still needed, likewise. */
  readonly missing?: string | undefined;
  readonly endorsements: readonly Endorser[];
  readonly unlistedEndorsements: number;
}

export interface OtherCause extends AnyCause {
  readonly kind: 'other';
}

export interface ChangedKey {
  readonly chaincode: string;
  /** Absent for private data. A very long key is cut, and ends in `...`. */
  readonly key?: string | undefined;
  /** Present only for private data. */
  readonly collection?: string | undefined;
  /** The version read: absent if the key was, or if `isGuess`. */
  readonly read?: Position | undefined;
  /** The version at validation: absent if the key was. */
  readonly found?: Position | undefined;
  /** The transaction that last wrote or deleted the key, if that is known. */
  readonly winner?: (Position & { readonly txId: string }) | undefined;
  /** The range was recorded as a hash, and this is only the newest change to it. */
  readonly isGuess: boolean;
}

export interface Endorser {
  readonly mspId: string;
  /** The common name in its certificate. */
  readonly name: string;
  /** Only `MATCHES` counts towards the policy. */
  readonly status: keyof typeof EndorsementFindingStatus;
  /** The particulars of the status, or empty. */
  readonly detail: string;
}
