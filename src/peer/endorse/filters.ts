import { IdentityExpiries } from '../../crypto/expiry.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import { toEpochMs } from '../../wire/time.js';
import { ProposalRefusedError } from './errors.js';

/** Throws ProposalRefusedError to turn a proposal away. Only filters consult the clock. */
export type AuthFilter = (proposal: OpenedProposal, nowMs: number) => void;

/** The filters that `peer.handlers.authFilters` names, in its order. */
export function authFilters(names: readonly string[], timeWindowMs: number): AuthFilter[] {
  return names.flatMap((name) => {
    if (name === 'DefaultAuth') return [];
    if (name === 'ExpirationCheck') return expirationCheck();
    if (name === 'TimeWindowCheck') return timeWindowCheck(timeWindowMs);
    throw new Error(
      `peer.handlers.authFilters names '${name}', but the only filters are DefaultAuth, ` +
        'ExpirationCheck and TimeWindowCheck',
    );
  });
}

function expirationCheck(): AuthFilter {
  const expiries = new IdentityExpiries();
  return ({ signatureHeader }, nowMs) => {
    const expiry = expiries.expiresAt(signatureHeader.creator)?.getTime();
    if (expiry === undefined || nowMs <= expiry) return;
    throw new ProposalRefusedError(`proposal client identity expired at ${formatTime(expiry)}`);
  };
}

function timeWindowCheck(windowMs: number): AuthFilter {
  return ({ channelHeader: { timestamp } }, nowMs) => {
    const sentMs = timestamp ? toEpochMs(timestamp) : 0;
    if (Math.abs(nowMs - sentMs) <= windowMs) return;
    throw new ProposalRefusedError(
      `request unauthorized due to incorrect timestamp ${formatTime(sentMs)}, peer time ` +
        `${formatTime(nowMs)}, peer.authentication.timewindow ${formatDuration(windowMs)}`,
    );
  };
}

/** RFC 3339 to the second. A client's timestamp may lie beyond what a Date can hold. */
function formatTime(epochMs: number): string {
  const date = new Date(epochMs);
  return Number.isNaN(date.getTime())
    ? '(out of range)'
    : date.toISOString().replace(/\.\d+Z$/, 'Z');
}
