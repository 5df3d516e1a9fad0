import { ChannelConfig } from '../channel/config.js';
import { ConfigError, UnsupportedConfigError } from '../channel/errors.js';
import { bftFaults } from '../channel/orderer.js';
import { verifiedIdentities } from '../policy/policy.js';
import {
  blockDataHash,
  blockHeaderBytes,
  blockHeaderHash,
  isConfigBlock,
  openTransactionAt,
  type WholeBlock,
  wholeBlock,
} from '../wire/block.js';
import { EMPTY } from '../wire/bytes.js';
import { DecodeError, unlessMalformed } from '../wire/errors.js';
import {
  type Block,
  type BlockHeader,
  BlockMetadataIndex,
  Envelope,
  IdentifierHeader,
  Metadata,
  type MetadataSignature,
  SignatureHeader,
} from '../wire/pb/common.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type { SignedData } from '../wire/signing.js';

const PAYLOAD_TAG = 0x0a;

/** Room for 1,300 signatures. Their size has no limit, as each BFT consenter chooses its own. */
const MAX_SIGNATURE_FIELDS = 4000;
/** Each signature is checked against its own copy of the signed value and the block's header. */
const MAX_SIGNED_BYTES = 128 * 1024 * 1024;

const BLOCK_VALIDATION_POLICY = '/Channel/Orderer/BlockValidation';

/** A verdict: the block is not the one that the ordering service put next in this chain. */
export class BadBlockError extends Error {
  override readonly name = 'BadBlockError';
}

/** Where a chain stands: all that is needed to verify its next block. */
export interface ChainTip {
  /** The configuration in force after the last block held. */
  readonly config: ChannelConfig;
  /** The number of the next block. */
  readonly height: bigint;
  /** The header hash of block `height - 1`. */
  readonly previousHash: Buffer;
}

/**
 * Verifies that `block` comes next, and returns the tip after it. Throws `BadBlockError`, or
 * `ConfigError` if the block is genuine but its configuration cannot be read.
 */
export function verifyNextBlock(tip: ChainTip, block: Block): ChainTip {
  const whole = decoding(() => wholeBlock(block));
  verifyPlace(tip, whole);
  verifyLoneBlock(tip.config, whole);
  const config = holdsOnlyConfig(whole) ? ChannelConfig.fromBlock(whole, tip.config) : tip.config;
  return { config, height: tip.height + 1n, previousHash: blockHeaderHash(whole.header) };
}

/** Verifies that `config`'s orderers signed `block`, wherever it belongs. Throws `BadBlockError`. */
export function verifyLoneBlock(config: ChannelConfig, block: Block): WholeBlock {
  return decoding(() => {
    const whole = wholeBlock(block);
    if (holdsOnlyConfig(whole)) verifyChannel(config.channelId, whole);
    else verifyFraming(whole.data.data);
    verifyContent(whole);
    verifySignatures(config, whole);
    return whole;
  });
}

/** `verifyLoneBlock` for a block that was sent without its transactions. */
export function verifyLoneHeader(config: ChannelConfig, { header, metadata }: Block): BlockHeader {
  return decoding(() => {
    const whole = wholeBlock({ header, data: { data: [] }, metadata });
    verifySignatures(config, whole);
    return whole.header;
  });
}

/** Verifies that `block` could begin the channel. Throws `BadBlockError` or `UnsupportedConfigError`. */
export function verifyGenesisBlock(channelId: string, block: Block): WholeBlock {
  const whole = decoding(() => wholeBlock(block));
  const { number, previousHash } = whole.header;
  if (number !== 0n || previousHash.length > 0 || !holdsOnlyConfig(whole)) {
    throw new BadBlockError('it is not a genesis block');
  }
  verifyChannel(channelId, whole);
  verifyDataHash(whole);
  try {
    ChannelConfig.fromBlock(whole);
  } catch (error) {
    if (error instanceof UnsupportedConfigError || !(error instanceof ConfigError)) throw error;
    throw new BadBlockError(error.message);
  }
  return whole;
}

function decoding<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new BadBlockError(`it is malformed: ${error.message}`);
  }
}

function holdsOnlyConfig(block: WholeBlock): boolean {
  return block.data.data.length === 1 && isConfigBlock(block);
}

function verifyPlace({ config, height, previousHash }: ChainTip, block: WholeBlock): void {
  const { header } = block;
  if (header.number !== height) {
    throw new BadBlockError(`expected block number ${height}, but it has number ${header.number}`);
  }
  if (header.previousHash.equals(previousHash)) return;
  // The hash already ties a block to its channel, but a wrong channel is the plainer reason.
  verifyChannel(config.channelId, block);
  throw new BadBlockError(
    `its previous hash is ${header.previousHash.toString('hex')}, but block ${height - 1n} ` +
      `hashes to ${previousHash.toString('hex')}; the source holds another chain of this name`,
  );
}

function verifyChannel(channelId: string, block: Block): void {
  const named = unlessMalformed(() => openTransactionAt(block, 0))?.channelHeader.channelId;
  if (named === undefined || named === channelId) return;
  throw new BadBlockError(`it belongs to channel ${JSON.stringify(named)}, not ${channelId}`);
}

/**
 * The data hash covers the transactions laid end to end, so it would survive moving a boundary
 * between two of them. Demanding the canonical encoding of each fixes the boundaries.
 */
export function verifyFraming(transactions: readonly Buffer[]): void {
  if (transactions.length === 0) throw new BadBlockError('it has no transactions');
  for (const [index, bytes] of transactions.entries()) {
    const flaw = framingFlaw(bytes);
    if (flaw !== undefined) throw new BadBlockError(`transaction ${index} ${flaw}`);
  }
}

function framingFlaw(bytes: Buffer): string | undefined {
  const envelope = unlessMalformed(() => Envelope.decode(bytes));
  if (!envelope) return 'is not an envelope';
  if (envelope.payload.length === 0) return 'has no payload';
  if (envelope.signature.length === 0) return 'has no signature';
  const isCanonical = isPlain(envelope, bytes) || Envelope.encode(envelope).equals(bytes);
  return isCanonical ? undefined : 'is not canonically encoded';
}

/** With no byte to spare and the payload first, there is only one encoding: none need be made. */
function isPlain({ payload, signature }: Envelope, bytes: Buffer): boolean {
  return bytes[0] === PAYLOAD_TAG && bytes.length === fieldSize(payload) + fieldSize(signature);
}

/** A tag of one byte, a length in groups of seven bits, and the bytes, which must not be empty. */
export function fieldSize({ length }: Buffer): number {
  return 1 + Math.ceil((32 - Math.clz32(length)) / 7) + length;
}

function verifyContent(block: WholeBlock): void {
  if (block.metadata.metadata.length <= Number(BlockMetadataIndex.COMMIT_HASH)) {
    throw new BadBlockError('its metadata has too few entries');
  }
  verifyDataHash(block);
}

function verifyDataHash({ header, data }: WholeBlock): void {
  if (!blockDataHash(data.data).equals(header.dataHash)) {
    throw new BadBlockError('its transactions do not match the data hash in its header');
  }
}

function verifySignatures(config: ChannelConfig, block: WholeBlock): void {
  const slot = block.metadata.metadata[BlockMetadataIndex.SIGNATURES] ?? EMPTY;
  const { value, signatures } = Metadata.decodeUpTo(MAX_SIGNATURE_FIELDS, slot);
  const header = blockHeaderBytes(block.header);
  if (signatures.length * (value.length + header.length) > MAX_SIGNED_BYTES) {
    throw new BadBlockError(`its signatures cover more than ${MAX_SIGNED_BYTES} bytes together`);
  }
  const signedBy = (entry: MetadataSignature): SignedData[] => {
    const signer = signerOf(config, entry);
    // No orderer has an Idemix identity, and checking a row of them would stall this thread.
    if (!signer || config.msps.anonymousSigner(signer)) return [];
    const data = Buffer.concat([value, signer.namedBy, header]);
    return [{ identity: signer.identity, data, signature: entry.signature }];
  };
  const canonical = signatures.filter(hasCanonicalHeader);
  if (canonical.length < signatures.length) {
    const numbered = canonical.filter((entry) => isNumbered(config, entry));
    if (!includesHonestConsenter(config, numbered.flatMap(signedBy))) {
      throw new BadBlockError('a signature header is not canonically encoded');
    }
  }
  const verdict = config.authorize(BLOCK_VALIDATION_POLICY, signatures.flatMap(signedBy));
  if (verdict.satisfied) return;
  throw new BadBlockError(`it does not satisfy ${BLOCK_VALIDATION_POLICY}: ${verdict.explain()}`);
}

/**
 * Fabric's BFT orderers put in a block whatever header a faulty consenter signed, so that must not
 * stop the channel. One honest signature over a canonical header shows where the value ends.
 */
function includesHonestConsenter(config: ChannelConfig, signed: readonly SignedData[]): boolean {
  const mayBeFaulty = bftFaults(config.orderer?.consenters.length || 1);
  return verifiedIdentities(signed, config.msps).length > mayBeFaulty;
}

function isNumbered(config: ChannelConfig, entry: MetadataSignature): boolean {
  const hasOnlyNumber = entry.signatureHeader.length === 0 && entry.identifierHeader.length > 0;
  return hasOnlyNumber && config.capabilities.consensusTypeBft;
}

/** A signer is named in full, or from V3_0 on by its number among the consenters. */
function signerOf(
  config: ChannelConfig,
  entry: MetadataSignature,
): { identity: Buffer; namedBy: Buffer } | undefined {
  const { signatureHeader, identifierHeader } = entry;
  if (!isNumbered(config, entry)) {
    return { identity: SignatureHeader.decode(signatureHeader).creator, namedBy: signatureHeader };
  }
  const { identifier } = IdentifierHeader.decode(identifierHeader);
  const consenter = config.orderer?.consenters.find(({ id }) => id === identifier);
  if (!consenter) return undefined;
  const identity = SerializedIdentity.encode({
    mspid: consenter.mspId,
    idBytes: consenter.identity,
  });
  return { identity, namedBy: identifierHeader };
}

/**
 * A signature covers the value and its header laid end to end. It would survive moving the value,
 * which names the last configuration block, into the header, where later fields override it.
 */
function hasCanonicalHeader({ signatureHeader, identifierHeader }: MetadataSignature): boolean {
  if (signatureHeader.length === 0) {
    const { identifier, nonce } = IdentifierHeader.decode(identifierHeader);
    return IdentifierHeader.encode({ identifier, nonce }).equals(identifierHeader);
  }
  const { creator, nonce } = SignatureHeader.decode(signatureHeader);
  return SignatureHeader.encode({ creator, nonce }).equals(signatureHeader);
}
