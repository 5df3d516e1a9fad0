import { Status, StatusError, statusName } from '../../runtime/grpc/status.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import {
  ChaincodeAction,
  type ProposalResponse,
  ProposalResponsePayload,
  Response,
} from '../../wire/pb/peer.js';

const SUCCESS = 200;
const FIRST_FAILURE = 400;
const PEER_FAILURE = 500;

/** Why an endorser gave no result. */
export class Failure {
  constructor(
    /** What an evaluation fails with, if this is its last attempt. */
    readonly code: Status,
    readonly message: string,
    /** The endorser was out of reach, or ran out of time. */
    readonly isSilence = false,
  ) {}

  /** Whether the fault is the endorser's, and not the client's or the chaincode's. */
  get isRetryable(): boolean {
    return this.code === Status.ABORTED || this.code === Status.UNAVAILABLE;
  }
}

/** A response that is not the same as another endorser's. */
export class Disagreement extends Failure {
  constructor(other: { endpoint: string; mspId: string }, difference: string) {
    super(
      Status.ABORTED,
      `ProposalResponsePayloads do not match: it disagrees with ${other.endpoint} (${other.mspId}) on ${difference}`,
    );
  }
}

export type Answer = ProposalResponse | Failure;

/** A failure that the chaincode itself returns comes with a payload; one of the peer's does not. */
export function answerOf(answer: ProposalResponse): Answer {
  const { status, message } = answer.response ?? Response.create();
  if (status >= SUCCESS && status < FIRST_FAILURE) return answer;
  if (status === PEER_FAILURE && answer.payload.length === 0)
    return new Failure(Status.ABORTED, message);
  return new Failure(Status.UNKNOWN, `chaincode response ${status}, ${message}`);
}

/** An evaluation can do without an endorsement. For a transaction, another peer must be asked. */
export function endorsedOnly(answer: Answer): Answer {
  if (answer instanceof Failure || answer.endorsement) return answer;
  return new Failure(Status.ABORTED, 'it gave no endorsement');
}

/** This peer turned the proposal away before any chaincode ran. */
export function localRefusal(error: unknown): Failure {
  const isBusy = error instanceof StatusError && error.code === Status.UNAVAILABLE;
  return new Failure(isBusy ? Status.UNAVAILABLE : Status.FAILED_PRECONDITION, messageOf(error));
}

/** As in Fabric, whatever fails a call to another peer counts as that peer being unavailable. */
export function remoteRefusal(error: unknown): Failure {
  const code = error instanceof StatusError ? error.code : Status.UNAVAILABLE;
  const message = `rpc error: code = ${statusName(code)} desc = ${messageOf(error)}`;
  const isSilence = code === Status.UNAVAILABLE || code === Status.DEADLINE_EXCEEDED;
  return new Failure(Status.UNAVAILABLE, message, isSilence);
}

/** What an endorser signed. Undefined if that is malformed. */
export function actionOf({ payload }: ProposalResponse): ChaincodeAction | undefined {
  return unlessMalformed(() =>
    ChaincodeAction.decode(ProposalResponsePayload.decode(payload).extension),
  );
}
