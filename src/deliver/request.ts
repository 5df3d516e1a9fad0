import { formatDuration } from '../runtime/settings/duration.js';
import { sha256 } from '../wire/bytes.js';
import { envelopeSignedData, openRequestEnvelope } from '../wire/envelope.js';
import { DecodeError } from '../wire/errors.js';
import { type ChannelHeader, type Envelope, Status } from '../wire/pb/common.js';
import { SeekInfo, type SeekPosition } from '../wire/pb/orderer.js';
import type { SignedData } from '../wire/signing.js';
import { toEpochMs } from '../wire/time.js';
import { Rejection } from './rejection.js';

export interface SeekRequest {
  readonly channelId: string;
  readonly signed: SignedData;
  /** The encoded `SeekInfo`. An unknown channel is reported ahead of a malformed one. */
  readonly data: Buffer;
}

export interface BlockRange {
  readonly first: bigint;
  /** Inclusive. A range whose last block lies before its first has no end. */
  readonly last: bigint;
}

/** Applies the checks against replay. Throws `Rejection`. */
export function openRequest(
  envelope: Envelope,
  clientCertificate: Buffer | undefined,
  rules: { readonly timeWindowMs: number; readonly mutualTls: boolean },
): SeekRequest {
  const opened = decoded('envelope', () => openRequestEnvelope(envelope));
  const { channelHeader, data } = opened;
  const signed = decoded('signature header', () => envelopeSignedData(opened));
  const problem =
    staleness(channelHeader, rules.timeWindowMs) ??
    (rules.mutualTls ? bindingProblem(channelHeader, clientCertificate) : undefined);
  if (problem !== undefined) throw new Rejection(Status.BAD_REQUEST, problem);
  return { channelId: channelHeader.channelId, signed, data };
}

/** Throws `Rejection`. */
export function seekOf({ data }: SeekRequest): SeekInfo {
  return decoded('seekInfo payload', () => SeekInfo.decodeRequest(data));
}

/** Turns positions into numbers, for a chain of `height` blocks. Throws `Rejection`. */
export function resolveRange(
  { start, stop }: SeekInfo,
  height: bigint,
  firstHeld = 0n,
): BlockRange {
  if (!start || !stop) throw new Rejection(Status.BAD_REQUEST, 'the seek has no start or no stop');
  // A ledger that holds no block yet takes its next one for the newest.
  const newest = height > 0n && height === firstHeld ? height : height - 1n;
  const first = start.newest ? newest : firstNumber(start, height);
  if (stop.specified && stop.specified.number < first) {
    const reason = `start number ${first} greater than stop number ${stop.specified.number}`;
    throw new Rejection(Status.BAD_REQUEST, reason);
  }
  if (stop.oldest) return { first, last: first };
  if (stop.newest) return { first, last: newest };
  // Fabric reads any other stop, `next_commit` included, as block 0.
  return { first, last: stop.specified?.number ?? 0n };
}

function firstNumber(start: SeekPosition, height: bigint): bigint {
  if (start.oldest) return 0n;
  if (start.nextCommit) return height;
  if (!start.specified) throw new Rejection(Status.NOT_FOUND, 'the start names no position');
  const { number } = start.specified;
  if (number <= height) return number;
  throw new Rejection(Status.NOT_FOUND, `block ${number} lies beyond the height, ${height}`);
}

function staleness({ timestamp }: ChannelHeader, windowMs: number): string | undefined {
  if (!timestamp) return 'channel header in envelope must contain timestamp';
  const aheadMs = toEpochMs(timestamp) - Date.now();
  if (Math.abs(aheadMs) <= windowMs) return undefined;
  return (
    `the envelope's timestamp is more than ${formatDuration(windowMs)} ` +
    `${aheadMs > 0 ? 'ahead of' : 'behind'} the server's time; check both clocks`
  );
}

function bindingProblem(
  { tlsCertHash }: ChannelHeader,
  certificate: Buffer | undefined,
): string | undefined {
  if (tlsCertHash.length === 0) return "client didn't include its TLS cert hash";
  if (!certificate) return "client didn't send a TLS certificate";
  if (sha256(certificate).equals(tlsCertHash)) return undefined;
  return 'the claimed TLS cert hash is not that of the certificate on this connection';
}

function decoded<T>(part: string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new Rejection(Status.BAD_REQUEST, `malformed ${part}: ${error.message}`);
  }
}
