import { ConfigError } from '../../../../channel/errors.js';
import { validateConfigEnvelope } from '../../../../channel/update.js';
import { Rejection } from '../../../../deliver/rejection.js';
import { openEnvelope } from '../../../../wire/envelope.js';
import { DecodeError, messageOf } from '../../../../wire/errors.js';
import { type Envelope, Status } from '../../../../wire/pb/common.js';
import { ConfigEnvelope } from '../../../../wire/pb/config.js';
import { type Submission, type Transport, UnreachableError } from '../../../cluster/cluster.js';
import { consentersOf, RAFT } from '../config/metadata.js';
import type { Conditions } from '../../conditions.js';
import { createsChannel, takesOwnBlock } from '../../config-messages.js';
import type { Leadership } from './leadership.js';
import type { Seat } from './open-replica.js';
import type { Proposer } from './proposer.js';

/** Messages on their way to a leader. Each Broadcast stream has one at most. */
const MAX_WAITING_MESSAGES = 10_000;

export interface IntakeOptions extends Seat {
  readonly transport: Transport;
  readonly leadership: Leadership;
  readonly conditions: Conditions;
  readonly handoverMs: number;
  /** Aborts with a `Rejection`. */
  readonly stopped: AbortSignal;
}

/** Gets each message to the leader: into this node's next block, or forwarded. */
export class Intake {
  readonly #options: IntakeOptions;
  #waiting = 0;

  constructor(options: IntakeOptions) {
    this.#options = options;
  }

  get isIdle(): boolean {
    return this.#waiting === 0;
  }

  /** Rejects with `Rejection`, in which case the message has gone nowhere. */
  async submit(submission: Submission, isConfig: boolean): Promise<void> {
    this.#waiting++;
    try {
      if (this.#waiting > MAX_WAITING_MESSAGES) {
        throw unavailable(`${MAX_WAITING_MESSAGES} messages are waiting to be ordered; try again`);
      }
      await this.#route(submission, isConfig);
    } catch (error) {
      this.#options.metrics.proposalFailures.add();
      throw error;
    } finally {
      if (--this.#waiting === 0) this.#options.conditions.review();
    }
  }

  /** For a message whose client has been answered already, here or elsewhere. Never rejects. */
  async relay(submission: Submission): Promise<void> {
    try {
      const { type } = openEnvelope(submission.envelope).channelHeader;
      await this.submit(submission, takesOwnBlock(type));
    } catch (error) {
      this.#options.support.logger.warn(`Dropped a forwarded transaction: ${messageOf(error)}`);
    }
  }

  /** As `relay`, in order, for messages that the present configuration admits. */
  async relayAll(envelopes: readonly Envelope[]): Promise<void> {
    const configSequence = this.#options.support.ledger.config.sequence;
    this.#waiting++;
    for (const envelope of envelopes) await this.relay({ envelope, configSequence });
    this.#waiting--;
    this.#options.conditions.review();
  }

  async #route(submission: Submission, isConfig: boolean): Promise<void> {
    const { id, leadership, stopped, support } = this.#options;
    let provedAt = submission.configSequence;
    for (;;) {
      stopped.throwIfAborted();
      const { leader, openProposer: proposer } = leadership;
      if (proposer && !isConfig) {
        const { sequence } = support.ledger.config;
        const proving = sequence !== provedAt && support.rules.proveRecheck(submission.envelope);
        if (!proving) return this.#order(proposer, submission);
        provedAt = sequence;
        await proving;
      } else if (proposer) {
        if (this.#configure(proposer, submission)) return;
        await this.#stepAside();
      } else if (leader === undefined || leader === id) await this.#awaitChange(leader);
      else if (await this.#forward(leader, submission)) return;
    }
  }

  async #awaitChange(leader: bigint | undefined): Promise<void> {
    const { leadership, conditions, stopped } = this.#options;
    const hasChanged = (): boolean =>
      stopped.aborted || leadership.leader !== leader || leadership.openProposer !== undefined;
    if (leader !== undefined) await conditions.until(hasChanged);
    else if (leadership.graceMs > 0) await conditions.until(hasChanged, leadership.graceMs);
    else throw leadership.noLeader();
  }

  #order(proposer: Proposer, { envelope, configSequence }: Submission): void {
    const { ledger, rules } = this.#options.support;
    if (configSequence !== ledger.config.sequence) rules.recheckTransaction(envelope);
    proposer.add(envelope);
  }

  /** Returns false for a change that must be left to another leader. */
  #configure(proposer: Proposer, { envelope, configSequence }: Submission): boolean {
    const { id, support, writer } = this.#options;
    if (createsChannel(envelope)) {
      // Another creation may have taken the name, or the last place, under the same sequence.
      proposer.addConfig(support.rules.recheckConfig(envelope));
      return true;
    }
    const isCurrent = configSequence === support.ledger.config.sequence;
    const transaction = isCurrent ? envelope : support.rules.recheckConfig(envelope);
    if (this.#displacedBy(transaction) === id && writer.roster.members.size > 1) return false;
    proposer.addConfig(transaction);
    return true;
  }

  /** Validates as every node will: a config block that they refuse would stop the channel. */
  #displacedBy(transaction: Envelope): bigint | undefined {
    const { support, writer } = this.#options;
    try {
      const envelope = ConfigEnvelope.decode(openEnvelope(transaction).data);
      const next = validateConfigEnvelope(support.ledger.config, envelope).requireOrdererSupport();
      return next.consensusType === RAFT
        ? writer.roster.displacedBy(consentersOf(next))
        : undefined;
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof DecodeError)) throw error;
      throw new Rejection(Status.BAD_REQUEST, `bad config message: ${error.message}`);
    }
  }

  async #stepAside(): Promise<void> {
    const { leadership, handoverMs } = this.#options;
    if (await leadership.handOver(handoverMs)) return;
    throw unavailable(
      'the update removes or rotates the Raft leader, and no other consenter has taken over; try again',
    );
  }

  /** Returns false if the message is unsent and there is news of another leader. */
  async #forward(leader: bigint, submission: Submission): Promise<boolean> {
    const { transport, leadership } = this.#options;
    try {
      await transport.submit(leader, submission);
      return true;
    } catch (error) {
      if (!(error instanceof UnreachableError)) throw error;
      if (leadership.leader !== leader) return false;
      throw unavailable(`cannot forward to the Raft leader, node ${leader}: ${error.message}`);
    }
  }
}

function unavailable(reason: string): Rejection {
  return new Rejection(Status.SERVICE_UNAVAILABLE, reason);
}
