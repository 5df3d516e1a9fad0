// Proposals, and the digests by which Fabric names them.
import { element, integer, sequence } from '../../../../crypto/der-writer.js';
import { EMPTY, sha256 } from '../../../../wire/bytes.js';
import { DecodeError } from '../../../../wire/errors.js';
import { type Proposal, type Signature, ViewMetadata } from '../../../../wire/pb/bft.js';

const [INTEGER, OCTET_STRING, SEQUENCE] = [0x02, 0x04, 0x30];
/** Far more than the blacklist of any cluster needs. */
const MAX_METADATA_BYTES = 16 * 1024;

/** Undefined if malformed. Empty metadata reads as view 0 and sequence 0. */
export function metadataOf({ metadata }: Proposal): ViewMetadata | undefined {
  if (metadata.length > MAX_METADATA_BYTES) return undefined;
  try {
    return ViewMetadata.decode(metadata);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

/** The SHA-256, in hex, of the proposal as an ASN.1 sequence. The payload is not copied. */
export function digestOf({ payload, header, metadata, verificationSequence }: Proposal): string {
  const parts = [payload, header, metadata].flatMap((bytes) => [
    prefix(OCTET_STRING, bytes.length),
    bytes,
  ]);
  parts.push(int64(verificationSequence));
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return sha256(prefix(SEQUENCE, length), ...parts).toString('hex');
}

export function sameProposal(a: Proposal, b: Proposal): boolean {
  return (
    a.verificationSequence === b.verificationSequence &&
    a.header.equals(b.header) &&
    a.metadata.equals(b.metadata) &&
    a.payload.equals(b.payload)
  );
}

/** What binds a proposal to the signatures on the decision before it. */
export function signaturesDigest(signatures: readonly Signature[]): Buffer {
  if (signatures.length === 0) return EMPTY;
  const each = signatures.map(({ signer, value, msg }) =>
    sequence(int64(signer), element(OCTET_STRING, value), element(OCTET_STRING, msg)),
  );
  return sha256(sequence(sequence(...each)));
}

/** The tag and length of an ASN.1 element, for content that is not to be copied. */
export function prefix(tag: number, length: number): Buffer {
  if (length < 0x80) return Buffer.of(tag, length);
  const size = Math.ceil(length.toString(16).length / 2);
  const bytes = Buffer.of(tag, 0x80 | size, ...new Array<number>(size).fill(0));
  bytes.writeUIntBE(length, 2, size);
  return bytes;
}

/** Go reads these unsigned numbers as signed ones. */
function int64(value: bigint): Buffer {
  if (value < 1n << 63n) return integer(value);
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(value);
  let start = 0;
  while (start < 7 && bytes[start] === 0xff && bytes.readInt8(start + 1) < 0) start++;
  return element(INTEGER, bytes.subarray(start));
}
