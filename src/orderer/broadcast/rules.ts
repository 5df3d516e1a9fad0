import type { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { BFT } from '../../channel/orderer.js';
import { type ProposedConfig, proposeUpdate } from '../../channel/update.js';
import { HsmError } from '../../crypto/errors.js';
import type { IdentityExpiries } from '../../crypto/expiry.js';
import type { SignatureCheck, SignatureVerifier } from '../../crypto/verifier.js';
import { Rejection } from '../../deliver/rejection.js';
import { type Identity, MspError } from '../../msp/identity.js';
import {
  buildEnvelope,
  envelopeSignedData,
  type OpenedEnvelope,
  openEnvelope,
} from '../../wire/envelope.js';
import { DecodeError } from '../../wire/errors.js';
import { hasMoreFieldsThan } from '../../wire/field-count.js';
import { type Envelope, HeaderType, Status } from '../../wire/pb/common.js';
import { ConfigEnvelope, ConfigUpdate, ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import { ConsensusTypeState } from '../../wire/pb/orderer.js';
import type { SignedData, Signer } from '../../wire/signing.js';
import { messageBytes } from '../consensus/block-cutter.js';
import {
  CANNOT_SIGN,
  type ChainLedger,
  type ChainRules,
  type ConsensusTypes,
} from '../consensus/consensus.js';
import { consensusOf } from '../consensus/select.js';
import { checkMaintenanceRules } from './maintenance.js';
import { Screening } from './screening.js';
import { step } from './step.js';

/**
 * Once it is in a block, every peer must decode a transaction, at a hundred bytes for a field of
 * two. Only here can it be refused without a fork. This is room for 400,000 reads.
 */
const MAX_TRANSACTION_FIELDS = 2_000_000;

const UPDATE_FAILED = 'config update for existing channel did not pass';

export interface RuleOptions {
  readonly signer: Signer;
  readonly verifier: SignatureVerifier;
  /** Absent if expired identities may broadcast. */
  readonly expiries: IdentityExpiries | undefined;
  readonly consensusTypes: ConsensusTypes;
}

/** Evidence that `identity`, as `config` knows it, signed a message. */
export interface Signed {
  readonly config: ChannelConfig;
  readonly identity: Identity;
  readonly signed: SignedData;
}

/** What is evidence once `check` holds. */
interface Claim extends Signed {
  readonly check: SignatureCheck;
}

/** Who may do what on one channel, by its configuration of the moment. Checks throw `Rejection`. */
export class ChannelRules implements ChainRules {
  readonly screening: Screening;
  readonly #ledger: Pick<ChainLedger, 'config' | 'orderer'>;
  readonly #options: RuleOptions;
  /** The protocol at work, which a migration does not change before the orderer restarts. */
  readonly #runningType: string;

  constructor(ledger: Pick<ChainLedger, 'config' | 'orderer'>, options: RuleOptions) {
    this.#ledger = ledger;
    this.#options = options;
    this.#runningType = ledger.orderer.consensusType;
    this.screening = new Screening({
      ledger,
      verifier: options.verifier,
      checkSize: (envelope): void => this.checkSize(envelope),
      checkSender: (update): void => this.#checkSender(update),
    });
  }

  /** Does the costly part of the checks early and in bulk. What is wrong is left to the checks. */
  async verifySignatures(messages: readonly OpenedEnvelope[]): Promise<(Signed | undefined)[]> {
    const claims = messages.map((message) => this.#claimOf(message));
    const checks = claims.filter((claim) => claim !== undefined).map(({ check }) => check);
    const holds = await this.#options.verifier.verifyAll(checks);
    let next = 0;
    return claims.map((claim) => (claim && holds[next++] ? claim : undefined));
  }

  proveRecheck(envelope: Envelope): Promise<void> | undefined {
    return this.screening.recheck(envelope);
  }

  checkTransaction(message: OpenedEnvelope, evidence?: Signed): void {
    const { consensusState, capabilities } = this.#ledger.orderer;
    if (consensusState !== ConsensusTypeState.STATE_NORMAL && capabilities.consensusTypeMigration) {
      const reason = 'normal transactions are rejected: maintenance mode';
      throw new Rejection(Status.SERVICE_UNAVAILABLE, reason);
    }
    this.filter(message, evidence);
    if (hasMoreFieldsThan(MAX_TRANSACTION_FIELDS, message.data)) {
      const reason = `the transaction has more than ${MAX_TRANSACTION_FIELDS} fields: split it`;
      throw new Rejection(Status.BAD_REQUEST, reason);
    }
  }

  /** Returns the `CONFIG` transaction, signed by this orderer, that carries out the update. */
  checkUpdate(update: OpenedEnvelope, evidence?: Signed): Envelope {
    const { config } = this.#ledger;
    const { channelId } = config;
    this.#checkSender(update, evidence);
    // Raft would write a block with one signature, which no node accepts where a quorum is due.
    if (this.#ledger.orderer.consensusType === BFT && this.#runningType !== BFT) {
      const reason = 'the channel has migrated to BFT: restart its orderers before the next update';
      throw new Rejection(Status.SERVICE_UNAVAILABLE, reason);
    }
    const next = step(`error applying config update to existing channel '${channelId}'`, () =>
      this.#propose(update),
    );
    const result = this.sign(HeaderType.CONFIG, config, ConfigEnvelope.encode(next.envelope));
    step(`${UPDATE_FAILED} final checks`, () => this.filter(openEnvelope(result)));
    step(`${UPDATE_FAILED} maintenance checks: config transaction inspection failed`, () => {
      checkMaintenanceRules(config, next.config, update, this.#runningType);
      const { consensusTypes } = this.#options;
      const successor = consensusOf(next.config, consensusTypes);
      if (successor !== consensusOf(config, consensusTypes)) {
        successor.checkUpdate?.(config, next.config);
      }
    });
    return result;
  }

  recheckTransaction(envelope: Envelope): void {
    this.checkTransaction(openEnvelope(envelope));
  }

  recheckConfig(envelope: Envelope): Envelope {
    const update = step('bad config transaction', () => {
      const { lastUpdate } = ConfigEnvelope.decode(openEnvelope(envelope).data);
      if (!lastUpdate) throw new ConfigError('it does not include a config update');
      return openEnvelope(lastUpdate);
    });
    return this.checkUpdate(update);
  }

  /** Why the signer of a Deliver request may not read the channel, or undefined if it may. */
  readRefusal(request: SignedData): string | undefined {
    const verdict = this.#ledger.config.admit(this.#policyPath('Readers'), request);
    return verdict.satisfied ? undefined : verdict.explain();
  }

  #checkSender(update: OpenedEnvelope, evidence?: Signed): void {
    step(`${UPDATE_FAILED} initial checks`, () => this.filter(update, evidence));
  }

  #claimOf(message: OpenedEnvelope): Claim | undefined {
    const { config, orderer } = this.#ledger;
    if (messageBytes(message.envelope) > orderer.batchSize.absoluteMaxBytes) return undefined;
    try {
      const signed = envelopeSignedData(message);
      const identity = config.msps.deserialize(signed.identity);
      if (identity.anonymous) return undefined;
      const check = identity.signatureCheck(signed.data, signed.signature);
      return { config, identity, signed, check };
    } catch (error) {
      if (error instanceof DecodeError || error instanceof MspError) return undefined;
      throw error;
    }
  }

  protected sign(type: HeaderType, { channelId }: ChannelConfig, data: Buffer): Envelope {
    try {
      return buildEnvelope({ type, channelId }, data, this.#options.signer);
    } catch (error) {
      if (error instanceof HsmError) throw new Rejection(Status.SERVICE_UNAVAILABLE, CANNOT_SIGN);
      throw error;
    }
  }

  #propose({ envelope, data }: OpenedEnvelope): ProposedConfig {
    const { config } = this.#ledger;
    // What follows is shared with validation, and so has no limit on fields.
    ConfigUpdate.decodeRequest(ConfigUpdateEnvelope.decodeRequest(data).configUpdate);
    const next = proposeUpdate(config, envelope);
    within('config update is not compatible', () => next.config.requireOrdererSupport());
    within('consensus metadata update for channel config update is invalid', () =>
      consensusOf(config, this.#options.consensusTypes).checkUpdate?.(config, next.config),
    );
    return next;
  }

  protected filter(message: OpenedEnvelope, evidence?: Signed): void {
    this.checkSize(message.envelope);
    const signed =
      evidence?.signed ??
      step('could not convert message to signedData', () => envelopeSignedData(message));
    this.#checkExpiry(signed.identity);
    this.#checkWriter(signed, evidence);
    // A policy may let anybody write, but peers refuse a block that has an unsigned transaction.
    if (signed.signature.length === 0)
      throw new Rejection(Status.BAD_REQUEST, 'message is unsigned');
  }

  protected checkSize(envelope: Envelope): void {
    const bytes = messageBytes(envelope);
    const limit = this.#ledger.orderer.batchSize.absoluteMaxBytes;
    if (bytes <= limit) return;
    const reason = `message payload is ${bytes} bytes and exceeds maximum allowed ${limit} bytes`;
    throw new Rejection(Status.BAD_REQUEST, reason);
  }

  #checkExpiry(identity: Buffer): void {
    if (!this.#ledger.orderer.capabilities.expirationCheck) return;
    const expiresAt = this.#options.expiries?.expiresAt(identity);
    if (!expiresAt || Date.now() < expiresAt.getTime()) return;
    const reason = `broadcast client identity expired on ${expiresAt.toISOString()}`;
    throw new Rejection(Status.BAD_REQUEST, reason);
  }

  #checkWriter(signed: SignedData, evidence: Signed | undefined): void {
    const { config } = this.#ledger;
    const path = this.#policyPath('Writers');
    const policy = config.policy(path);
    if (!policy) throw new Rejection(Status.BAD_REQUEST, `could not find policy ${path}`);
    const verdict =
      evidence?.config === config
        ? policy.evaluate([evidence.identity])
        : config.authorize(path, [signed]);
    if (verdict.satisfied) return;
    throw new Rejection(Status.FORBIDDEN, `${verdict.explain()}: permission denied`);
  }

  /** In maintenance, the channel belongs to the orderer organisations alone. */
  #policyPath(name: 'Readers' | 'Writers'): string {
    return this.#inMaintenance ? `/Channel/Orderer/${name}` : `/Channel/${name}`;
  }

  get #inMaintenance(): boolean {
    return this.#ledger.orderer.consensusState === ConsensusTypeState.STATE_MAINTENANCE;
  }
}
