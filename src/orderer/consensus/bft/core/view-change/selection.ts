// What a new view must do about the proposal that was in flight.
//
// A proposal is locked once a quorum has prepared it in one view, and only a locked proposal can
// gather a quorum of signatures. Every quorum of reports then includes an honest node that has it
// prepared. Both rules below choose nothing but that proposal from such reports.
import type { Proposal } from '../../../../../wire/pb/bft.js';
import { sameProposal } from '../proposal.js';
import type { InFlight } from '../seams.js';
import type { Report } from './report.js';

export interface Choice {
  /** The first that none of the reports has decided. */
  readonly sequence: bigint;
  /** To be decided before the view begins. Undefined if the new leader is free to propose. */
  readonly proposal: Proposal | undefined;
}

export interface Thresholds {
  readonly faults: number;
  readonly quorum: number;
}

/** Of distinct nodes, and authentic. */
type Reports = readonly Pick<Report, 'sequence' | 'inFlight'>[];

/** The rule by which Fabric's nodes judge a `NewView`. Undefined if the reports do not settle it. */
export function chooseAsFabric(reports: Reports, limits: Thresholds): Choice | undefined {
  const { sequence, claims } = claimsOf(reports);
  const prepared = claims.filter((claim) => claim.prepared);
  const backed = prepared.find(
    (claim) =>
      alike(claims, claim) > limits.faults &&
      reports.length - unlike(claims, claim) >= limits.quorum,
  );
  if (backed) return { sequence, proposal: backed.proposal };
  if (reports.length - prepared.length >= limits.quorum) return { sequence, proposal: undefined };
  return undefined;
}

/**
 * Fabric's choice wherever it has one. It has none after, say, a leader has proposed two things and
 * fallen silent, because it lets any other proposal object. Here, as in PBFT, only one that may be
 * locked does.
 */
export function choose(reports: Reports, limits: Thresholds): Choice | undefined {
  const agreed = chooseAsFabric(reports, limits);
  if (agreed) return agreed;
  const { sequence, claims } = claimsOf(reports);
  const binding = claims.filter((claim) => claim.prepared && !isOvertaken(claim, claims, limits));
  if (reports.length - binding.length >= limits.quorum) return { sequence, proposal: undefined };
  const backed = binding.find(
    (claim) =>
      alike(claims, claim) > limits.faults &&
      reports.length - unlike(binding, claim) >= limits.quorum,
  );
  return backed && { sequence, proposal: backed.proposal };
}

/** An honest node has accepted another proposal since, which it could not have done to a lock. */
function isOvertaken(
  claim: InFlight,
  claims: readonly InFlight[],
  { faults }: Thresholds,
): boolean {
  const later = claims.filter(({ view }) => view > claim.view);
  return unlike(later, claim) > faults;
}

function claimsOf(reports: Reports): { sequence: bigint; claims: InFlight[] } {
  const decided = reports.reduce((most, { sequence }) => (sequence > most ? sequence : most), 0n);
  const claims = reports.flatMap((it) => (it.sequence === decided && it.inFlight) || []);
  return { sequence: decided + 1n, claims };
}

function alike(claims: readonly InFlight[], { proposal }: InFlight): number {
  return claims.filter((claim) => sameProposal(claim.proposal, proposal)).length;
}

function unlike(claims: readonly InFlight[], claim: InFlight): number {
  return claims.length - alike(claims, claim);
}
