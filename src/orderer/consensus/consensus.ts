import type { ChannelConfig } from '../../channel/config.js';
import type { OrdererConfig } from '../../channel/orderer.js';
import type { HsmError } from '../../crypto/errors.js';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import type { ChainReader } from '../../deliver/serve.js';
import type { PullAccess } from '../../deliver/source.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { WholeBlock } from '../../wire/block.js';
import type { OpenedEnvelope } from '../../wire/envelope.js';
import type { BlockHeader, Envelope } from '../../wire/pb/common.js';
import type { Signer } from '../../wire/signing.js';
import type { Signed } from '../broadcast/rules.js';

/** One way of agreeing on blocks, shared by every channel whose `ConsensusType` names it. */
export interface Consensus {
  /** Throws `ConfigError` if this node cannot take part in a channel starting from `block`. */
  checkJoin(block: WholeBlock, config: ChannelConfig): void;
  /** Throws `ConfigError` if the protocol could not survive the change. */
  checkUpdate?(current: ChannelConfig, next: ChannelConfig): void;
  /** Whether `config` names this node. If not, the node follows the channel and no chain runs. */
  isConsenter(config: ChannelConfig): boolean;
  /**
   * Called with at least the genesis block stored, and again after each spell as a follower. A
   * rejection marks the channel as failed, with the message as the reason.
   */
  start(support: ChainSupport): Promise<Chain>;
  /**
   * Durably deletes the protocol's own files of a channel, if there are any. Called with no chain
   * running: as a channel is removed, again if a crash interrupts that, and before one is joined,
   * unless this node joins it with the genesis block as one of this protocol's consenters.
   */
  forget?(channelId: string): Promise<void>;
}

/** By the name in a channel's configuration, such as `solo`. */
export type ConsensusTypes = ReadonlyMap<string, Consensus>;

/** What the orderer does for a consensus protocol on one channel. */
export interface ChainSupport {
  readonly ledger: ChainLedger;
  readonly rules: ChainRules;
  readonly replication: Replication;
  /** For a protocol that chooses its own sources of blocks. */
  readonly pulling: PullAccess;
  readonly signer: Signer;
  readonly verifier: SignatureVerifier;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /**
   * Says that this node is no longer a consenter, and returns at once. The orderer then halts the
   * chain and follows the channel. `proof` is the probed block, if the ledger does not hold it yet.
   */
  evicted(proof?: ConfigBlock): void;
  /**
   * Says why the chain has stopped itself. After a fault that may pass, the orderer starts another,
   * and submits to it what this one had acknowledged and put in no log.
   */
  failed(error: unknown, unproposed?: readonly Envelope[]): void;
}

export interface ConfigBlock {
  readonly block: WholeBlock;
  readonly config: ChannelConfig;
}

/** Reads from the channel's other orderers, whether or not they have a leader. */
export interface Replication {
  /**
   * Pulls, verifies and writes the blocks after `ledger.lastHeader`, up to and including `target`,
   * each with the signature and consenter metadata that it came with. The caller writes nothing
   * meanwhile. Retries until `signal` aborts, and then rejects with its reason. Any other rejection
   * is fatal: a failed write, or a chain whose block of that number is not `target`.
   */
  catchUp(target: BlockHeader, signal: AbortSignal): Promise<void>;
  /**
   * The config block in force on the highest of the other orderers, which may be lower than this
   * node. Undefined if none answers. Asks each once, for a bounded time, and rejects only if the
   * ledger fails.
   */
  probe(signal: AbortSignal): Promise<ConfigBlock | undefined>;
  /** As `probe`, for the header of that orderer's newest block. */
  tip(signal: AbortSignal): Promise<BlockHeader | undefined>;
}

/** What a client is told. The token's own error is for the log. */
export const CANNOT_SIGN = 'the orderer cannot sign until its HSM is back: try again later';

/** Told that a block cannot be signed. Resolves to have it tried again, or rejects to give up. */
export type AwaitHsm = (error: HsmError) => Promise<void>;

export interface ChainLedger {
  readonly blocks: ChainReader;
  /** The configuration in force. */
  readonly config: ChannelConfig;
  readonly orderer: OrdererConfig;
  /** Of the last config block stored. */
  readonly configBlockNumber: bigint;
  /** Of the last block given to `write`, or on start of the last block stored. */
  readonly lastHeader: BlockHeader;
  /** What was written with that block, such as Raft's index. */
  readonly consenterMetadata: Buffer;
  /**
   * Signs the block, unless the protocol has, and resolves once it is on disk. A config block takes
   * effect just before it is stored. Calls may overlap. After one has failed, all later ones fail.
   */
  write(block: WholeBlock, consenterMetadata?: Buffer, awaitHsm?: AwaitHsm): Promise<void>;
  /** Throws if the next block was written before and has been lost. Ask before making a new one. */
  requireWhole(): void;
}

/** The rechecks are for messages admitted under an older configuration, and throw `Rejection`. */
export interface ChainRules {
  /** Who signed each message, if its signature holds. The work is done on other threads. */
  verifySignatures(messages: readonly OpenedEnvelope[]): Promise<(Signed | undefined)[]>;
  /** Does an anonymous signer's share of `recheckTransaction` on other threads. Never rejects. */
  proveRecheck(envelope: Envelope): Promise<void> | undefined;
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
  /** A chain that cannot go on stops itself and reports `failed`, with the reason. */
  report(): ChainReport;
  /** For a protocol that relies on another service: rejects while that is unwell. */
  checkHealth?(): Promise<void>;
  /** Finishes what it can of the work it has acknowledged, and stops. Never rejects; may be repeated. */
  halt(): Promise<void>;
}

/** This node's part in a channel, in the words of the participation API. */
export interface ChainReport {
  readonly consensusRelation: 'other' | 'consenter' | 'follower' | 'config-tracker';
  readonly status: 'inactive' | 'active' | 'onboarding' | 'failed';
  /** Why the status is `failed`. */
  readonly reason?: string;
}
