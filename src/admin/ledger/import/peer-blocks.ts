// Commits a Fabric peer's blocks anew, and holds each result against what Fabric recorded.
import { ChannelConfig } from '../../../channel/config.js';
import { rejudgeBlock } from '../../../ledger/commit/judge.js';
import { decodeTransactions } from '../../../ledger/commit/transactions.js';
import type { Ledger } from '../../../ledger/ledger.js';
import { expiryPolicy } from '../../../ledger/private/expiry.js';
import { findPurges } from '../../../ledger/private/private-state.js';
import { snapshotConfig } from '../../../ledger/snapshot/import.js';
import { blockMetadata, validationCodes, type WholeBlock } from '../../../wire/block.js';
import { BlockMetadataIndex } from '../../../wire/pb/common.js';
import { TxValidationCode } from '../../../wire/pb/peer.js';
import type { Progress } from '../progress.js';
import { type ChainPoint, type VerifiedChain, verifyChain } from '../verify/chain.js';
import type { FabricChannel } from './fabric-peer.js';
import type { FabricPrivateStore } from './fabric-private-store.js';
import { privateDataOf } from './private-data.js';

export interface CommittedChain extends VerifiedChain {
  readonly ledger: Ledger;
  /** Fabric's, of the last block. Empty if it has none. */
  readonly commitHash: Buffer;
}

export interface BlockImport {
  readonly channel: FabricChannel;
  readonly privateStore: FabricPrivateStore;
  /** What there is of the copy, if anything. */
  readonly ledger: Ledger | undefined;
  readonly create: (genesis: WholeBlock) => Promise<Ledger>;
  readonly progress: Progress;
}

export async function commitBlocks(task: BlockImport): Promise<CommittedChain> {
  const { channel, privateStore, create, progress } = task;
  let { ledger } = task;
  let commitHash = channel.joinedFrom?.commitHash ?? Buffer.alloc(0);
  const chain = await verifyChain(channel.dir, {
    channelId: channel.id,
    base: ledger && (await startOf(ledger)),
    async onBlock(block) {
      const { number } = block.header;
      progress(`${channel.id}: block ${number} of ${privateStore.height - 1n}`);
      if (ledger === undefined) return void (ledger = await create(block));
      if (number === 0n) return;
      // Once later blocks are committed, noting it again would undo their expiries and purges.
      if (number < ledger.height && ledger.height === ledger.base?.stateHeight)
        await notePrivateData(ledger, block, privateStore);
      // A copy that an earlier run stopped at is checked again, so that it stops this run too.
      const isNew = number >= ledger.height;
      requireSameResult(
        block,
        await (isNew ? commit(ledger, block, privateStore) : ledger.getBlock(number)),
      );
      commitHash = commitHashOf(block);
    },
  });
  if (ledger === undefined) throw new Error(`there are no blocks in ${channel.dir}`);
  return { ...chain, ledger, commitHash };
}

/** The kept snapshot's configuration serves only if no block after the first has changed it. */
async function startOf(ledger: Ledger): Promise<ChainPoint | undefined> {
  const { base, snapshotDir } = await ledger.betweenBlocks(({ blocks }) => blocks);
  if (base === undefined || snapshotDir === undefined) return undefined;
  const { config, blockNumber } = await snapshotConfig(snapshotDir);
  const inForce =
    config && blockNumber < base.firstBlock
      ? new ChannelConfig(ledger.channelId, config)
      : undefined;
  return { height: base.firstBlock, previousHash: base.lastBlockHash, config: inForce };
}

async function commit(
  ledger: Ledger,
  block: WholeBlock,
  source: FabricPrivateStore,
): Promise<WholeBlock> {
  const transactions = decodeTransactions(block);
  const privateData = privateDataOf(source, block, transactions);
  return (await ledger.commit({ block, transactions, ...privateData })).block;
}

/**
 * For a block whose writes are in the starting state already. All its private data is recorded as
 * missing, with its expiry and its purges, so that it reaches the state as late data does.
 */
function notePrivateData(
  ledger: Ledger,
  block: WholeBlock,
  source: FabricPrivateStore,
): Promise<void> {
  const blockNumber = block.header.number;
  const found = privateDataOf(source, block, decodeTransactions(block));
  const held = (found.privateData ?? []).map((ref) => ({ ...ref, eligible: true }));
  const missing = [...held, ...(found.missingPrivateData ?? [])];
  return ledger.betweenBlocks(async ({ state, privateStore, blockToLive }) => {
    const judgement = await rejudgeBlock(block, state);
    const expiryOf = expiryPolicy(blockToLive, blockNumber, judgement.state);
    const purges = findPurges(judgement);
    await (
      await privateStore.prepare({ blockNumber, held: [], missing, purges, expiryOf })
    )();
  });
}

function requireSameResult(theirs: WholeBlock, ours: WholeBlock): void {
  const { number } = theirs.header;
  const codes = validationCodes(ours);
  const at = validationCodes(theirs).findIndex((code, txIndex) => code !== codes[txIndex]);
  if (at >= 0) {
    throw new Error(
      `Fabric has transaction ${at} of block ${number} as valid, but the blocks before it make it ` +
        TxValidationCode[codes.readUInt8(at)],
    );
  }
  // A ledger that was begun before Fabric 1.4.2 has none.
  const [recorded, computed] = [commitHashOf(theirs), commitHashOf(ours)];
  if (recorded.length === 0 || recorded.equals(computed)) return;
  throw new Error(
    `the commit hash of block ${number} is ${recorded.toString('hex')} in Fabric's files, but its ` +
      `transactions give ${computed.toString('hex')}: join this channel anew, or import another peer`,
  );
}

function commitHashOf(block: WholeBlock): Buffer {
  return blockMetadata(block, BlockMetadataIndex.COMMIT_HASH).value;
}
