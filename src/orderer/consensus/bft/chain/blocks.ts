// A block in the form in which consenters vote on it, byte for byte as Fabric has it.
import { DerReader, Tag } from '../../../../crypto/der-reader.js';
import { sequence } from '../../../../crypto/der-writer.js';
import { CryptoError } from '../../../../crypto/errors.js';
import { BadBlockError, fieldSize, verifyFraming } from '../../../../deliver/verify.js';
import { blockDataHash, blockHeaderBytes, type WholeBlock } from '../../../../wire/block.js';
import { EMPTY } from '../../../../wire/bytes.js';
import { DecodeError } from '../../../../wire/errors.js';
import type { Proposal } from '../../../../wire/pb/bft.js';
import {
  BlockData,
  type BlockHeader,
  BlockMetadata,
  LastConfig,
  Metadata,
  type MetadataSignature,
  OrdererBlockMetadata,
} from '../../../../wire/pb/common.js';
import { prefix } from '../core/proposal.js';

/** No signed transaction is smaller, so a payload of many tiny ones is refused unread. */
const MIN_TRANSACTION_BYTES = 16;
const MAX_HEADER_BYTES = 128;

/** A block before it has signatures. */
export interface Draft {
  readonly header: BlockHeader;
  readonly transactions: Buffer[];
  /** The number of the config block in force, which may be this one. */
  readonly lastConfig: bigint;
  /** The encoded `ViewMetadata`. */
  readonly viewMetadata: Buffer;
}

type Stamp = Pick<Draft, 'lastConfig' | 'viewMetadata'>;

export function proposalOf(draft: Draft, verificationSequence: bigint): Proposal {
  return {
    header: blockHeaderBytes(draft.header),
    payload: packFields(
      BlockData.encode({ data: draft.transactions }),
      BlockMetadata.encode(metadataOf(draft, [])),
    ),
    metadata: draft.viewMetadata,
    verificationSequence,
  };
}

/**
 * Signatures cover only a proposal's header and metadata, and a node that restarts has only the
 * block. So a proposal must be the very one that `proposalOf` makes of its block, with the
 * transactions that its header names. Throws `BadBlockError`.
 */
export function draftOf(proposal: Proposal): Draft {
  try {
    return readDraft(proposal);
  } catch (error) {
    if (error instanceof CryptoError) throw new BadBlockError('it is malformed: bad ASN.1');
    if (error instanceof DecodeError) throw new BadBlockError(`it is malformed: ${error.message}`);
    throw error;
  }
}

export function blockOf(draft: Draft, signatures: readonly MetadataSignature[]): WholeBlock {
  const data = { data: draft.transactions };
  return { header: draft.header, data, metadata: metadataOf(draft, signatures) };
}

/** What each consenter signs, ahead of its own identifier and the block's header. */
export function signedValueOf({ lastConfig, viewMetadata }: Stamp): Buffer {
  return OrdererBlockMetadata.encode({
    lastConfig: { index: lastConfig },
    consenterMetadata: viewMetadata,
  });
}

/** Throws `DecodeError`. */
export function stampOf(signedValue: Buffer): Stamp {
  const { lastConfig, consenterMetadata } = OrdererBlockMetadata.decodeRequest(signedValue);
  return { lastConfig: lastConfig?.index ?? 0n, viewMetadata: consenterMetadata };
}

/** An ASN.1 sequence of octet strings. */
export function packFields(...fields: Buffer[]): Buffer {
  return sequence(...fields.flatMap((field) => [prefix(Tag.octetString, field.length), field]));
}

/** Throws `CryptoError`. */
export function firstField(packed: Buffer): Buffer {
  return new DerReader(packed, 'sequence').enter().content(Tag.octetString);
}

function readDraft(proposal: Proposal): Draft {
  const header = readHeader(proposal.header);
  const outer = new DerReader(proposal.payload, 'payload');
  const inner = outer.enter();
  const [data, slots] = [inner.content(Tag.octetString), inner.content(Tag.octetString)];
  const transactions = BlockData.decodeUpTo(data.length / MIN_TRANSACTION_BYTES + 1, data).data;
  const [signatures = EMPTY] = BlockMetadata.decodeRequest(slots).metadata;
  const { lastConfig } = stampOf(Metadata.decodeRequest(signatures).value);
  const draft = { header, transactions, lastConfig, viewMetadata: proposal.metadata };
  verifyFraming(transactions);
  if (!blockDataHash(transactions).equals(header.dataHash)) {
    throw new BadBlockError('its transactions do not match the data hash in its header');
  }
  if (!BlockMetadata.encode(metadataOf(draft, [])).equals(slots)) {
    throw new BadBlockError("the block's metadata is not that of the proposal");
  }
  const hasExtra = !outer.done || !inner.done || proposal.unknownFields !== undefined;
  // Any other encoding of the same transactions is longer.
  if (hasExtra || data.length !== transactions.reduce((sum, it) => sum + fieldSize(it), 0)) {
    throw new BadBlockError('it is not canonically encoded');
  }
  return draft;
}

function readHeader(bytes: Buffer): BlockHeader {
  if (bytes.length > MAX_HEADER_BYTES) throw new BadBlockError('its header is too long');
  const fields = new DerReader(bytes, 'header').enter();
  const header = {
    number: BigInt.asUintN(64, fields.integer()),
    previousHash: fields.content(Tag.octetString),
    dataHash: fields.content(Tag.octetString),
  };
  if (blockHeaderBytes(header).equals(bytes)) return header;
  throw new BadBlockError('its header is not canonically encoded');
}

function metadataOf(stamp: Stamp, signatures: readonly MetadataSignature[]): BlockMetadata {
  const signed = Metadata.encode({ value: signedValueOf(stamp), signatures });
  const lastConfig = Metadata.encode({ value: LastConfig.encode({ index: stamp.lastConfig }) });
  return { metadata: [signed, lastConfig, EMPTY, EMPTY, EMPTY] };
}
