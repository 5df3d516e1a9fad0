import { setImmediate } from 'node:timers/promises';
import { RefusedBlockError } from '../admin/peer/channel.js';
import { tlsCertHashOf } from '../admin/peer/connection.js';
import { FOREVER, seekEnvelope } from '../deliver/seek.js';
import { HttpError } from '../runtime/http.js';
import { decodeBlock, type WholeBlock, wholeBlock } from '../wire/block.js';
import { BlockchainInfo, Status } from '../wire/pb/common.js';
import { DeliverService } from '../wire/pb/peer.js';
import { CALL_TIMEOUT_MS, type PeerLink } from './peers.js';

/** One request reads no further back once it has passed any of these. */
const SCAN_LIMIT = { blocks: 2000, bytes: 64 * 2 ** 20, ms: 3000 };
/** Deliver only goes forwards, so a scan goes back by runs of blocks. */
const RUN = { first: 4, maxBlocks: 200, bytes: 4 * 2 ** 20 };

const STATUSES: ReadonlyMap<Status, number> = new Map([
  [Status.FORBIDDEN, 403],
  [Status.NOT_FOUND, 404],
]);

/** The blocks that a peer holds: from `first`, which is 0 but after a snapshot, to below `height`. */
export interface Extent {
  readonly first: number;
  readonly height: number;
}

export interface Scan<T> extends Extent {
  /** What is kept of a block. */
  readonly digest: (block: WholeBlock) => T;
  /** An earlier digest, which spares reading the block. */
  readonly known?: (number: number) => T | undefined;
}

/** One channel on one peer, for the length of one request. */
export class Chain {
  constructor(
    readonly id: string,
    readonly link: PeerLink,
    readonly signal: AbortSignal,
  ) {}

  /** Calls a system chaincode. */
  ask(chaincodeName: string, ...args: (string | Buffer)[]): Promise<Buffer> {
    return this.link.ask({ channelId: this.id, chaincodeName, args }, this.signal);
  }

  async extent(): Promise<Extent> {
    const info = BlockchainInfo.decode(await this.ask('qscc', 'GetChainInfo', this.id));
    const lastOmitted = info.bootstrappingSnapshotInfo?.lastBlockInSnapshot ?? -1n;
    return { first: Number(lastOmitted) + 1, height: Number(info.height) };
  }

  block(number: number): Promise<WholeBlock> {
    return this.#find('GetBlockByNumber', String(number));
  }

  blockWithHash(hash: Buffer): Promise<WholeBlock> {
    return this.#find('GetBlockByHash', hash);
  }

  blockWithTransaction(id: string): Promise<WholeBlock> {
    return this.#find('GetBlockByTxID', id);
  }

  /** Without `last`, it waits for new blocks until the request is over. */
  async *blocks(first: number, last?: number): AsyncGenerator<WholeBlock> {
    const { client, access } = this.link;
    const isLive = last === undefined;
    const range = { start: BigInt(first), stop: isLive ? FOREVER : BigInt(last) };
    const seek = { channelId: this.id, ...range, tlsCertHash: tlsCertHashOf(access.peer) };
    const timeoutMs = isLive ? undefined : CALL_TIMEOUT_MS;
    const stream = client.duplex(DeliverService.deliver, { signal: this.signal, timeoutMs });
    try {
      void stream.send(seekEnvelope({ ...seek, failIfNotReady: !isLive }, access.signer));
      stream.end();
      for await (const { block, status = Status.SUCCESS } of stream) {
        if (block) yield wholeBlock(block);
        if (status !== Status.SUCCESS) throw refusedBlocks(status, client.address);
        // On a dev network, the nodes share this thread.
        await setImmediate();
      }
    } finally {
      stream.cancel();
    }
  }

  /** Digests of blocks with their numbers, from the newest back, as far as the limits allow. */
  async *newestFirst<T>({ first, height, digest, known }: Scan<T>): AsyncGenerator<[number, T]> {
    const deadline = performance.now() + SCAN_LIMIT.ms;
    const read = { blocks: 0, bytes: 0 };
    // The first run always ends, so that every request gets further than the one before it.
    const isSpent = (): boolean =>
      read.blocks >= RUN.first && (read.bytes >= SCAN_LIMIT.bytes || performance.now() > deadline);
    for (let last = height - 1; last >= first;) {
      const kept = known?.(last);
      if (kept !== undefined) {
        yield [last--, kept];
        continue;
      }
      const length = runLength(read);
      if (length === 0 || isSpent()) return;
      let from = last;
      while (from > Math.max(first, last - length + 1) && known?.(from - 1) === undefined) from--;
      const run: [number, T][] = [];
      for await (const block of this.blocks(from, last)) {
        run.push([Number(block.header.number), digest(block)]);
        read.blocks++;
        read.bytes += sizeOf(block);
        // A run's length is a guess from newer blocks. Part of one is of no use: it leaves a gap.
        if (block.header.number < last && isSpent()) return;
      }
      yield* run.reverse();
      last = from - 1;
    }
  }

  async #find(query: string, argument: string | Buffer): Promise<WholeBlock> {
    return decodeBlock(await this.ask('qscc', query, this.id, argument));
  }
}

export function sizeOf({ data }: WholeBlock): number {
  return data.data.reduce((sum, { length }) => sum + length, 0);
}

/** Runs grow while the blocks are small, so that a short scan reads little that it does not need. */
function runLength({ blocks, bytes }: { blocks: number; bytes: number }): number {
  if (blocks === 0) return RUN.first;
  const fitting = Math.ceil((RUN.bytes * blocks) / Math.max(bytes, 1));
  return Math.min(fitting, 4 * blocks, RUN.maxBlocks, SCAN_LIMIT.blocks - blocks);
}

function refusedBlocks(status: Status, address: string): HttpError {
  return new HttpError(STATUSES.get(status) ?? 502, new RefusedBlockError(status, address).message);
}
