import { Cleanup } from '../../runtime/cleanup.js';
import { dial, type GrpcClient } from '../../runtime/grpc/client.js';
import { firstDifference } from '../../wire/disagreement.js';
import { messageOf } from '../../wire/errors.js';
import type { Envelope } from '../../wire/pb/common.js';
import { type Endorsement, type Response, TxValidationCode } from '../../wire/pb/peer.js';
import { buildProposal, type OpenedProposal, type ProposalRequest } from '../../wire/proposal.js';
import type { Signer } from '../../wire/signing.js';
import { buildTransactionPayload } from '../../wire/transaction.js';
import { type Commit, CommitWatch } from './commit-watch.js';
import { type Endpoint, tlsCertHashOf } from './connection.js';
import { dialOrdering, type OrdererChoice, type Ordering } from './ordering.js';
import {
  type Answer,
  isRefusal,
  ProposalRefusedError,
  propose,
  type RefusalWording,
} from './proposal.js';

const DEFAULT_COMMIT_TIMEOUT_MS = 30_000;

const ADVICE: ReadonlyMap<TxValidationCode, string> = new Map([
  [
    TxValidationCode.ENDORSEMENT_POLICY_FAILURE,
    'its endorsers do not satisfy the endorsement policy; name peers of enough organisations',
  ],
  [
    TxValidationCode.MVCC_READ_CONFLICT,
    'another transaction changed a key that it read; submit it again',
  ],
  [
    TxValidationCode.PHANTOM_READ_CONFLICT,
    'another transaction changed a range that it read; submit it again',
  ],
]);

/** Who submits a transaction, and through which nodes. */
export interface NetworkAccess {
  readonly signer: Signer;
  /** Each endorses the transaction. */
  readonly peers: readonly Endpoint[];
  readonly orderer: OrdererChoice;
  /** Whether to wait until each of `peers` has committed it. True by default. */
  readonly waitForCommit?: boolean;
  /** 30 s by default. */
  readonly commitTimeoutMs?: number;
  /** Hears what is being waited for, in words for a user. */
  readonly onStep?: (step: string) => void;
  /** Hears each peer's verdict as it arrives, whether valid or not. */
  readonly onCommit?: (commit: Commit) => void;
}

export interface Submitted {
  readonly txId: string;
  /** What the chaincode returned. */
  readonly response: Response;
}

/** The transaction is in a block, but has no effect. */
export class TransactionInvalidError extends Error {
  override readonly name = 'TransactionInvalidError';

  constructor(readonly commit: Commit) {
    const { code, txId, blockNumber, address } = commit;
    const advice = ADVICE.get(code);
    super(
      `transaction invalidated with status (${TxValidationCode[code]}): ${txId} in block ` +
        `${blockNumber} at ${address}${advice ? `: ${advice}` : ''}`,
    );
  }
}

interface Peer {
  readonly endpoint: Endpoint;
  readonly client: GrpcClient;
}

/** Endorses a proposal on every peer, has it ordered, and waits for the verdicts if asked to. */
export async function submitTransaction(
  access: NetworkAccess,
  request: ProposalRequest,
  wording: RefusalWording,
): Promise<Submitted> {
  const connections = new Cleanup();
  try {
    access.onStep?.('Connecting');
    const { peers, orderer } = await connect(access, request.channelId, connections);
    const proposal = buildProposal(request, access.signer);
    const addresses = peers.map(({ client }) => client.address).join(', ');
    access.onStep?.(`Waiting for endorsement by ${addresses}`);
    const answers = await Promise.all(peers.map(({ client }) => propose(client, proposal)));
    const agreed = agreedAnswer(answers, wording);
    const payload = buildTransactionPayload(proposal, agreed.payload, endorsementsOf(answers));
    access.onStep?.(`Sending the transaction to ${orderer.addresses}`);
    const watches = await watchCommits(access, peers, proposal);
    await send(orderer, { payload, signature: access.signer.sign(payload) });
    if (watches.length > 0) access.onStep?.(`Waiting for the commit at ${addresses}`);
    await awaitCommits(watches, access);
    return { txId: proposal.channelHeader.txId, response: agreed.response };
  } finally {
    await connections.run();
  }
}

/** Every node is reached before any is asked to do anything. */
async function connect(
  { signer, peers: endpoints, orderer: choice }: NetworkAccess,
  channelId: string,
  connections: Cleanup,
): Promise<{ peers: Peer[]; orderer: Ordering }> {
  const [first] = endpoints;
  if (!first) throw new Error('a transaction needs at least one peer to endorse it');
  const peers: Peer[] = [];
  for (const endpoint of endpoints) {
    const client = await dial(endpoint);
    connections.defer(() => client.close());
    peers.push({ endpoint, client });
  }
  const orderer = await dialOrdering(choice, channelId, { signer, peer: first });
  connections.defer(() => orderer.close());
  return { peers, orderer };
}

function agreedAnswer(answers: readonly Answer[], wording: RefusalWording): Answer {
  const refusals = answers.filter(({ response }) => isRefusal(response));
  if (refusals[0]) {
    const { response, address } = refusals[0];
    const where = refusals.length < answers.length ? ` (at ${address})` : '';
    throw new ProposalRefusedError(wording(response) + where, response);
  }
  return answers.reduce((first, other) => {
    if (first.payload.equals(other.payload)) return first;
    throw new Error(
      `could not assemble transaction: ProposalResponsePayloads do not match: ${first.address} and ` +
        `${other.address} disagree on ${firstDifference(first.payload, other.payload)}. ` +
        'Either the chaincode is not deterministic, or one peer is behind the other',
    );
  });
}

/** One for each endorser, even if a peer was named twice. */
function endorsementsOf(answers: readonly Answer[]): Endorsement[] {
  const byEndorser = new Map<string, Endorsement>();
  for (const { endorsement, address } of answers) {
    if (!endorsement) throw new Error(`the peer at ${address} answered without an endorsement`);
    byEndorser.set(endorsement.endorser.toString('base64'), endorsement);
  }
  return [...byEndorser.values()];
}

function watchCommits(
  { signer, waitForCommit = true, commitTimeoutMs = DEFAULT_COMMIT_TIMEOUT_MS }: NetworkAccess,
  peers: readonly Peer[],
  { channelHeader: { channelId, txId } }: OpenedProposal,
): Promise<CommitWatch[]> {
  const request = { channelId, txId, signer, timeoutMs: commitTimeoutMs };
  return Promise.all(
    (waitForCommit ? peers : []).map(({ client, endpoint }) =>
      CommitWatch.open(client, { ...request, tlsCertHash: tlsCertHashOf(endpoint) }),
    ),
  );
}

async function send(orderer: Ordering, transaction: Envelope): Promise<void> {
  try {
    await orderer.send(transaction);
  } catch (cause) {
    throw new Error(`failed to send transaction: ${messageOf(cause)}`, { cause });
  }
}

/** One peer's verdict of invalid is final, so it is reported even if another peer was lost. */
async function awaitCommits(
  watches: readonly CommitWatch[],
  { onCommit }: NetworkAccess,
): Promise<void> {
  const outcomes = await Promise.allSettled(
    watches.map(async (watch) => {
      const commit = await watch.commit();
      onCommit?.(commit);
      if (commit.code !== TxValidationCode.VALID) throw new TransactionInvalidError(commit);
    }),
  );
  const failures = outcomes.flatMap((outcome) =>
    outcome.status === 'rejected' ? [outcome.reason as Error] : [],
  );
  const failure = failures.find((error) => error instanceof TransactionInvalidError) ?? failures[0];
  if (failure) throw failure;
}
