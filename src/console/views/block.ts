import {
  blockHeaderHash,
  blockMetadata,
  isConfigBlock,
  type WholeBlock,
} from '../../wire/block.js';
import { unlessMalformed } from '../../wire/errors.js';
import {
  BlockMetadataIndex,
  IdentifierHeader,
  type MetadataSignature,
  SignatureHeader,
} from '../../wire/pb/common.js';
import type { BlockDetail, BlockPage, BlockSummary, Party, TransactionSummary } from '../api.js';
import { type Chain, sizeOf } from '../chain.js';
import { Entry, isoTime } from './entry.js';
import { partyOf } from './values.js';

const PAGE_BLOCKS = 20;
const MAX_LISTED = { inSummary: 10, inDetail: 5000 };
const MAX_SIGNERS = 100;

export async function blockPage(chain: Chain, before = Infinity): Promise<BlockPage> {
  const { first, height } = await chain.extent();
  const top = Math.min(before, height);
  const page = { first: Math.max(first, top - PAGE_BLOCKS), height: top };
  const blocks: BlockSummary[] = [];
  for await (const [, summary] of chain.newestFirst({ ...page, digest: blockSummary }))
    blocks.push(summary);
  const oldest = blocks.at(-1)?.number ?? first;
  return { height, blocks, next: oldest > first ? oldest : undefined };
}

export function blockSummary(block: WholeBlock, listed = MAX_LISTED.inSummary): BlockSummary {
  const items: TransactionSummary[] = [];
  let invalid = 0;
  let latest: number | undefined;
  for (const entry of Entry.allOf(block)) {
    if (items.length < listed) items.push(entry.summary());
    if (!entry.isValid) invalid++;
    if ((entry.timeMs ?? -1) > (latest ?? -1)) latest = entry.timeMs;
  }
  return {
    number: Number(block.header.number),
    hash: blockHeaderHash(block.header).toString('hex'),
    time: isoTime(latest),
    size: sizeOf(block),
    isConfig: isConfigBlock(block),
    invalid,
    transactions: { items, total: block.data.data.length },
  };
}

export function blockDetail(block: WholeBlock): BlockDetail {
  const metadata = unlessMalformed(() => blockMetadata(block, BlockMetadataIndex.SIGNATURES));
  const signatures = metadata?.signatures.slice(0, MAX_SIGNERS) ?? [];
  return {
    ...blockSummary(block, MAX_LISTED.inDetail),
    previousHash: block.header.previousHash.toString('hex'),
    dataHash: block.header.dataHash.toString('hex'),
    signers: signatures.flatMap((it) => unlessMalformed(() => signerOf(it)) ?? []),
  };
}

/** A BFT orderer signs under its number among the consenters. */
function signerOf({ signatureHeader, identifierHeader }: MetadataSignature): Party {
  if (signatureHeader.length > 0) return partyOf(SignatureHeader.decode(signatureHeader).creator);
  return { mspId: '', name: `consenter ${IdentifierHeader.decode(identifierHeader).identifier}` };
}
