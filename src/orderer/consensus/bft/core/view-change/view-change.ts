// When to give up on a leader, and on each attempt to replace it. docs/bft-protocol.md has the whole.
import type { BftMessage, SignedViewData } from '../../../../../wire/pb/bft.js';
import type { Outgoing, ViewChangeHost, ViewChanger } from '../seams.js';
import { max } from '../state.js';
import { Attempt } from './attempt.js';
import { Examiner } from './examiner.js';
import { readReport } from './report.js';
import { Witnesses } from './witnesses.js';

/** The longest time-out, as a multiple of the configured one. */
const MAX_BACK_OFF = 16;
/** How many views a lagging node of Fabric's is led through at each resend. */
const MAX_ASSISTED_VIEWS = 8n;

/** Runs from the first request for a view until one is entered. */
interface Timers {
  readonly expiresAt: number;
  resendAt: number;
  /** The last sequence that was decided when the time-out began. */
  readonly sequence: bigint;
}

export class ViewChange implements ViewChanger {
  private readonly witnesses = new Witnesses();
  private readonly examiner: Examiner;
  private asked = 0n;
  private timers: Timers | undefined;
  private attempt: Attempt | undefined;
  private attempts = 0;

  constructor(private readonly host: ViewChangeHost) {
    this.examiner = new Examiner(host, () => this.proceed());
  }

  get nextView(): bigint {
    return max(this.asked, this.host.promisedView);
  }

  complain(reason: string): void {
    // During a change there is no leader to complain of, and only the time-out moves it on.
    if (this.nextView > this.host.view) return;
    this.ask(this.host.view + 1n, reason);
    this.proceed();
  }

  step(from: bigint, { viewChange, viewData, newView, commit }: BftMessage): void {
    if (from === this.host.id || !this.host.membership.nodes.includes(from)) return;
    const witness = this.witnesses.of(from);
    // A report or a NewView may overtake the votes that bring this node to its view, so it is kept.
    if (viewChange) this.witnesses.hear(from, viewChange);
    else if (viewData) this.keepReport(from, viewData);
    else if (newView) witness.newView = newView.signedViewData;
    else if (commit) witness.committed = { seq: commit.seq, digest: commit.digest };
    this.proceed();
  }

  tick(): void {
    const { host, timers } = this;
    if (timers && host.now >= timers.expiresAt) this.expire(timers);
    else if (timers && host.now >= timers.resendAt) this.resend(timers);
    if (this.nextView > host.view) this.proceed();
  }

  advanced(reconfigured: boolean): void {
    if (reconfigured) this.witnesses.keepOnly(this.host.membership.nodes);
    this.examiner.forget();
    this.attempt?.refresh();
    if (this.nextView > this.host.view) this.proceed();
  }

  entered(): void {
    this.asked = 0n;
    this.attempts = 0;
    this.timers = this.attempt = undefined;
    this.witnesses.release();
  }

  private keepReport(from: bigint, signed: SignedViewData): void {
    const report = signed.signer === from ? readReport(signed) : undefined;
    if (!report) return this.host.note('debug', 'Ignored a malformed ViewData', { from });
    const witness = this.witnesses.of(from);
    const known = witness.report;
    if (report.view <= this.host.view || (known && known.view > report.view)) return;
    if (known?.view === report.view && known.sequence >= report.sequence) return;
    witness.report = report;
  }

  private proceed(): void {
    const { host } = this;
    this.followVotes();
    if (host.promisedView === host.view) return;
    if (this.attempt?.view !== host.promisedView) this.attempt = this.begin();
    if (!this.attempt.proceed()) return;
    const { view } = this.attempt;
    this.entered();
    host.enter(view);
  }

  private followVotes(): void {
    const { host, witnesses } = this;
    const others = host.quorum - 1;
    const joinAt = host.membership.settings.speedUpViewChange ? host.faults + 1 : others;
    const wanted = witnesses.askedBy(Math.min(joinAt, others));
    if (wanted > this.nextView) this.ask(wanted, 'other consenters ask for it');
    const agreed = others === 0 ? this.nextView : witnesses.askedBy(others);
    if (agreed > host.promisedView) host.promise(agreed);
  }

  private begin(): Attempt {
    const { host } = this;
    // After a restart, the promise is all that is left of the request.
    if (this.asked === 0n) host.broadcast(vote(host.promisedView));
    this.attempts++;
    this.startTimers();
    host.pool.stopTimers();
    return new Attempt(host, this.witnesses, this.examiner);
  }

  private ask(view: bigint, reason: string): void {
    this.host.note('warn', 'Asking for a view change', { view, reason });
    this.asked = view;
    this.startTimers();
    this.assist();
    this.host.broadcast(vote(view));
  }

  private startTimers(): void {
    const { now, membership, last } = this.host;
    const { viewChangeTimeoutMs, viewChangeResendIntervalMs } = membership.settings;
    const backOff = Math.min(Math.max(this.attempts, 1), MAX_BACK_OFF);
    this.timers = {
      expiresAt: now + viewChangeTimeoutMs * backOff,
      resendAt: now + viewChangeResendIntervalMs,
      sequence: last.metadata.latestSequence,
    };
  }

  private resend(timers: Timers): void {
    const { host } = this;
    timers.resendAt = host.now + host.membership.settings.viewChangeResendIntervalMs;
    this.assist();
    host.broadcast(vote(this.nextView));
    this.attempt?.resend();
  }

  /** Fabric counts only the votes for the view just after its own, so it needs each in turn. */
  private assist(): void {
    const { host, nextView } = this;
    for (const id of host.membership.nodes) {
      if (id === host.id) continue;
      const { confirms, asked } = this.witnesses.of(id);
      if (confirms) continue;
      const first = max(asked, host.view + 1n);
      for (let view = first; view < nextView && view < first + MAX_ASSISTED_VIEWS; view++) {
        host.send(id, vote(view));
      }
    }
  }

  private expire({ sequence }: Timers): void {
    const { host } = this;
    if (!this.attempt && host.last.metadata.latestSequence > sequence) {
      // Too few agree, and the leader works. A request that it censors will bring a new complaint.
      this.asked = 0n;
      this.timers = undefined;
    } else if (this.nextView === host.promisedView) {
      this.ask(host.promisedView + 1n, 'the view change has timed out');
    } else {
      this.startTimers();
      if (this.timers) this.resend(this.timers);
    }
    // The others may be at work in some view, and this node's requests should reach their leader.
    host.pool.restartTimers(host.now);
    if (this.timers) host.sync();
  }
}

/** The confirmation, though empty, tells ledgerd's nodes that this one is not Fabric's. */
function vote(nextView: bigint): Outgoing {
  return { viewChange: { nextView, confirmation: {} } };
}
