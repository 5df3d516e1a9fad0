import { Status, StatusError } from '../../runtime/grpc/status.js';

/**
 * A proposal that was turned away before any chaincode ran. As in Fabric, it fails the call itself
 * with status UNKNOWN, where a later failure is a response with status 500.
 */
export class ProposalRefusedError extends StatusError {
  constructor(
    message: string,
    /** The cause, where the client must not learn it. It is for the log alone. */
    readonly privateReason?: string,
  ) {
    super(Status.UNKNOWN, message);
  }
}
