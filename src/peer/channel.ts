import type { ChannelConfig } from '../channel/config.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Block } from '../wire/pb/common.js';
import type { TxValidationCode } from '../wire/pb/peer.js';
import type { PrivateData } from './private-data/private-data.js';
import type { TransientStore } from './private-data/transient-store.js';

/** A block whose writes can already be read. */
export interface CommittedBlock {
  readonly number: bigint;
  /** With its final validation codes. */
  readonly block: Block;
  /** In block order. The ID is empty where the header is unreadable. */
  readonly transactions: readonly { readonly txId: string; readonly code: TxValidationCode }[];
  readonly writtenNamespaces: ReadonlySet<string>;
  readonly configChanged: boolean;
}

/** A channel that this peer has joined. */
export interface PeerChannel {
  readonly id: string;
  readonly ledger: Ledger;
  /** Replaced, never changed, when a configuration block commits. */
  readonly config: ChannelConfig;
  readonly transient: TransientStore;
  readonly privateData: PrivateData;
  /** Calls `listener` after each commit, until the returned function is called. */
  onCommit(listener: (committed: CommittedBlock) => void): () => void;
}

export interface SnapshotJoin {
  readonly snapshotDir: string;
  readonly inProgress: boolean;
  readonly failure?: string;
}

export interface Channels {
  /** Throws an UNAVAILABLE `StatusError`, with the reason, for a channel that has stopped. */
  get(id: string): PeerChannel | undefined;
  list(): PeerChannel[];
  /** Creates the ledger from a genesis block and starts pulling. Rejects with the reason. */
  join(genesis: Block): Promise<PeerChannel>;
  /** Resolves once the join has begun. `snapshotJoin` tells how it goes on. */
  joinBySnapshot(snapshotDir: string): Promise<void>;
  /** The latest join by snapshot since the peer started. */
  readonly snapshotJoin: SnapshotJoin | undefined;
  /** Calls `listener` for each channel that is open, and later for each one that opens. */
  onOpen(listener: (channel: PeerChannel) => void): void;
}
