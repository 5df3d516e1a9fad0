import { EMPTY, sha256Hex } from './bytes.js';
import type { Init } from './codec.js';
import { DecodeError } from './errors.js';
import {
  ChannelHeader,
  type Envelope,
  type Header,
  Payload,
  SignatureHeader,
} from './pb/common.js';
import { newSignatureHeader, type SignedData, type Signer } from './signing.js';
import { toTimestamp } from './time.js';

/** A header holds an identity and some names. Reading one of tens of MB would stall a node. */
const MAX_REQUEST_HEADER_BYTES = 1024 * 1024;

/** An envelope decoded as far as routing it needs. */
export interface OpenedEnvelope {
  readonly envelope: Envelope;
  readonly header: Header;
  readonly channelHeader: ChannelHeader;
  readonly data: Buffer;
}

/** Throws `DecodeError`. */
export function openEnvelope(envelope: Envelope): OpenedEnvelope {
  return openPayload(envelope, Payload.decode(envelope.payload));
}

/** As `openEnvelope`, with limits that Go lacks: for requests, and never for validation. */
export function openRequestEnvelope(envelope: Envelope): OpenedEnvelope {
  const payload = Payload.decodeRequest(envelope.payload);
  if (payload.header) limitHeader(payload.header.channelHeader, payload.header.signatureHeader);
  return openPayload(envelope, payload);
}

/** Throws `DecodeError` if the parts that say who sent a request, and where, are too large. */
export function limitHeader(...parts: Buffer[]): void {
  const bytes = parts.reduce((sum, { length }) => sum + length, 0);
  if (bytes <= MAX_REQUEST_HEADER_BYTES) return;
  throw new DecodeError(
    `its header and identity take ${bytes} bytes, and the limit is ${MAX_REQUEST_HEADER_BYTES}`,
  );
}

function openPayload(envelope: Envelope, { header, data }: Payload): OpenedEnvelope {
  if (!header) throw new DecodeError('header not set');
  return { envelope, header, channelHeader: ChannelHeader.decode(header.channelHeader), data };
}

/** Who claims to have signed the envelope. Throws `DecodeError`. */
export function envelopeSignedData({ envelope, header }: OpenedEnvelope): SignedData {
  const { creator } = SignatureHeader.decode(header.signatureHeader);
  return { identity: creator, data: envelope.payload, signature: envelope.signature };
}

export function computeTxId({ nonce, creator }: SignatureHeader): string {
  return sha256Hex(nonce, creator);
}

function signPayload(payload: Init<Payload>, signer: Signer): Envelope {
  const bytes = Payload.encode(payload);
  return { payload: bytes, signature: signer.sign(bytes) };
}

/** Wraps `data` under a header stamped with the present time. Without a signer it goes unsigned. */
export function buildEnvelope(
  fields: Init<ChannelHeader>,
  data: Buffer,
  signer?: Signer,
): Envelope {
  const channelHeader = ChannelHeader.encode({ timestamp: toTimestamp(Date.now()), ...fields });
  if (!signer) {
    return { payload: Payload.encode({ header: { channelHeader }, data }), signature: EMPTY };
  }
  const signatureHeader = SignatureHeader.encode(newSignatureHeader(signer));
  return signPayload({ header: { channelHeader, signatureHeader }, data }, signer);
}
