// How a proposal must follow from the last decision: its metadata, and the blacklist in it.
import { type Signature, ViewMetadata } from '../../../../../wire/pb/bft.js';
import { leaderOf } from '../membership.js';
import { metadataOf, signaturesDigest } from '../proposal.js';
import type { Offer, State } from '../state.js';

/** What the leader puts in its next proposal, and the signatures that go with it. */
export function nextMetadata(state: State): { metadata: Buffer; previous: Signature[] } {
  // One bad signature would have the proposal refused, and a fetched block may carry some.
  const previous = rotates(state) && state.lastIsVerified ? [...state.last.signatures] : [];
  const metadata = ViewMetadata.encode({
    viewId: state.view,
    latestSequence: state.sequence,
    decisionsInView: state.decisionsInView,
    blackList: nextBlacklist(state),
    prevCommitSignatureDigest: signaturesDigest(previous),
  });
  return { metadata, previous };
}

/** Why the offer cannot be next, as far as that shows without checking a signature. */
export function objectionTo(state: State, offer: Offer): string | undefined {
  const { proposal, prevCommitSignatures: previous } = offer;
  const metadata = metadataOf(proposal);
  if (!metadata) return 'its metadata is malformed';
  const fields = [
    ['view', metadata.viewId, state.view],
    ['sequence', metadata.latestSequence, state.sequence],
    ['count of decisions in the view', metadata.decisionsInView, state.decisionsInView],
    ['config sequence', proposal.verificationSequence, state.membership.verificationSequence],
    ['blacklist', `[${metadata.blackList.join()}]`, `[${nextBlacklist(state).join()}]`],
  ] as const;
  for (const [name, found, expected] of fields) {
    if (found !== expected) return `its ${name} is ${found}, not ${expected}`;
  }
  if (!followsReconfiguration(state) && previous.length > state.membership.nodes.length) {
    return 'it has more signatures on the last decision than there are consenters';
  }
  if (rotates(state) && !signaturesDigest(previous).equals(metadata.prevCommitSignatureDigest)) {
    return 'its metadata does not match the signatures on the last decision that came with it';
  }
  return undefined;
}

/** Those of an earlier configuration cannot be checked, and those already checked need not be. */
export function uncheckedPrevious(state: State, offer: Offer): Signature[] {
  if (followsReconfiguration(state)) return [];
  const known = state.lastIsVerified ? state.last.signatures : [];
  return offer.prevCommitSignatures.filter(
    ({ signer, value, msg }) =>
      !known.some((own) => own.signer === signer && own.value.equals(value) && own.msg.equals(msg)),
  );
}

/**
 * The last f leaders that a view change has deposed. SmartBFT also strikes off a node whose
 * prepares f+1 signatures attest to, but Fabric's signatures attest to none.
 */
function nextBlacklist(state: State): bigint[] {
  const { membership, view, leader, faults } = state;
  const { viewId, decisionsInView, blackList } = state.last.metadata;
  if (!rotates(state)) return [];
  if (followsReconfiguration(state)) return blackList;
  const listed = blackList.filter((id) => viewId !== view || membership.nodes.includes(id));
  for (let skipped = viewId; skipped < view; skipped++) {
    const deposed = leaderOf(membership, skipped, decisionsInView + 1n, blackList);
    if (deposed !== leader) listed.push(deposed);
  }
  return listed.slice(Math.max(0, listed.length - faults));
}

function rotates({ membership }: State): boolean {
  return membership.settings.decisionsPerLeader > 0;
}

/** A channel starts from a configuration too. */
function followsReconfiguration({ last, membership }: State): boolean {
  return (
    last.metadata.latestSequence === 0n ||
    last.proposal.verificationSequence !== membership.verificationSequence
  );
}
