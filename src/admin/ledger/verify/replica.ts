import { type ChainBase, keptSnapshotDir } from '../../../ledger/blocks/base.js';
import { nextCommitHash } from '../../../ledger/commit/commit-hash.js';
import { completeUpdates } from '../../../ledger/commit/committer.js';
import { quote } from '../../../ledger/commit/conflicts.js';
import { type Judgement, rejudgeBlock } from '../../../ledger/commit/judge.js';
import type { PrivateWrites } from '../../../ledger/commit/request.js';
import { RefusedError } from '../../../ledger/errors.js';
import { signedWrites } from '../../../ledger/private/acceptance.js';
import type { ExpiryOf } from '../../../ledger/private/expiry.js';
import type { PrivateStore } from '../../../ledger/private/private-store.js';
import { isTrimmedByPurges } from '../../../ledger/private/trimmed.js';
import { importState } from '../../../ledger/snapshot/import-state.js';
import type { KeySpace } from '../../../ledger/state/keys.js';
import { LevelState } from '../../../ledger/state/leveldb.js';
import type { Partition } from '../../../ledger/storage/partition.js';
import { placeOf } from '../../../peer/private-data/collections.js';
import { hashedWritesOf } from '../../../peer/private-data/wanted.js';
import { blockToLive } from '../../../peer/stores.js';
import { silentLogger } from '../../../runtime/logging/logger.js';
import type { WholeBlock } from '../../../wire/block.js';
import { EMPTY, sha256 } from '../../../wire/bytes.js';
import { DecodeError, unlessMalformed } from '../../../wire/errors.js';
import { BlockMetadataIndex, Metadata } from '../../../wire/pb/common.js';
import { Damage, reading } from './damage.js';

interface ReplicaOptions {
  readonly dir: string;
  readonly base: ChainBase | undefined;
  readonly scratch: Partition;
  readonly privateStore: PrivateStore;
  /** Private writes that expire below this height may be gone. */
  readonly expiredBelow: bigint;
}

/** Replays blocks, and holds their commit hashes and private data to what comes of them. */
export class Replica {
  /** The hashed spaces that were written, by ID. */
  readonly collections = new Map<string, KeySpace>();
  #commitHash: Buffer;

  private constructor(
    readonly state: LevelState,
    private readonly options: ReplicaOptions,
  ) {
    this.#commitHash = options.base?.commitHash ?? EMPTY;
  }

  static async open(options: ReplicaOptions): Promise<Replica> {
    const { dir, base, scratch, privateStore } = options;
    const state = await LevelState.open(scratch, silentLogger);
    const blocks = { base, snapshotDir: base && keptSnapshotDir(dir, base) };
    await importState({ blocks, state, privateStore, blockToLive });
    return new Replica(state, options);
  }

  async replay(block: WholeBlock): Promise<Judgement> {
    const { number } = block.header;
    const { base, privateStore } = this.options;
    const judgement = await rejudgeBlock(block, this.state).catch((error: unknown) => {
      if (!(error instanceof RefusedError || error instanceof DecodeError)) throw error;
      throw new Damage('blocks', number, `its validation codes do not fit it: ${error.message}`);
    });
    const [previous, stored] = [this.#commitHash, commitHashOf(block)];
    this.#commitHash = stored;
    // The snapshot already has the writes of such a block.
    if (number < (base?.stateHeight ?? 0n)) return judgement;
    checkCommitHash(judgement, previous, stored);
    const held = await reading('private data', () => privateStore.held(number));
    const { expiryOf } = await completeUpdates(judgement, held, blockToLive);
    await reading('private data', () => this.#checkPrivateData(judgement, held, expiryOf));
    const { updates } = judgement.state;
    for (const space of updates.spaces('hashed')) this.collections.set(space.id, space);
    await this.state.apply(updates, number + 1n);
    return judgement;
  }

  /** What a valid transaction wrote is held and true to its hash, recorded as missing, or expired. */
  async #checkPrivateData(
    { valid, blockNumber }: Judgement,
    held: readonly PrivateWrites[],
    expiryOf: ExpiryOf,
  ): Promise<void> {
    const { privateStore, expiredBelow } = this.options;
    const byPlace = new Map(held.map((it) => [placeOf(it.txIndex, it), it]));
    for (const { txIndex, rwset } of valid) {
      for (const { namespace, collection } of hashedWritesOf([{ txId: '', rwset }])) {
        const ref = { blockNumber, txIndex, namespace, collection };
        const [writes, signed] = [byPlace.get(placeOf(txIndex, ref)), signedWrites(rwset, ref)];
        const damage = (flaw: string): Damage => {
          const where = `collection ${quote(collection)} of ${quote(namespace)}`;
          const problem = `the writes of transaction ${txIndex} to ${where} ${flaw}`;
          return new Damage('private data', blockNumber, problem);
        };
        if (writes && signed) {
          if (sha256(writes.rwset).equals(signed.privateHash)) continue;
          if (isTrimmedByPurges(writes, signed, privateStore)) continue;
          throw damage('do not match their hash');
        }
        if (privateStore.isMissing(ref)) continue;
        if (((await expiryOf(namespace, collection)) ?? expiredBelow) < expiredBelow) continue;
        throw damage('are neither held nor recorded as missing');
      }
    }
  }
}

/** The chain of commit hashes starts at block 1 or never. */
function checkCommitHash(
  { blockNumber, codes, state }: Judgement,
  previous: Buffer,
  stored: Buffer,
): void {
  const isChained = blockNumber === 1n ? stored.length > 0 : previous.length > 0;
  const expected = isChained ? nextCommitHash(previous, codes, state.updates) : EMPTY;
  if (stored.equals(expected)) return;
  throw new Damage(
    'commit hashes',
    blockNumber,
    `its validation codes and writes give [${expected.toString('hex')}], ` +
      `but it records [${stored.toString('hex')}]`,
  );
}

function commitHashOf({ header, metadata }: WholeBlock): Buffer {
  const slot = metadata.metadata[BlockMetadataIndex.COMMIT_HASH];
  if (!slot || header.number === 0n) return EMPTY;
  const hash = unlessMalformed(() => Metadata.decode(slot))?.value;
  if (hash) return hash;
  throw new Damage('commit hashes', header.number, 'its commit hash is malformed');
}
