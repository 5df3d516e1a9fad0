// Locks the proposal that a view change has chosen, before this node signs it.
//
// A commit signature names a proposal and no view, so signatures given in different views add up.
// A lying leader can show one node reports that choose the proposal, and the rest reports that
// choose none. Were that node to sign at once, both this proposal and the leader's next could gain
// a quorum. So the nodes first repeat prepare and commit in the new view, without signatures.
import type { Proposal } from '../../../../../wire/pb/bft.js';
import { digestOf, sameProposal } from '../proposal.js';
import type { ViewChangeHost } from '../seams.js';
import type { Subject, Witnesses } from './witnesses.js';

export class Confirmation {
  private readonly subject: Subject;
  private stage: 'accepted' | 'locked' | 'signed' = 'accepted';

  /** The proposal is for the next sequence, or for the last one if that is already decided. */
  constructor(
    private readonly host: ViewChangeHost,
    private readonly witnesses: Witnesses,
    private readonly proposal: Proposal,
    seq: bigint,
  ) {
    this.subject = { view: host.promisedView, seq, digest: digestOf(proposal) };
    if (this.isDecided()) return;
    const { inFlight } = host;
    host.adopt(proposal, inFlight?.prepared === true && sameProposal(inFlight.proposal, proposal));
    this.announce();
  }

  /** Takes each step that the others' word allows. True once the sequence is decided. */
  proceed(): boolean {
    if (this.isDecided()) {
      this.vouch();
      return true;
    }
    if (this.stage === 'accepted' && this.hasQuorum('accepted')) {
      this.stage = 'locked';
      this.host.adopt(this.proposal, true);
      this.announce();
    }
    if (this.stage === 'locked' && this.hasQuorum('locked')) {
      this.stage = 'signed';
      this.host.commitInFlight(this.proposal);
    }
    return false;
  }

  announce(): void {
    const { view, seq, digest } = this.subject;
    const confirmation = { seq, digest, locked: this.stage !== 'accepted' };
    this.host.broadcast({ viewChange: { nextView: view, confirmation } });
  }

  /** What is decided is as good as locked, and the others may need this node to make a quorum. */
  private vouch(): void {
    if (this.stage !== 'accepted' || !sameProposal(this.host.last.proposal, this.proposal)) return;
    this.stage = 'locked';
    this.announce();
  }

  private isDecided(): boolean {
    return this.host.last.metadata.latestSequence >= this.subject.seq;
  }

  private hasQuorum(stage: 'accepted' | 'locked'): boolean {
    return this.witnesses.backing(this.subject, stage) + 1 >= this.host.quorum;
  }
}
