// Checks the signatures in reports, and takes from them the decision that this node lacks.
import type { Decision } from '../application.js';
import type { Checks, ViewChangeHost } from '../seams.js';
import type { Report } from './report.js';

interface Finding {
  readonly authentic: boolean;
  /** The report's last decision, if it is this node's next and a quorum has signed it. */
  readonly next: Decision | undefined;
}

export interface Examined {
  /** Authentic, of this channel, and with no decision that this node lacks. */
  readonly usable: Report[];
  /** Some are still being checked, or have brought a decision that is being stored. */
  readonly pending: boolean;
  /** Some claim decisions that only a sync could bring. */
  readonly behind: boolean;
}

/** One check runs at a time, so that a flood of reports piles up neither work nor memory. */
export class Examiner {
  private findings = new WeakMap<Report, Finding>();
  private checking = false;

  constructor(
    private readonly host: ViewChangeHost,
    private readonly onFindings: () => void,
  ) {}

  /** Findings hold for one last decision and the consenters after it. */
  forget(): void {
    this.findings = new WeakMap();
  }

  /** What is known so far. `onFindings` is called when it is worth asking again. */
  examine(reports: readonly Report[]): Examined {
    const { host, findings } = this;
    const fresh = reports.filter((report) => !findings.has(report));
    if (fresh.length > 0 && !this.checking) this.check(fresh);
    const next = reports.map((report) => findings.get(report)?.next).find(Boolean);
    if (next) {
      if (!host.busy) host.deliver(next);
      return { usable: [], pending: true, behind: false };
    }
    const authentic = reports.filter(
      (report) => findings.get(report)?.authentic && !isForeign(report, host),
    );
    const usable = authentic.filter(
      ({ sequence }) => sequence <= host.last.metadata.latestSequence,
    );
    return { usable, pending: fresh.length > 0, behind: usable.length < authentic.length };
  }

  private check(reports: readonly Report[]): void {
    const { host, findings } = this;
    const { quorum, membership } = host;
    const wanted = host.last.metadata.latestSequence + 1n;
    const signed = reports.map(({ signed: { signer, rawViewData, signature } }) => ({
      signer,
      message: rawViewData,
      signature,
    }));
    this.checking = true;
    host.check(
      async (checks) => {
        const authentic = await checks.verifySigned(signed);
        for (const [index, report] of reports.entries()) {
          const next =
            report.sequence === wanted
              ? await certified(checks, report.last, membership.nodes, quorum)
              : undefined;
          findings.set(report, { authentic: authentic[index] === true, next });
        }
      },
      () => {
        this.checking = false;
        this.onFindings();
      },
    );
  }
}

/**
 * An honest node's report on another channel shows nothing in flight here, whatever it has signed.
 * Fabric's names no channel, and gives itself away only by another block at this node's height.
 */
function isForeign(report: Report, { channel, last }: ViewChangeHost): boolean {
  if (report.channel !== '') return report.channel !== channel;
  const isLevel = report.sequence > 0n && report.sequence === last.metadata.latestSequence;
  return isLevel && !report.last.proposal.header.equals(last.proposal.header);
}

/** The decision with its valid signatures alone, if they are those of a quorum. */
async function certified(
  checks: Checks,
  { proposal, signatures }: Decision,
  nodes: readonly bigint[],
  quorum: number,
): Promise<Decision | undefined> {
  const unseen = new Set(nodes);
  const distinct = signatures.filter(({ signer }) => unseen.delete(signer));
  if (distinct.length < quorum) return undefined;
  const verdicts = await checks.verifyCommits(proposal, distinct);
  const valid = distinct.filter((_, index) => verdicts[index]);
  return valid.length >= quorum ? { proposal, signatures: valid } : undefined;
}
