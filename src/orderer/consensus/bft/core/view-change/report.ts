// A report is a signed `ViewData`: where a node stood when it gave up all views before one.
import { DecodeError } from '../../../../../wire/errors.js';
import { type Proposal, type SignedViewData, ViewData } from '../../../../../wire/pb/bft.js';
import type { Decision } from '../application.js';
import { metadataOf } from '../proposal.js';
import type { InFlight, ViewChangeHost } from '../seams.js';

/** An honest report has four for each signature on its last decision, and a dozen more. */
const MAX_REPORT_FIELDS = 10_000;

/** Well-formed, which says nothing of its signatures. */
export interface Report {
  readonly signed: SignedViewData;
  /** Empty in Fabric's. */
  readonly channel: string;
  readonly view: bigint;
  readonly last: Decision;
  /** Of the last decision. */
  readonly sequence: bigint;
  /** For the sequence after it. */
  readonly inFlight: InFlight | undefined;
}

/** This node's own, for the view that it has promised. Undefined while it cannot sign. */
export function signReport(host: ViewChangeHost): SignedViewData | undefined {
  const { last, inFlight } = host;
  const rawViewData = ViewData.encode({
    nextView: host.promisedView,
    lastDecision: last.proposal,
    lastDecisionSignatures: last.signatures,
    inFlightProposal: inFlight?.proposal,
    inFlightPrepared: inFlight?.prepared,
    inFlightView: inFlight?.view,
    channel: host.channel,
  });
  const signature = host.sign(rawViewData);
  return signature && { rawViewData, signer: host.id, signature };
}

/** Undefined for one that no honest node would write. */
export function readReport(signed: SignedViewData): Report | undefined {
  const data = decode(signed.rawViewData);
  if (!data?.lastDecision) return undefined;
  // A proposal with spare fields passes for the real one here, but cannot be signed or stored.
  if (data.lastDecision.unknownFields ?? data.inFlightProposal?.unknownFields) return undefined;
  const decided = metadataOf(data.lastDecision);
  if (!decided || decided.viewId >= data.nextView) return undefined;
  const sequence = decided.latestSequence;
  const inFlight = data.inFlightProposal && readInFlight(data, data.inFlightProposal, sequence);
  if (data.inFlightProposal && !inFlight) return undefined;
  const last = { proposal: data.lastDecision, signatures: data.lastDecisionSignatures };
  return { signed, channel: data.channel, view: data.nextView, last, sequence, inFlight };
}

/** The first well-formed report for the view of each present consenter. */
export function readNewView(
  all: readonly SignedViewData[],
  view: bigint,
  nodes: readonly bigint[],
): Report[] {
  const unseen = new Set(nodes);
  return all
    .filter(({ signer }) => unseen.delete(signer))
    .flatMap((signed) => readReport(signed) ?? [])
    .filter((report) => report.view === view);
}

function readInFlight(data: ViewData, proposal: Proposal, decided: bigint): InFlight | undefined {
  const metadata = metadataOf(proposal);
  if (metadata?.latestSequence !== decided + 1n) return undefined;
  // Fabric names no view: it accepts a proposal only in the one that it was made in.
  const view = data.inFlightView > metadata.viewId ? data.inFlightView : metadata.viewId;
  return view < data.nextView ? { proposal, prepared: data.inFlightPrepared, view } : undefined;
}

function decode(bytes: Buffer): ViewData | undefined {
  try {
    return ViewData.decodeUpTo(MAX_REPORT_FIELDS, bytes);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}
