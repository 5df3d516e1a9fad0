// What the offline commands leave in a channel's folder for the peer's next start.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { StorageError } from './errors.js';
import { listFolder, moveDurably, syncFolder } from './storage/folders.js';
import { blockStoreUnder, channelsFolder } from './storage/layout.js';

const PAUSED = 'paused';
/** Fabric's name and contents. */
const FORMER_HEIGHT = '__preResetHeight';

export class ChannelMarks {
  readonly #dir: string;

  /** `dir` holds the channel's block files. */
  constructor(dir: string) {
    this.#dir = dir;
  }

  /** `ledgers` is a peer's `ledgersData`. */
  static of(ledgers: string, channelId: string): ChannelMarks {
    return new ChannelMarks(join(channelsFolder(blockStoreUnder(ledgers)), channelId));
  }

  isPaused(): Promise<boolean> {
    return this.#has(PAUSED);
  }

  setPaused(isPaused: boolean): Promise<void> {
    return this.#set(PAUSED, isPaused ? '' : undefined);
  }

  /** The height that the chain had before it was cut back, or zero. */
  async formerHeight(): Promise<bigint> {
    if (!(await this.#has(FORMER_HEIGHT))) return 0n;
    const path = join(this.#dir, FORMER_HEIGHT);
    const text = (await readFile(path, 'utf8')).trim();
    if (/^\d{1,20}$/.test(text)) return BigInt(text);
    throw new StorageError(`${path} should hold a block height: correct it, or delete it`);
  }

  /** A chain that is cut again before it has grown back still has the greater height to reach. */
  async noteFormerHeight(height: bigint): Promise<void> {
    if (height > (await this.formerHeight())) await this.#set(FORMER_HEIGHT, String(height));
  }

  forgetFormerHeight(): Promise<void> {
    return this.#set(FORMER_HEIGHT, undefined);
  }

  async #has(name: string): Promise<boolean> {
    return (await listFolder(this.#dir)).includes(name);
  }

  async #set(name: string, text: string | undefined): Promise<void> {
    const path = join(this.#dir, name);
    if (text === undefined) {
      await rm(path, { force: true });
      return syncFolder(this.#dir);
    }
    await writeFile(`${path}.tmp`, text, { flush: true, mode: 0o600 });
    await moveDurably(`${path}.tmp`, path);
  }
}
