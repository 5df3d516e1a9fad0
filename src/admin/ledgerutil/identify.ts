import { decodeTransactions } from '../../ledger/commit/transactions.js';
import { compareVersions, keySpace, type StateKey } from '../../ledger/state/keys.js';
import { validationCodes, type WholeBlock } from '../../wire/block.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import type { Progress } from '../ledger/progress.js';
import { blockFolders, blocksIn } from './block-folders.js';
import { goText, type Json, ListFile, ResultFolder } from './output.js';
import { readSuspects, type Suspect } from './suspects.js';

export interface IdentifyOptions {
  /** A report of `compare`. */
  readonly report: string;
  readonly fileSystemPath: string;
  readonly outputDir: string;
  readonly progress: Progress;
}

export interface Searched {
  readonly first: bigint;
  readonly last: bigint;
}

/** Lists the transactions that wrote each key of a report. Undefined if no block was old enough. */
export async function identifyTransactions(
  options: IdentifyOptions,
): Promise<Searched | undefined> {
  const { channelId, suspects } = await readSuspects(options.report);
  const dir = (await blockFolders(options.fileSystemPath, 'identifytxs')).get(channelId);
  if (dir === undefined) {
    throw new Error(`BlockStore for ${channelId} does not exist. Aborting identifytxs`);
  }
  const name = `${channelId}_identified_transactions`;
  const place = { parent: options.outputDir, name, command: 'identifytxs' };
  return ResultFolder.fill(place, async (folder) => {
    const search = await Search.begin(folder, suspects);
    let searched: Searched | undefined;
    for await (const block of blocksIn(dir)) {
      const { number } = block.header;
      if (number === 0n) continue;
      if (!(await search.take(block))) break;
      options.progress(`${channelId}: block ${number}`);
      searched = { first: searched?.first ?? number, last: number };
    }
    await search.end();
    return searched;
  });
}

class Search {
  readonly #open = new Map<string, { list: ListFile; until: Version }>();
  #until: Version = { blockNum: 0n, txNum: 0n };
  /** The last transaction that the block files were seen to hold. */
  #reached: Version = { blockNum: 0n, txNum: 0n };

  static async begin(folder: ResultFolder, suspects: readonly Suspect[]): Promise<Search> {
    const search = new Search();
    for (const [at, suspect] of suspects.entries()) {
      const { space, key, until } = suspect;
      const opening = `{\n"namespace":${goText(space.namespace)}\n,\n"key":${goText(key)}\n,\n"txs":`;
      const list = await ListFile.begin(folder, `txlist${at + 1}.json`, opening);
      search.#open.set(idOf(suspect), { list, until });
      if (compareVersions(until, search.#until) > 0) search.#until = until;
    }
    return search;
  }

  /** False if the search had ended before this block. */
  async take(block: WholeBlock): Promise<boolean> {
    const blockNum = block.header.number;
    this.#reached = { blockNum, txNum: BigInt(block.data.data.length - 1) };
    if (blockNum > this.#until.blockNum || this.#open.size === 0) return false;
    for (const [txIndex, { txId, rwset = [] }] of decodeTransactions(block).entries()) {
      const version = { blockNum, txNum: BigInt(txIndex) };
      if (compareVersions(version, this.#until) > 0) break;
      const code = validationCodes(block)[txIndex] ?? TxValidationCode.NOT_VALIDATED;
      const entry = {
        txid: txId,
        ...version,
        txValidationStatus: TxValidationCode[code] ?? `${code}`,
      };
      for (const [id, keyWrite] of writesOf(rwset)) {
        await this.#record(id, version, { ...entry, keyWrite });
      }
    }
    return true;
  }

  async end(): Promise<void> {
    for (const { list, until } of this.#open.values()) {
      await finish(list, compareVersions(until, this.#reached) <= 0);
    }
  }

  async #record(id: string, version: Version, entry: Json): Promise<void> {
    const wanted = this.#open.get(id);
    if (!wanted) return;
    await wanted.list.add(entry);
    if (compareVersions(version, wanted.until) !== 0) return;
    this.#open.delete(id);
    await finish(wanted.list, true);
  }
}

function finish(list: ListFile, wasHighEnough: boolean): Promise<void> {
  return list.end(`,\n"blockStoreHeightSufficient":${wasHighEnough}\n}\n`);
}

function* writesOf(rwset: ReadWriteSet): Generator<[id: string, value: Json]> {
  for (const { namespace, rwset: keys, collections } of rwset) {
    for (const { key, value } of keys.writes) {
      yield [idOf({ space: keySpace('public', namespace), key }), value];
    }
    for (const { name, hashed } of collections) {
      const space = keySpace('hashed', namespace, name);
      for (const { keyHash, valueHash } of hashed.hashedWrites) {
        yield [idOf({ space, key: keyHash.toString('hex') }), valueHash.toString('hex')];
      }
    }
  }
}

function idOf({ space, key }: StateKey): string {
  return `${key.length}:${key}${space.id}`;
}
