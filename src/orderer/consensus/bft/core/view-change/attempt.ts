// One try at a view, from this node's promise to the moment that it may enter.
import type { SignedViewData } from '../../../../../wire/pb/bft.js';
import { sameProposal } from '../proposal.js';
import type { ViewChangeHost } from '../seams.js';
import { Confirmation } from './confirmation.js';
import type { Examiner } from './examiner.js';
import { readNewView, readReport, type Report, signReport } from './report.js';
import { type Choice, choose, chooseAsFabric } from './selection.js';
import type { Witnesses } from './witnesses.js';

export class Attempt {
  readonly view: bigint;
  private own: Report | undefined;
  private received: { from: readonly SignedViewData[]; reports: Report[] } | undefined;
  private confirmation: Confirmation | undefined;
  /** The reports that will come promptly have had time to. */
  private waited = false;
  private synced = false;

  constructor(
    private readonly host: ViewChangeHost,
    private readonly witnesses: Witnesses,
    private readonly examiner: Examiner,
  ) {
    this.view = host.promisedView;
    // A node that restarts stands by what it had accepted, whatever the leader shows it next.
    if (host.inFlight?.view === this.view) {
      const sequence = host.last.metadata.latestSequence + 1n;
      this.confirmation = new Confirmation(host, witnesses, host.inFlight.proposal, sequence);
    }
  }

  /** Does whatever has become possible. True when the view may be entered. */
  proceed(): boolean {
    if (this.confirmation) return this.confirmation.proceed();
    const { host } = this;
    const leader = host.firstLeaderOf(this.view);
    if (!this.own) this.report();
    const choice = leader === host.id ? this.lead() : this.follow(leader);
    if (!choice) return false;
    if (!choice.proposal) return true;
    // A node that cannot answer for where it stands has no business confirming anything.
    if (!this.own) return false;
    host.note('info', 'Completing the proposal that was in flight', {
      view: this.view,
      sequence: choice.sequence,
    });
    this.confirmation = new Confirmation(host, this.witnesses, choice.proposal, choice.sequence);
    return this.confirmation.proceed();
  }

  resend(): void {
    this.waited = true;
    if (this.confirmation) this.confirmation.announce();
    else this.sendReport();
  }

  /** The last decision has moved, and with it perhaps the consenters and the leader. */
  refresh(): void {
    this.own = this.received = undefined;
  }

  private report(): void {
    const signed = signReport(this.host);
    this.own = signed && readReport(signed);
    this.sendReport();
  }

  private sendReport(): void {
    const { host, own } = this;
    const leader = host.firstLeaderOf(this.view);
    if (own && leader !== host.id) host.send(leader, { viewData: own.signed });
  }

  private lead(): Choice | undefined {
    const { host, own } = this;
    const { usable, behind } = this.examiner.examine(this.witnesses.reportsFor(this.view));
    // One node's word that it is far ahead may be a lie, and a sync holds the view up.
    if (behind && this.waited) this.syncOnce();
    if (!own) return undefined;
    // The leader's comes first, for a node that lacks its last decision to find that at once.
    const all = [own, ...usable];
    const agreeable = all.filter(
      ({ sequence, last }) =>
        sequence < own.sequence || sameProposal(last.proposal, own.last.proposal),
    );
    // Fabric's nodes follow no other kind of NewView, so that kind is worth a wait.
    const agreed = chooseAsFabric(agreeable, host);
    const complete = this.waited || all.length === host.membership.nodes.length;
    const choice = agreed ?? (complete ? choose(all, host) : undefined);
    if (!choice) return undefined;
    const signedViewData = (agreed ? agreeable : all).map(({ signed }) => signed);
    host.broadcast({ newView: { signedViewData } });
    return choice;
  }

  private follow(leader: bigint): Choice | undefined {
    const from = this.witnesses.of(leader).newView;
    if (!from) return undefined;
    if (this.received?.from !== from) {
      this.received = { from, reports: readNewView(from, this.view, this.host.membership.nodes) };
    }
    const { usable, pending, behind } = this.examiner.examine(this.received.reports);
    if (pending) return undefined;
    if (!behind) return choose(usable, this.host);
    this.syncOnce();
    return undefined;
  }

  private syncOnce(): void {
    if (this.synced) return;
    this.synced = true;
    this.host.sync();
  }
}
