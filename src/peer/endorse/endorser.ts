import type { SignatureVerifier } from '../../crypto/verifier.js';
import type { IdentityDeserializer } from '../../msp/identity.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import { EMPTY } from '../../wire/bytes.js';
import { DecodeError, messageOf } from '../../wire/errors.js';
import {
  ChaincodeAction,
  ChaincodeEvent,
  EndorserService,
  ProposalResponsePayload,
  type ProposalResponse,
  type Response,
  type SignedProposal,
} from '../../wire/pb/peer.js';
import { openProposal, proposalHash, type OpenedProposal } from '../../wire/proposal.js';
import type { Signer } from '../../wire/signing.js';
import type { AccessControl } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';
import { denialOf } from '../system/denial.js';
import { failure, STATUS_ERROR, STATUS_ERROR_THRESHOLD } from '../system/responses.js';
import { authenticate } from './authentication.js';
import { ProposalRefusedError } from './errors.js';
import { authFilters, type AuthFilter } from './filters.js';
import { EndorserMetrics } from './metrics.js';
import type { Regrowth } from './regrowth.js';
import {
  isSystemChaincode,
  type Purpose,
  simulate,
  SimulationFailedError,
  type Simulation,
  type SimulationServices,
} from './simulation.js';

const RESPONSE_VERSION = 1;
const MAX_LOGGED_CHARACTERS = 1024;

export interface EndorserOptions extends SimulationServices {
  readonly channels: Channels;
  readonly access: AccessControl;
  /** Knows the creators of proposals that name no channel. */
  readonly localMsp: IdentityDeserializer;
  readonly signer: Signer;
  readonly verifier: SignatureVerifier;
  /** The names in `peer.handlers.authFilters`. An unknown one makes the constructor throw. */
  readonly authFilters: readonly string[];
  /** `peer.authentication.timewindow`. */
  readonly timeWindowMs: number;
  /** The keys of `peer.handlers.endorsers`: the plugin names that a definition may ask for. */
  readonly endorsementPlugins: readonly string[];
  /** Turns proposals away from a channel that was cut back, until it has grown again. */
  readonly regrowth?: Regrowth | undefined;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Checks a proposal, simulates it, and signs the result. */
export class Endorser {
  private readonly filters: readonly AuthFilter[];
  private readonly metrics: EndorserMetrics;

  constructor(private readonly options: EndorserOptions) {
    this.filters = authFilters(options.authFilters, options.timeWindowMs);
    this.metrics = new EndorserMetrics(options.metrics);
  }

  serve(server: GrpcServer): void {
    server.unary(EndorserService.processProposal, (signed) => this.processProposal(signed));
  }

  /**
   * Rejects with ProposalRefusedError if the proposal is malformed, is a duplicate, or comes from
   * someone who may not make it. Any other failure is a response with status 500.
   */
  async processProposal(signed: SignedProposal): Promise<ProposalResponse> {
    return this.processOpened(this.open(signed), 'endorsement');
  }

  /** As `processProposal`, for a caller that has already decoded the proposal. */
  async processOpened(proposal: OpenedProposal, purpose: Purpose): Promise<ProposalResponse> {
    const startedAt = performance.now();
    const { channelId } = proposal.channelHeader;
    const channel = this.options.channels.get(channelId);
    try {
      for (const filter of this.filters) filter(proposal, Date.now());
      this.metrics.received.add();
      if (!channel && channelId !== '')
        return unendorsed(failure(`channel '${channelId}' not found`));
      await this.admit(proposal, channel);
      if (channel) this.options.regrowth?.requireLevel(channel, proposal.chaincodeName);
    } catch (error) {
      if (error instanceof ProposalRefusedError) {
        this.warn('Refused a proposal', proposal, error.privateReason ?? error.message);
      }
      throw error;
    }
    return this.answer(proposal, channel, purpose, startedAt);
  }

  private open(signed: SignedProposal): OpenedProposal {
    try {
      return openProposal(signed);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.metrics.received.add();
      this.metrics.invalid.add();
      this.options.logger.warn('Refused a malformed proposal', { reason: error.message });
      throw new ProposalRefusedError(`failed parsing proposal: ${error.message}`);
    }
  }

  private async admit(proposal: OpenedProposal, channel: PeerChannel | undefined): Promise<void> {
    const { localMsp, verifier, access } = this.options;
    try {
      await authenticate(proposal, channel?.config.msps ?? localMsp, verifier);
    } catch (error) {
      this.metrics.invalid.add();
      throw error;
    }
    if (!channel) return;

    const { txId } = proposal.channelHeader;
    if (await channel.ledger.hasTransaction(txId)) {
      this.metrics.duplicates.with(this.metrics.targetOf(proposal)).add();
      const creator = proposal.signatureHeader.creator.toString('hex');
      throw new ProposalRefusedError(`duplicate transaction found [${txId}]. Creator [${creator}]`);
    }
    if (isSystemChaincode(proposal.chaincodeName)) return;
    const denial = denialOf(access, 'peer/Propose', channel.id, proposal);
    if (denial === undefined) return;
    this.metrics.denied.with(this.metrics.targetOf(proposal)).add();
    throw new ProposalRefusedError(denial);
  }

  private async answer(
    proposal: OpenedProposal,
    channel: PeerChannel | undefined,
    purpose: Purpose,
    startedAt: number,
  ): Promise<ProposalResponse> {
    let success = false;
    try {
      const simulation = await simulate(this.options, proposal, channel, purpose);
      const answer = await this.respond(proposal, channel, purpose, simulation);
      success = simulation.response.status < STATUS_ERROR_THRESHOLD || !channel;
      return answer;
    } catch (error) {
      if (error instanceof SimulationFailedError) {
        this.metrics.simulationFailures.with(this.metrics.targetOf(proposal)).add();
      }
      this.warn('Failed to invoke chaincode', proposal, messageOf(error));
      return unendorsed(failure(messageOf(error)));
    } finally {
      this.metrics.answered(proposal, success, performance.now() - startedAt);
    }
  }

  private async respond(
    proposal: OpenedProposal,
    channel: PeerChannel | undefined,
    purpose: Purpose,
    simulation: Simulation,
  ): Promise<ProposalResponse> {
    const { response, interest, results } = simulation;
    // The gateway tells a chaincode's failure from the peer's own by the presence of a payload.
    if (response.status >= STATUS_ERROR) {
      const payload = responsePayload(proposal, { ...simulation, event: undefined });
      return { ...unendorsed(response), payload, interest };
    }
    if (!channel) return unendorsed(response);
    if (response.status >= STATUS_ERROR_THRESHOLD) {
      this.countEndorsementFailure(proposal, true);
      return unendorsed(response);
    }
    this.checkPlugin(proposal, simulation.endorsementPlugin);
    if (purpose === 'evaluation') return unendorsed(response);
    if (results?.privateResults) {
      const { txId } = proposal.channelHeader;
      await channel.privateData.distribute(txId, results.privateResults);
    }
    const { signer } = this.options;
    const payload = responsePayload(proposal, simulation);
    const signature = signer.sign(Buffer.concat([payload, signer.serialized]));
    const endorsement = { endorser: signer.serialized, signature };
    return { version: RESPONSE_VERSION, response, payload, endorsement, interest };
  }

  private checkPlugin(proposal: OpenedProposal, plugin: string): void {
    if (this.options.endorsementPlugins.includes(plugin)) return;
    this.countEndorsementFailure(proposal, false);
    throw new Error(
      `endorsing with plugin failed: plugin with name ${plugin} could not be used: ` +
        `plugin with name ${plugin} wasn't found in peer.handlers.endorsers`,
    );
  }

  private countEndorsementFailure(proposal: OpenedProposal, chaincodeError: boolean): void {
    const labels = { ...this.metrics.targetOf(proposal), chaincodeerror: String(chaincodeError) };
    this.metrics.endorsementFailures.with(labels).add();
  }

  /** Anyone can send a proposal, so none of its text is logged at full length. */
  private warn(
    message: string,
    { channelHeader, chaincodeName }: OpenedProposal,
    reason: string,
  ): void {
    const clip = (text: string): string => text.slice(0, MAX_LOGGED_CHARACTERS);
    this.options.logger.warn(message, {
      channel: clip(channelHeader.channelId),
      txId: clip(channelHeader.txId),
      chaincode: clip(chaincodeName),
      reason: clip(reason),
    });
  }
}

/** What every endorser of a proposal must produce to the byte. */
function responsePayload(
  { header, publicPayload, chaincodeName }: OpenedProposal,
  { response, event, results, version }: Simulation,
): Buffer {
  const extension = ChaincodeAction.encode({
    results: results?.publicResults,
    events: event && ChaincodeEvent.encode(event),
    response,
    chaincodeId: { name: chaincodeName, version },
  });
  return ProposalResponsePayload.encode({
    proposalHash: proposalHash(header, publicPayload),
    extension,
  });
}

function unendorsed(response: Response): ProposalResponse {
  return { version: 0, response, payload: EMPTY };
}
