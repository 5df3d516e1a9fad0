import type { ChannelConfig } from '../../channel/config.js';
import type { OrdererConfig } from '../../channel/orderer.js';
import type { ChainReader } from '../../deliver/serve.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { WholeBlock } from '../../wire/block.js';
import type { BlockHeader, Envelope } from '../../wire/pb/common.js';

/** One way of agreeing on blocks, shared by every channel whose `ConsensusType` names it. */
export interface Consensus {
  /** Throws `ConfigError` if this node cannot take part in a channel starting from `block`. */
  checkJoin(block: WholeBlock, config: ChannelConfig): void;
  /** Throws `ConfigError` if the protocol could not survive the change. */
  checkUpdate?(current: ChannelConfig, next: ChannelConfig): void;
  start(support: ChainSupport): Promise<Chain>;
}

/** By the name in a channel's configuration, such as `solo`. */
export type ConsensusTypes = ReadonlyMap<string, Consensus>;

/** What the orderer does for a consensus protocol on one channel. */
export interface ChainSupport {
  readonly ledger: ChainLedger;
  readonly rules: ChainRules;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

export interface ChainLedger {
  readonly blocks: ChainReader;
  /** The configuration in force. */
  readonly config: ChannelConfig;
  readonly orderer: OrdererConfig;
  /** Of the last block given to `write`, or on start of the last block stored. */
  readonly lastHeader: BlockHeader;
  /** What was written with that block, such as Raft's index. */
  readonly consenterMetadata: Buffer;
  /**
   * Signs the block, unless the protocol has, and resolves once it is on disk. A config block takes
   * effect just before it is stored. Calls may overlap. After one has failed, all later ones fail.
   */
  write(block: WholeBlock, consenterMetadata?: Buffer): Promise<void>;
}

/** For messages that were admitted under an older configuration. Both throw `Rejection`. */
export interface ChainRules {
  recheckTransaction(envelope: Envelope): void;
  /** Returns the `CONFIG` transaction that the same update yields under the present configuration. */
  recheckConfig(envelope: Envelope): Envelope;
}

/** A protocol at work on one channel. */
export interface Chain {
  /**
   * Takes a transaction that was admitted under `configSequence`. The client is acknowledged when
   * this resolves, so resolving late is the back-pressure. Rejects with `Rejection`.
   */
  order(envelope: Envelope, configSequence: bigint): Promise<void>;
  /** As `order`, for a `CONFIG` transaction, which gets a block to itself. */
  configure(envelope: Envelope, configSequence: bigint): Promise<void>;
  /** Aborts, with the reason, when the chain may be out of date. Recovery brings a new signal. */
  errored(): AbortSignal;
  report(): ChainReport;
  /** Finishes what it can of the work it has acknowledged, and stops. Never rejects. */
  halt(): Promise<void>;
}

/** This node's part in a channel, in the words of the participation API. */
export interface ChainReport {
  readonly consensusRelation: 'other' | 'consenter' | 'follower' | 'config-tracker';
  readonly status: 'inactive' | 'active' | 'onboarding' | 'failed';
  /** Why the status is `failed`. */
  readonly reason?: string;
}
