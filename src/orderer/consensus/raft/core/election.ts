import { EMPTY } from '../../../../wire/bytes.js';
import { type RaftMessage, RaftMessageType as Type } from '../../../../wire/pb/raft.js';
import { isAtLeast, type Position } from './log.js';
import { NOBODY } from './messages.js';
import type { RaftState } from './state.js';

/** Marks a vote request that the leader asked for, which voters heed despite its lease. */
const TRANSFER_CONTEXT = Buffer.from('CampaignTransfer');

/** A pre-vote asks whether an election could be won, and changes nobody's term. */
export type CampaignKind = 'pre-vote' | 'vote' | 'transfer';

export const isTransfer = ({ context }: RaftMessage): boolean => context.equals(TRANSFER_CONTEXT);

export function candidateLog({ index, logTerm }: RaftMessage): Position {
  return { index, term: logTerm };
}

/** One round of asking for votes. The candidate's own arrives as a message, once it is durable. */
export class Campaign {
  readonly isPreVote: boolean;
  readonly #state: RaftState;
  readonly #term: bigint;
  readonly #answerType: Type;
  readonly #answers = new Map<bigint, boolean>();

  constructor(state: RaftState, kind: CampaignKind) {
    this.#state = state;
    this.isPreVote = kind === 'pre-vote';
    this.#answerType = this.isPreVote ? Type.PRE_VOTE_RESPONSE : Type.VOTE_RESPONSE;
    const term = (this.#term = this.isPreVote ? state.term + 1n : state.term);
    const type = this.isPreVote ? Type.PRE_VOTE : Type.VOTE;
    const context = kind === 'transfer' ? TRANSFER_CONTEXT : EMPTY;
    const { index, term: logTerm } = state.log.last;
    for (const to of state.voters) {
      if (to === state.id) state.send({ type: this.#answerType, to, term });
      else state.send({ type, to, term, index, logTerm, context });
    }
  }

  count({ type, from, term, reject }: RaftMessage): 'won' | 'lost' | undefined {
    if (type !== this.#answerType || (!reject && term !== this.#term)) return undefined;
    if (!this.#answers.has(from)) this.#answers.set(from, !reject);
    const { voters, quorum } = this.#state;
    const tally = (answer: boolean): number =>
      voters.filter((id) => this.#answers.get(id) === answer).length;
    if (tally(true) >= quorum) return 'won';
    return voters.length - tally(false) < quorum ? 'lost' : undefined;
  }
}

/** One vote a term, and only for a log that holds all that this node's does. */
export function deservesVote(state: RaftState, request: RaftMessage): boolean {
  const isFree =
    state.vote === request.from ||
    (state.vote === NOBODY && state.leader === NOBODY) ||
    (request.type === Type.PRE_VOTE && request.term > state.term);
  return isFree && isAtLeast(candidateLog(request), state.log.last);
}

/** A grant is in the term asked about; a refusal tells the candidate this node's term. */
export function answerVote(state: RaftState, request: RaftMessage, granted: boolean): void {
  const isReal = request.type === Type.VOTE;
  if (granted && isReal) state.vote = request.from;
  state.send({
    type: isReal ? Type.VOTE_RESPONSE : Type.PRE_VOTE_RESPONSE,
    to: request.from,
    term: granted ? request.term : state.term,
    reject: !granted,
  });
}
