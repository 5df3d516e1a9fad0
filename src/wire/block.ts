import { EMPTY, sha256, sha256OfAll } from './bytes.js';
import { type OpenedEnvelope, openEnvelope } from './envelope.js';
import { DecodeError, unlessMalformed } from './errors.js';
import {
  Block,
  type BlockData,
  type BlockHeader,
  type BlockMetadata,
  BlockMetadataIndex,
  Envelope,
  HeaderType,
  LastConfig,
  Metadata,
  OrdererBlockMetadata,
} from './pb/common.js';

const METADATA_SLOTS = BlockMetadataIndex.COMMIT_HASH + 1;
const DER_INTEGER = 0x02;
const DER_OCTET_STRING = 0x04;
const DER_SEQUENCE = 0x30;

/** A block that has all three of its parts. */
export interface WholeBlock extends Block {
  header: BlockHeader;
  data: BlockData;
  metadata: BlockMetadata;
}

/** Throws `DecodeError` if a part is missing. */
export function wholeBlock({ header, data, metadata }: Block): WholeBlock {
  if (!header) throw new DecodeError('the block has no header');
  if (!data) throw new DecodeError('the block has no data');
  if (!metadata) throw new DecodeError('the block has no metadata');
  return { header, data, metadata };
}

export function decodeBlock(bytes: Uint8Array): WholeBlock {
  return wholeBlock(Block.decode(bytes));
}

/** An unsigned block of encoded envelopes, with every metadata slot empty. */
export function buildBlock(number: bigint, previousHash: Buffer, envelopes: Buffer[]): WholeBlock {
  return {
    header: { number, previousHash, dataHash: blockDataHash(envelopes) },
    data: { data: envelopes },
    metadata: { metadata: Array<Buffer>(METADATA_SLOTS).fill(EMPTY) },
  };
}

export function blockDataHash(envelopes: readonly Buffer[]): Buffer {
  return sha256OfAll(envelopes);
}

/** The ASN.1 form of a header, which is what is hashed and signed. */
export function blockHeaderBytes({ number, previousHash, dataHash }: BlockHeader): Buffer {
  const fields = [
    der(DER_INTEGER, signedBigEndian(number)),
    der(DER_OCTET_STRING, previousHash),
    der(DER_OCTET_STRING, dataHash),
  ];
  return der(DER_SEQUENCE, Buffer.concat(fields));
}

export function blockHeaderHash(header: BlockHeader): Buffer {
  return sha256(blockHeaderBytes(header));
}

/** Decodes one of the slots that hold a `Metadata`. Throws `DecodeError`. */
export function blockMetadata(block: Block, index: BlockMetadataIndex): Metadata {
  const slot = block.metadata?.metadata[index];
  if (!slot) throw new DecodeError(`no metadata at index [${BlockMetadataIndex[index]}]`);
  return Metadata.decode(slot);
}

export function setMetadataSlot(block: WholeBlock, index: BlockMetadataIndex, value: Buffer): void {
  const slots = block.metadata.metadata;
  while (slots.length < METADATA_SLOTS) slots.push(EMPTY);
  slots[index] = value;
}

/** One `TxValidationCode` a transaction. It is empty until a peer has validated the block. */
export function validationCodes(block: Block): Buffer {
  return block.metadata?.metadata[BlockMetadataIndex.TRANSACTIONS_FILTER] ?? EMPTY;
}

/** The number of the configuration block in force at this block. Throws `DecodeError`. */
export function lastConfigIndex(block: Block): bigint {
  const signed = blockMetadata(block, BlockMetadataIndex.SIGNATURES).value;
  if (signed.length > 0) return OrdererBlockMetadata.decode(signed).lastConfig?.index ?? 0n;
  // Orderers before 1.4.1 kept it in a slot of its own.
  return LastConfig.decode(blockMetadata(block, BlockMetadataIndex.LAST_CONFIG).value).index;
}

/** Throws `DecodeError` if there is no such transaction, or it is malformed. */
export function openTransactionAt(block: Block, index: number): OpenedEnvelope {
  const bytes = block.data?.data[index];
  if (!bytes) throw new DecodeError(`the block has no transaction ${index}`);
  return openEnvelope(Envelope.decode(bytes));
}

export function isConfigBlock(block: Block): boolean {
  const first = unlessMalformed(() => openTransactionAt(block, 0));
  return first?.channelHeader.type === HeaderType.CONFIG;
}

function der(tag: number, content: Buffer): Buffer {
  if (content.length < 0x80) return Buffer.concat([Buffer.of(tag, content.length), content]);
  const length = bigEndian(BigInt(content.length));
  return Buffer.concat([Buffer.of(tag, 0x80 | length.length), length, content]);
}

function bigEndian(value: bigint): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
}

function signedBigEndian(value: bigint): Buffer {
  const bytes = bigEndian(value);
  return bytes.readInt8(0) < 0 ? Buffer.concat([Buffer.of(0), bytes]) : bytes;
}
