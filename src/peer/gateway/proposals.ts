import type { CancelSignal } from '../../runtime/cancellation.js';
import { Status, type StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { EndorseRequest, EvaluateRequest } from '../../wire/pb/gateway.js';
import { type ProposalResponse, Response, type SignedProposal } from '../../wire/pb/peer.js';
import { type OpenedProposal, openProposal } from '../../wire/proposal.js';
import { buildTransactionPayload } from '../../wire/transaction.js';
import { denialBy } from '../access.js';
import type { PeerChannel } from '../channel.js';
import type { Purpose } from '../endorse/simulation.js';
import { Layouts } from '../discovery/layouts.js';
import type { MembersOf } from '../gossip/channel/members.js';
import type { Resolver } from '../lifecycle/resolver.js';
import {
  actionOf,
  answerOf,
  Disagreement,
  endorsedOnly,
  localRefusal,
  remoteRefusal,
} from './answers.js';
import { type Ask, Canvass, type Setback } from './canvass.js';
import { gatewayError } from './errors.js';
import type { PeerLinks } from './peer-links.js';
import { NoPlanError, Planner } from './planner.js';
import { Punctuality } from './punctuality.js';
import { type ChannelGate, decodeArgument, invalidArgument, notJoined, prove } from './requests.js';

const SEE_DETAILS = 'see attached details for more info';

export interface ProposalOptions extends ChannelGate {
  /** This peer. It rejects a proposal that it turns away before any chaincode runs. */
  readonly endorser: {
    processOpened(proposal: OpenedProposal, purpose: Purpose): Promise<ProposalResponse>;
  };
  readonly membersOf: MembersOf;
  readonly definitions: Pick<Resolver, 'settled'>;
  /** For each of the other peers that is asked. */
  readonly endorsementTimeoutMs: number;
  readonly logger: Logger;
}

interface Terms {
  /** For a channel that this peer has not joined. */
  readonly codeIfUnknown: Status;
  readonly purpose: Purpose;
}

/** Evaluate and Endorse: the two calls that run a proposal. */
export class Proposals {
  readonly #layouts = new Layouts();
  readonly #punctuality = new Punctuality();

  constructor(
    private readonly options: ProposalOptions,
    private readonly links: PeerLinks,
  ) {}

  evaluate(request: EvaluateRequest, signal: CancelSignal): Promise<Response> {
    const proposal = open(request.proposedTransaction);
    const terms = { codeIfUnknown: Status.UNAVAILABLE, purpose: 'evaluation' } as const;
    return this.#run(proposal, terms, signal, async (planner, canvass) => {
      const [reply] = (await canvass.collect(planner.evaluator(request.targetOrganizations))) ?? [];
      if (!reply) throw evaluationFailure(canvass.setbacks);
      // The result is taken from what was endorsed, since an endorser need not repeat it.
      return actionOf(reply.response)?.response ?? reply.response.response ?? Response.create();
    });
  }

  /** Returns the payload of a transaction, for the client to sign. */
  endorse(request: EndorseRequest, signal: CancelSignal): Promise<Buffer> {
    const proposal = open(request.proposedTransaction);
    const named = request.endorsingOrganizations;
    const codeIfUnknown = named.length > 0 ? Status.UNAVAILABLE : Status.FAILED_PRECONDITION;
    const terms = { codeIfUnknown, purpose: 'endorsement' } as const;
    return this.#run(proposal, terms, signal, async (planner, canvass) => {
      const quorum =
        named.length > 0
          ? planner.namedEndorsers(named)
          : await planner.endorsers(await firstResponse(planner, canvass));
      const replies = await canvass.collect(quorum);
      this.#logDisagreements(proposal, canvass.setbacks);
      if (!replies) throw endorsementFailure(canvass.setbacks);
      return buildTransactionPayload(
        proposal,
        replies[0].response.payload,
        replies.flatMap(({ response }) => response.endorsement ?? []),
      );
    });
  }

  async #run<T>(
    proposal: OpenedProposal,
    { codeIfUnknown, purpose }: Terms,
    signal: CancelSignal,
    work: (planner: Planner, canvass: Canvass) => Promise<T>,
  ): Promise<T> {
    const { channelId } = proposal.channelHeader;
    const channel = this.options.channels.get(channelId);
    const members = this.options.membersOf(channelId);
    if (!channel || !members) throw notJoined(codeIfUnknown, channelId);
    // A client may call the moment that it hears of a new definition.
    await this.options.definitions.settled(channel);
    const asker = this.#asker(proposal, channel, purpose);
    const ask: Ask =
      purpose === 'evaluation' ? asker : (...call) => asker(...call).then(endorsedOnly);
    const canvass = new Canvass(ask, this.#punctuality, signal);
    try {
      return await work(new Planner(proposal, channel, members, this.#layouts), canvass);
    } catch (error) {
      if (!(error instanceof NoPlanError)) throw error;
      const reason = (await this.#denial(proposal)) ?? error.reason;
      throw gatewayError(error.code, `${error.message}: ${reason}`, []);
    } finally {
      canvass.close();
    }
  }

  #asker(proposal: OpenedProposal, { config }: PeerChannel, purpose: Purpose): Ask {
    const { endorser, endorsementTimeoutMs: timeoutMs } = this.options;
    return (peer, unwanted) =>
      peer.isSelf
        ? endorser.processOpened(proposal, purpose).then(answerOf, localRefusal)
        : this.links
            .propose(peer, config, proposal.signed, { timeoutMs, signal: unwanted })
            .then(answerOf, remoteRefusal);
  }

  /** A plan can fail before anyone has checked the client, and outsiders may not learn why. */
  async #denial(proposal: OpenedProposal): Promise<string | undefined> {
    const { channelHeader, signatureHeader, signed } = proposal;
    const { proposalBytes: data, signature } = signed;
    const request = { identity: signatureHeader.creator, data, signature };
    await prove(this.options, channelHeader.channelId, request);
    const check = (): void =>
      this.options.access.check('peer/Propose', channelHeader.channelId, request);
    if (denialBy(check) === undefined) return undefined;
    return "access denied: the reason is given only to those who may use the channel's chaincode";
  }

  /** The client hears of one only if no other peers would do. */
  #logDisagreements({ channelHeader }: OpenedProposal, setbacks: readonly Setback[]): void {
    const { channelId: channel, txId } = channelHeader;
    for (const { peer, failure } of setbacks) {
      if (failure instanceof Disagreement)
        this.options.logger.warn(failure.message, { endorser: peer.endpoint, channel, txId });
    }
  }
}

function open(signed: SignedProposal | undefined): OpenedProposal {
  const problem = 'failed to unpack transaction proposal';
  if (!signed?.proposalBytes.length)
    throw invalidArgument(`${problem}: a signed proposal is required`);
  const proposal = decodeArgument(problem, () => openProposal(signed));
  if (proposal.channelHeader.channelId === '')
    throw invalidArgument(`${problem}: no channel id provided`);
  return proposal;
}

async function firstResponse(planner: Planner, canvass: Canvass): Promise<ProposalResponse> {
  const [reply] = (await canvass.collect(await planner.firstEndorser())) ?? [];
  if (reply) return reply.response;
  throw blame(Status.ABORTED, `failed to endorse transaction, ${SEE_DETAILS}`, canvass.setbacks);
}

function evaluationFailure(setbacks: readonly Setback[]): StatusError {
  const final = setbacks.find(({ failure }) => !failure.isRetryable)?.failure;
  if (final)
    return blame(
      final.code,
      `evaluate call to endorser returned error: ${final.message}`,
      setbacks,
    );
  const code = setbacks.at(-1)?.failure.code ?? Status.UNAVAILABLE;
  return blame(code, `failed to evaluate transaction, ${SEE_DETAILS}`, setbacks);
}

function endorsementFailure(setbacks: readonly Setback[]): StatusError {
  const problem = `failed to collect enough transaction endorsements, ${SEE_DETAILS}`;
  const odd = setbacks.find(({ failure }) => failure instanceof Disagreement);
  const cause = odd ? `; ${odd.peer.endpoint} (${odd.peer.mspId}): ${odd.failure.message}` : '';
  return blame(Status.ABORTED, problem + cause, setbacks);
}

function blame(code: Status, summary: string, setbacks: readonly Setback[]): StatusError {
  const details = setbacks.map(({ peer: { endpoint: address, mspId }, failure: { message } }) => ({
    address,
    mspId,
    message,
  }));
  return gatewayError(code, summary, details);
}
