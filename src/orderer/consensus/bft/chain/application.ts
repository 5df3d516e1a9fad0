import { ChannelConfig } from '../../../../channel/config.js';
import { BFT, bftQuorum } from '../../../../channel/orderer.js';
import { HsmError } from '../../../../crypto/errors.js';
import { BadBlockError } from '../../../../deliver/verify.js';
import { Repeats } from '../../../../runtime/logging/repeats.js';
import {
  blockDataHash,
  blockHeaderHash,
  blockMetadata,
  type WholeBlock,
  wholeBlock,
} from '../../../../wire/block.js';
import { EMPTY } from '../../../../wire/bytes.js';
import { unlessMalformed } from '../../../../wire/errors.js';
import type { Proposal, Signature } from '../../../../wire/pb/bft.js';
import { BlockMetadataIndex } from '../../../../wire/pb/common.js';
import { isSameHeader, lastConfigOf } from '../../../stored-chain.js';
import type { ChainSupport } from '../../consensus.js';
import { hasQuorumPolicy } from '../config/rules.js';
import type {
  Application,
  Decision,
  Ledger,
  Request,
  SignedBytes,
  Verdict,
} from '../core/application.js';
import type { Membership } from '../core/membership.js';
import { blockOf, type Draft, draftOf, proposalOf, signedValueOf, stampOf } from './blocks.js';
import { membershipOf } from './membership.js';
import {
  isConfig,
  type OpenedRequest,
  openRequest,
  RequestRules,
  tryOpenRequest,
} from './requests.js';
import { Signatories, signDraft, storedForm } from './signatures.js';
import { Synchronizer } from './sync.js';

const REMINDER_MS = 60_000;

/** What has been read of a proposal, which is asked about several times. */
interface Reading {
  readonly draft: Draft;
  ids?: readonly string[];
}

/** A channel's ledger as BFT sees it: proposals are blocks, and requests are transactions. */
export class BlockApplication implements Application {
  readonly channel: string;
  readonly requests: RequestRules;
  /** Called once a new configuration is stored. */
  onConfig: (() => void) | undefined;
  readonly #id: bigint;
  readonly #support: ChainSupport;
  readonly #readings = new WeakMap<Proposal, Reading>();
  readonly #warnings = new Repeats(REMINDER_MS);
  readonly #synchronizer: Synchronizer;
  #membership: Membership;
  #signatories: Signatories;

  /** Throws `ConfigError`. */
  constructor(id: bigint, support: ChainSupport) {
    this.channel = support.ledger.config.channelId;
    this.requests = new RequestRules(support);
    this.#id = id;
    this.#support = support;
    this.#synchronizer = new Synchronizer(support);
    this.#membership = membershipOf(support.ledger.config);
    this.#signatories = this.#readSignatories();
  }

  /** The last block, as the decision that made it. */
  async ledger(): Promise<Ledger> {
    const { blocks, lastHeader: header, configBlockNumber, config } = this.#support.ledger;
    const block = wholeBlock(await blocks.getBlock(header.number));
    const wasConfig = header.number === configBlockNumber;
    const judgedBy = wasConfig ? await this.#configBefore(header.number) : config;
    // Neither a genesis block nor the last one made by Raft is a decision of BFT's.
    const isDecided = judgedBy?.orderer?.consensusType === BFT;
    const signed = isDecided ? blockMetadata(block, BlockMetadataIndex.SIGNATURES) : undefined;
    const { viewMetadata } = stampOf(signed?.value ?? EMPTY);
    const transactions = block.data.data;
    const draft = { header, transactions, lastConfig: configBlockNumber, viewMetadata };
    const proposal = proposalOf(draft, BigInt.asUintN(64, judgedBy?.sequence ?? -1n));
    this.#readings.set(proposal, { draft });
    const signatories = new Signatories(judgedBy ?? config, this.#support.verifier);
    const signatures = await signatories.votesIn(draft, signed?.signatures ?? []);
    return { last: { proposal, signatures }, membership: this.#membership };
  }

  assemble(viewMetadata: Buffer, requests: readonly Request[]): Proposal {
    const { lastHeader, configBlockNumber, config } = this.#support.ledger;
    this.#support.ledger.requireWhole();
    const configAt = requests.findIndex(isConfig);
    const batch = configAt < 0 ? requests : requests.slice(0, Math.max(configAt, 1));
    const transactions = batch.map(({ bytes }) => bytes);
    const number = lastHeader.number + 1n;
    const previousHash = blockHeaderHash(lastHeader);
    const header = { number, previousHash, dataHash: blockDataHash(transactions) };
    const lastConfig = configAt === 0 ? number : configBlockNumber;
    const draft = { header, transactions, lastConfig, viewMetadata };
    const proposal = proposalOf(draft, config.sequence);
    this.#readings.set(proposal, { draft, ids: batch.map(({ id }) => id) });
    return proposal;
  }

  async verifyProposal(
    proposal: Proposal,
    pooled: (id: string) => Buffer | undefined,
  ): Promise<Verdict> {
    try {
      const reading = this.#read(proposal);
      const requests = this.#requestsIn(reading.draft);
      reading.ids = requests.map(({ id }) => id);
      const unseen = requests.filter(({ id, bytes }) => !pooled(id)?.equals(bytes));
      const problem = (await this.requests.problemsOf(unseen)).find((it) => it !== undefined);
      if (problem === undefined) return { valid: true };
      return { valid: false, reason: `one of its transactions is invalid: ${problem}` };
    } catch (error) {
      if (error instanceof BadBlockError) return { valid: false, reason: error.message };
      throw error;
    }
  }

  requestIds(proposal: Proposal): readonly string[] {
    const reading = this.#read(proposal);
    return (reading.ids ??= idsOf(reading.draft.transactions));
  }

  async recheckRequests(requests: readonly Request[]): Promise<boolean[]> {
    const problems = await this.requests.problemsOf(requests.map((it) => openRequest(it.bytes)));
    const [first, ...more] = problems.filter((problem) => problem !== undefined);
    if (first !== undefined) {
      const what = `${more.length + 1} transactions that the new configuration refuses`;
      this.#support.logger.warn(`Dropping ${what}, such as: ${first}`);
    }
    return problems.map((problem) => problem === undefined);
  }

  signProposal(proposal: Proposal): Signature | undefined {
    // A view change may choose a proposal that only Fabric's nodes have checked.
    return this.#unlessUnable(() =>
      signDraft(this.#read(proposal).draft, this.#id, this.#support.signer),
    );
  }

  sign(message: Buffer): Buffer | undefined {
    return this.#unlessUnable(() => this.#support.signer.sign(message));
  }

  async verifyCommits(proposal: Proposal, signatures: readonly Signature[]): Promise<boolean[]> {
    const { lastHeader, config } = this.#support.ledger;
    try {
      const { draft } = this.#read(proposal);
      // A vote names neither its channel nor its configuration, so the block's place must.
      const isNext =
        this.#placeProblem(draft) === undefined &&
        proposal.verificationSequence === config.sequence;
      if (isNext || isSameHeader(draft.header, lastHeader)) {
        return await this.#signatories.verifyVotes(draft, signatures);
      }
    } catch (error) {
      if (!(error instanceof BadBlockError)) throw error;
    }
    return signatures.map(() => false);
  }

  verifySigned(signed: readonly SignedBytes[]): Promise<boolean[]> {
    return this.#signatories.verify(signed);
  }

  async deliver({ proposal, signatures }: Decision): Promise<Membership> {
    const { draft } = this.#read(proposal);
    const problem = this.#placeProblem(draft);
    if (problem !== undefined) {
      throw new Error(
        `the consenters decided a block that does not follow this ledger (${problem}). Remove ` +
          'the channel from this orderer, and join it again with the latest config block',
      );
    }
    await this.#store(blockOf(draft, signatures.map(storedForm)));
    return this.#membership;
  }

  async sync(signal: AbortSignal, onDecision: (ids: readonly string[]) => void): Promise<Ledger> {
    await this.#synchronizer.run(signal, async (block) => {
      if (!hasQuorumPolicy(this.#support.ledger.config)) await this.#requireQuorum(block);
      // No signature covers the other slots.
      block.metadata.metadata.splice(BlockMetadataIndex.SIGNATURES + 1);
      await this.#store(block);
      onDecision(idsOf(block.data.data));
    });
    return this.ledger();
  }

  /** Throws `BadBlockError`. */
  #read(proposal: Proposal): Reading {
    const reading = this.#readings.get(proposal) ?? { draft: draftOf(proposal) };
    this.#readings.set(proposal, reading);
    return reading;
  }

  /** Checks all but each transaction's own validity. Throws `BadBlockError`. */
  #requestsIn(draft: Draft): OpenedRequest[] {
    const { orderer, configBlockNumber } = this.#support.ledger;
    const { maxMessageCount, absoluteMaxBytes } = orderer.batchSize;
    const { header, transactions, lastConfig } = draft;
    const refuse = (reason: string): never => {
      throw new BadBlockError(reason);
    };
    const misplaced = this.#placeProblem(draft);
    if (misplaced !== undefined) refuse(misplaced);
    if (transactions.length > maxMessageCount)
      refuse(`it has over ${maxMessageCount} transactions`);
    const requests = transactions.map(
      (bytes, at) => tryOpenRequest(bytes) ?? refuse(`transaction ${at} is malformed`),
    );
    const bytes = transactions.reduce((sum, { length }) => sum + length, 0);
    if (bytes > absoluteMaxBytes) refuse(`its transactions take over ${absoluteMaxBytes} bytes`);
    const hasConfig = requests.some(isConfig);
    if (hasConfig && requests.length > 1) {
      refuse('only endorser transactions can be sent with other transactions');
    }
    const expected = hasConfig ? header.number : configBlockNumber;
    if (lastConfig !== expected) refuse(`its last config is block ${lastConfig}, not ${expected}`);
    return requests;
  }

  #placeProblem({ header }: Draft): string | undefined {
    const { lastHeader } = this.#support.ledger;
    const next = lastHeader.number + 1n;
    if (header.number !== next) return `it has number ${header.number}, not ${next}`;
    if (header.previousHash.equals(blockHeaderHash(lastHeader))) return undefined;
    return `its previous hash is not that of block ${lastHeader.number}`;
  }

  /** A migration may leave a policy that one orderer can satisfy. Throws `BadBlockError`. */
  async #requireQuorum(block: WholeBlock): Promise<void> {
    const { value, signatures } = blockMetadata(block, BlockMetadataIndex.SIGNATURES);
    const stamp = unlessMalformed(() => stampOf(value));
    const quorum = bftQuorum(this.#membership.nodes.length);
    if (stamp && signedValueOf(stamp).equals(value)) {
      const draft = { header: block.header, transactions: block.data.data, ...stamp };
      if ((await this.#signatories.votesIn(draft, signatures)).length >= quorum) return;
    }
    throw new BadBlockError(`fewer than ${quorum} consenters have signed it`);
  }

  async #store(block: WholeBlock): Promise<void> {
    const { ledger } = this.#support;
    await ledger.write(block);
    if (ledger.config.sequence === this.#membership.verificationSequence) return;
    this.#membership = membershipOf(ledger.config);
    this.#signatories = this.#readSignatories();
    this.onConfig?.();
  }

  #readSignatories(): Signatories {
    const { ledger, verifier, logger } = this.#support;
    const signatories = new Signatories(ledger.config, verifier);
    for (const id of this.#membership.nodes.filter((node) => !signatories.has(node))) {
      logger.warn(
        `The votes of consenter ${id} do not count: its identity is invalid or revoked, or does ` +
          'not satisfy /Channel/Orderer/Writers',
      );
    }
    return signatories;
  }

  async #configBefore(number: bigint): Promise<ChannelConfig | undefined> {
    if (number === 0n) return undefined;
    const { blocks } = this.#support.ledger;
    const previous = wholeBlock(await blocks.getBlock(number - 1n));
    return ChannelConfig.fromBlock(await blocks.getBlock(lastConfigOf(previous)));
  }

  #unlessUnable<T>(sign: () => T): T | undefined {
    try {
      return sign();
    } catch (error) {
      if (!(error instanceof HsmError || error instanceof BadBlockError)) throw error;
      const what = error instanceof HsmError ? 'Cannot vote' : 'Cannot sign the proposal in flight';
      if (this.#warnings.isNews(what)) this.#support.logger.warn(`${what}: ${error.message}`);
      return undefined;
    }
  }
}

function idsOf(transactions: readonly Buffer[]): string[] {
  return transactions.flatMap((bytes) => tryOpenRequest(bytes)?.id ?? []);
}
