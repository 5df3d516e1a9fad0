import { Status, StatusError } from '../../runtime/grpc/status.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import type { EndorseRequest, EvaluateRequest } from '../../wire/pb/gateway.js';
import {
  ChaincodeAction,
  type ProposalResponse,
  ProposalResponsePayload,
  Response,
  type SignedProposal,
} from '../../wire/pb/peer.js';
import { type OpenedProposal, openProposal } from '../../wire/proposal.js';
import { buildTransactionPayload } from '../../wire/transaction.js';
import type { Channels, PeerChannel } from '../channel.js';
import { gatewayError } from './errors.js';
import { NO_PLAN, noEvaluator, Planner } from './planner.js';
import { decodeArgument, invalidArgument } from './requests.js';

const SUCCESS = 200;
const FIRST_FAILURE = 400;
const PEER_FAILURE = 500;
/** How an endorser begins when the chaincode is not defined, or not installed on it. */
const LACKS_CHAINCODE = 'make sure the chaincode ';

/** This peer, as an endorser. */
export interface LocalEndorser {
  readonly address: string;
  readonly mspId: string;
  /** Rejects if the proposal is turned away before any chaincode runs. */
  processOpened(proposal: OpenedProposal): Promise<ProposalResponse>;
}

/** Why an endorser gave no result. The code is the one that an evaluation then fails with. */
interface Failure {
  readonly code: Status;
  readonly message: string;
}

/** Evaluate and Endorse: the two calls that run a proposal. */
export class Proposals {
  readonly #planner: Planner;

  constructor(
    private readonly endorser: LocalEndorser,
    private readonly channels: Pick<Channels, 'get'>,
    private readonly timeoutMs: number,
  ) {
    this.#planner = new Planner(endorser.mspId);
  }

  async evaluate({ proposedTransaction, targetOrganizations }: EvaluateRequest): Promise<Response> {
    const proposal = open(proposedTransaction);
    const { id: channelId } = this.#channelOf(proposal, Status.UNAVAILABLE);
    this.#planner.requireEvaluator(targetOrganizations, channelId, proposal.chaincodeName);

    const outcome = await this.#run(proposal, 'evaluate');
    if (!('code' in outcome)) return resultOf(outcome);
    const { code, message } = outcome;
    if (lacksChaincode(outcome)) throw noEvaluator(channelId, proposal.chaincodeName, message);
    const summary =
      code === Status.ABORTED
        ? 'failed to evaluate transaction, see attached details for more info'
        : `evaluate call to endorser returned error: ${message}`;
    throw this.#blame(code, summary, message);
  }

  /** Returns the payload of a transaction, for the client to sign. */
  async endorse({
    proposedTransaction,
    endorsingOrganizations: named,
  }: EndorseRequest): Promise<Buffer> {
    const proposal = open(proposedTransaction);
    const planned = named.length === 0;
    const channel = this.#channelOf(
      proposal,
      planned ? Status.FAILED_PRECONDITION : Status.UNAVAILABLE,
    );
    this.#planner.requireEndorsers(named);

    const outcome = await this.#run(proposal, 'endorsement');
    if ('code' in outcome) throw this.#endorsementFailure(outcome, planned);
    const { payload, endorsement, interest } = outcome;
    if (!endorsement)
      throw new StatusError(Status.ABORTED, 'failed to assemble transaction: no endorsement');
    // A client that names the endorsers takes the policy upon itself.
    if (planned) {
      await this.#planner.requireSufficient(channel, proposal.chaincodeName, interest, endorsement);
    }
    return buildTransactionPayload(proposal, payload, [endorsement]);
  }

  #channelOf({ channelHeader: { channelId } }: OpenedProposal, codeIfUnknown: Status): PeerChannel {
    const channel = this.channels.get(channelId);
    if (channel) return channel;
    const problem = `failed to get config for channel [${channelId}]: this peer has not joined it`;
    throw new StatusError(codeIfUnknown, problem);
  }

  #run(proposal: OpenedProposal, kind: string): Promise<ProposalResponse | Failure> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        const message = `no result in ${formatDuration(this.timeoutMs)} (peer.gateway.endorsementTimeout)`;
        reject(this.#blame(Status.DEADLINE_EXCEEDED, `${kind} timeout expired`, message));
      }, this.timeoutMs).unref();
      const settle = (outcome: ProposalResponse | Failure): void => {
        clearTimeout(timer);
        resolve(outcome);
      };
      this.endorser.processOpened(proposal).then(
        (answer) => settle(failureOf(answer) ?? answer),
        (error: unknown) => settle({ code: Status.FAILED_PRECONDITION, message: messageOf(error) }),
      );
    });
  }

  #endorsementFailure(failure: Failure, planned: boolean): StatusError {
    const { message } = failure;
    if (lacksChaincode(failure)) {
      const noPeers = `failed to find any endorsing peers for org(s): ${this.endorser.mspId}`;
      return planned
        ? this.#blame(Status.FAILED_PRECONDITION, `${NO_PLAN}: ${message}`, message)
        : this.#blame(Status.UNAVAILABLE, `${noPeers}: ${message}`, message);
    }
    const problem = planned
      ? 'failed to endorse transaction'
      : 'failed to collect enough transaction endorsements';
    return this.#blame(Status.ABORTED, `${problem}, see attached details for more info`, message);
  }

  #blame(code: Status, summary: string, message: string): StatusError {
    const { address, mspId } = this.endorser;
    return gatewayError(code, summary, [{ address, mspId, message }]);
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

/** A failure that the chaincode itself returns comes with a payload; one of the peer's does not. */
function failureOf({
  response = Response.create(),
  payload,
}: ProposalResponse): Failure | undefined {
  const { status, message } = response;
  if (status >= SUCCESS && status < FIRST_FAILURE) return undefined;
  if (status === PEER_FAILURE && payload.length === 0) return { code: Status.ABORTED, message };
  return { code: Status.UNKNOWN, message: `chaincode response ${status}, ${message}` };
}

function lacksChaincode({ code, message }: Failure): boolean {
  return code === Status.ABORTED && message.startsWith(LACKS_CHAINCODE);
}

/** The result is taken from what was endorsed, since an endorser need not repeat it. */
function resultOf({ response, payload }: ProposalResponse): Response {
  const action = unlessMalformed(() =>
    ChaincodeAction.decode(ProposalResponsePayload.decode(payload).extension),
  );
  return action?.response ?? response ?? Response.create();
}
