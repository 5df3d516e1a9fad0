import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import pLimit from 'p-limit';

import type { Logger } from '../../runtime/logging/logger.js';
import type { LedgerParts } from '../commit/committer.js';
import { RefusedError } from '../errors.js';
import type { Ledger } from '../ledger.js';
import { listFolder, makeFolder, syncFolder } from '../storage/folders.js';
import { beginExport, type ExportOptions } from './export.js';
import { completedDir, pendingDir } from './layout.js';

export interface RequestOptions extends Pick<ExportOptions, 'rootDir' | 'stateDatabase'> {
  readonly logger: Logger;
}

interface Request {
  readonly blockNumber: bigint;
  readonly abandon: AbortController;
  /** Settles once the request is on disk. */
  readonly recorded: Promise<void>;
  hasBegun: boolean;
}

const MAX_PENDING_REQUESTS = 1000;

/** The snapshots that one channel has been asked for. A request stays on disk until it is done. */
export class SnapshotRequests {
  readonly #ledger: Ledger;
  readonly #options: RequestOptions;
  readonly #dir: string;
  readonly #pending = new Map<bigint, Request>();
  readonly #tasks = new Set<Promise<unknown>>();
  readonly #onDisk = pLimit(1);
  readonly #inTurn = pLimit(1);
  #stopped = false;

  private constructor(ledger: Ledger, options: RequestOptions) {
    this.#ledger = ledger;
    this.#options = options;
    this.#dir = pendingDir(options.rootDir, ledger.channelId);
  }

  /** Takes up the requests that were pending when the peer last stopped. */
  static async open(ledger: Ledger, options: RequestOptions): Promise<SnapshotRequests> {
    const requests = new SnapshotRequests(ledger, options);
    for (const name of await listFolder(requests.#dir)) {
      if (!/^(0|[1-9]\d*)$/.test(name)) continue;
      requests.#awaitBlock(requests.#add(BigInt(name), Promise.resolve()));
    }
    return requests;
  }

  /** In order, with those that are being written. */
  list(): bigint[] {
    return [...this.#pending.keys()].sort((left, right) => (left < right ? -1 : 1));
  }

  /** Resolves once the request is on disk. Zero asks for the last committed block. */
  async submit(blockNumber: bigint): Promise<void> {
    if (blockNumber >= this.#ledger.height) {
      const request = this.#admit(blockNumber);
      this.#awaitBlock(request);
      return request.recorded;
    }
    this.#requireAcceptable(blockNumber || this.#ledger.height - 1n);
    return new Promise((resolve, reject) => {
      const submitLast = async (parts: LedgerParts): Promise<void> => {
        const request = await this.#admitCommitted(blockNumber || parts.blocks.height - 1n);
        request.hasBegun = true;
        await request.recorded;
        resolve();
        await this.#begin(request, parts);
      };
      this.#track(this.#ledger.betweenBlocks(submitLast).catch(reject));
    });
  }

  async cancel(blockNumber: bigint): Promise<void> {
    const request = this.#pending.get(blockNumber);
    if (request === undefined) {
      throw new RefusedError(`no snapshot request exists for block number ${blockNumber}`);
    }
    if (request.hasBegun) {
      throw new RefusedError('cannot cancel the snapshot request because it is under processing');
    }
    request.abandon.abort();
    this.#pending.delete(blockNumber);
    await this.#erase(blockNumber);
  }

  /**
   * Leaves the requests on disk. A snapshot of CouchDB that has begun is finished first, since the
   * block that waits for it would change the only state that it can be taken from.
   */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const { abandon, hasBegun } of this.#pending.values()) {
      if (!hasBegun || this.#options.stateDatabase !== 'CouchDB') abandon.abort();
    }
    while (this.#tasks.size > 0) await Promise.allSettled(this.#tasks);
  }

  #requireAcceptable(blockNumber: bigint): void {
    const last = this.#ledger.height - 1n;
    if (this.#stopped) throw new RefusedError('the channel is stopping');
    if (blockNumber < last) {
      throw new RefusedError(
        `requested snapshot for block number ${blockNumber} cannot be less than the last ` +
          `committed block number ${last}`,
      );
    }
    if (this.#pending.has(blockNumber)) {
      throw new RefusedError(`duplicate snapshot request for block number ${blockNumber}`);
    }
    if (this.#pending.size >= MAX_PENDING_REQUESTS) {
      throw new RefusedError(`${MAX_PENDING_REQUESTS} snapshot requests are pending: cancel one`);
    }
  }

  async #admitCommitted(blockNumber: bigint): Promise<Request> {
    const dir = completedDir(this.#options.rootDir, this.#ledger.channelId, blockNumber);
    if ((await listFolder(dir)).length === 0) return this.#admit(blockNumber);
    throw new RefusedError(`snapshot already generated for block number ${blockNumber}`);
  }

  #admit(blockNumber: bigint): Request {
    this.#requireAcceptable(blockNumber);
    const recorded = this.#onDisk(async () => {
      await makeFolder(this.#dir);
      await writeFile(join(this.#dir, String(blockNumber)), '', { flush: true });
      await syncFolder(this.#dir);
    });
    const request = this.#add(blockNumber, recorded);
    this.#track(
      recorded.catch(() => {
        request.abandon.abort();
        if (this.#pending.get(blockNumber) === request) this.#pending.delete(blockNumber);
      }),
    );
    return request;
  }

  #add(blockNumber: bigint, recorded: Promise<void>): Request {
    const request = { blockNumber, recorded, abandon: new AbortController(), hasBegun: false };
    this.#pending.set(blockNumber, request);
    return request;
  }

  #awaitBlock(request: Request): void {
    const begun = this.#ledger
      .waitForHeight(request.blockNumber + 1n, request.abandon.signal)
      .then(() => this.#ledger.betweenBlocks((parts) => this.#begin(request, parts)));
    // It fails only if the request is abandoned or the ledger stops, and is then left as it is.
    this.#track(begun.catch(() => undefined));
  }

  /** Runs between blocks. The next one waits for the result. */
  #begin(request: Request, parts: LedgerParts): Promise<void> {
    const { blockNumber, abandon } = request;
    if (abandon.signal.aborted) return Promise.resolve();
    request.hasBegun = true;
    const logger = this.#options.logger.with({ block: blockNumber });
    logger.info('Generating snapshot');
    const { released, done } = beginExport(parts, {
      ...this.#options,
      blockNumber,
      signal: abandon.signal,
      inTurn: this.#inTurn,
    });
    const finished = done.then(
      ({ dir, metadata }) => {
        logger.info('Generated snapshot', { dir, hash: metadata.snapshotHash });
        return this.#finish(request);
      },
      async (error: unknown) => {
        if (this.#stopped || abandon.signal.aborted || !(await this.#isLedgerUp())) {
          return logger.info('The snapshot was interrupted, and stays pending');
        }
        logger.error('Failed to generate snapshot', { error });
        return this.#finish(request);
      },
    );
    this.#track(
      finished.catch((error: unknown) => logger.error('Could not delete the request', { error })),
    );
    return released;
  }

  async #finish({ blockNumber }: Request): Promise<void> {
    await this.#erase(blockNumber).finally(() => this.#pending.delete(blockNumber));
  }

  #erase(blockNumber: bigint): Promise<void> {
    return this.#onDisk(async () => {
      await rm(join(this.#dir, String(blockNumber)), { force: true });
      await syncFolder(this.#dir);
    });
  }

  #isLedgerUp(): Promise<boolean> {
    return this.#ledger.betweenBlocks(() => true).catch(() => false);
  }

  /** `task` must not reject. */
  #track(task: Promise<unknown>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }
}
