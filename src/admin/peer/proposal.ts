import type { CallOptions, GrpcClient } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import { Status } from '../../wire/pb/common.js';
import { EndorserService, type ProposalResponse, type Response } from '../../wire/pb/peer.js';
import { buildProposal, type OpenedProposal, type ProposalRequest } from '../../wire/proposal.js';
import { type PeerAccess, withConnection } from './connection.js';

/** One peer's answer to a proposal. */
export interface Answer extends ProposalResponse {
  readonly address: string;
  readonly response: Response;
}

/** Puts a peer's refusal into words. Scripts match on these, and each command has its own. */
export type RefusalWording = (response: Response) => string;

/** The peer answered, and the answer was no. */
export class ProposalRefusedError extends Error {
  override readonly name = 'ProposalRefusedError';

  constructor(
    message: string,
    readonly response: Response,
  ) {
    super(message);
  }
}

export async function propose(
  client: GrpcClient,
  { signed }: OpenedProposal,
  call?: CallOptions,
): Promise<Answer> {
  const { address } = client;
  const answer = await client
    .unary(EndorserService.processProposal, signed, call)
    .catch((cause: unknown) => {
      throw new Error(`failed to endorse proposal at ${address}: ${messageOf(cause)}`, { cause });
    });
  const { response } = answer;
  if (!response) throw new Error(`received proposal response with nil response from ${address}`);
  return { ...answer, address, response };
}

export function isRefusal({ status }: Response): boolean {
  return status < Number(Status.SUCCESS) || status >= Number(Status.BAD_REQUEST);
}

/** Runs a proposal on one peer and returns its result. Nothing is ordered. */
export async function askPeer(
  access: PeerAccess,
  request: ProposalRequest,
  wording: RefusalWording,
): Promise<Buffer> {
  return (await responseOf(access, request, wording)).payload;
}

/** The same, for a caller that also wants the message. */
export async function responseOf(
  { signer, peer }: PeerAccess,
  request: ProposalRequest,
  wording: RefusalWording,
): Promise<Response> {
  const proposal = buildProposal(request, signer);
  const { response } = await withConnection(peer, (client) => propose(client, proposal));
  if (isRefusal(response)) throw new ProposalRefusedError(wording(response), response);
  return response;
}
