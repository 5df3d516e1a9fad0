// A copy of the index's checksums beside the block files. No hash covers a block's metadata, so
// without it an index that is rebuilt would take a flipped validation code for the truth.
import { appendFile, mkdir, open, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

import type { Extent } from '../blocks/files.js';
import { listFolder } from '../storage/folders.js';

export interface BlockExtent extends Extent {
  readonly number: bigint;
}

export const CHECKSUMS_FOLDER = 'checksums';
const LINE = /^((\d+) (\d+) (\d+) (\d+)) (\d+)$/;

/**
 * One text file for each block file, with a line for each block that has been synced. The lines
 * themselves are not synced: each checks itself, and the index makes up for any that are lost.
 */
export class Checksums {
  readonly #dir: string;

  /** `dir` holds the channel's block files. */
  constructor(dir: string) {
    this.#dir = join(dir, CHECKSUMS_FOLDER);
  }

  /** The numbers of the block files that have checksums, in order. */
  async files(): Promise<number[]> {
    const names = (await listFolder(this.#dir)).filter((name) => /^\d+$/.test(name));
    return names.map(Number).sort((left, right) => left - right);
  }

  async of(file: number): Promise<BlockExtent[]> {
    if (!(await this.files()).includes(file)) return [];
    return (await readFile(this.#path(file), 'latin1')).split('\n').flatMap((line) => {
      const [, fields, number = '', offset, size, checksum, own] = LINE.exec(line) ?? [];
      if (fields === undefined || crc32(fields) !== Number(own)) return [];
      const extent = { offset: Number(offset), size: Number(size), checksum: Number(checksum) };
      return { number: BigInt(number), file, ...extent };
    });
  }

  async find(number: bigint): Promise<BlockExtent | undefined> {
    for (const file of (await this.files()).reverse()) {
      const found = (await this.of(file)).find((block) => block.number === number);
      if (found) return found;
    }
    return undefined;
  }

  /** One past the last block that is known to have been synced. */
  async height(): Promise<bigint> {
    for (const file of (await this.files()).reverse()) {
      const last = (await this.of(file)).at(-1);
      if (last) return last.number + 1n;
    }
    return 0n;
  }

  async add(block: BlockExtent): Promise<void> {
    if (block.offset === 0) await mkdir(this.#dir, { recursive: true, mode: 0o700 });
    await appendFile(this.#path(block.file), lineOf(block), { mode: 0o600 });
  }

  /** Whether the copy ends exactly with this block, as it does after a clean stop. */
  async endsWith(block: BlockExtent): Promise<boolean> {
    if ((await this.files()).at(-1) !== block.file) return false;
    const line = Buffer.from(lineOf(block));
    const handle = await open(this.#path(block.file), 'r');
    try {
      const position = Math.max(0, (await handle.stat()).size - line.length);
      const { buffer } = await handle.read({ buffer: Buffer.alloc(line.length), position });
      return buffer.equals(line);
    } finally {
      await handle.close();
    }
  }

  /** Makes the copy agree with an index that ends with `last`. Safe to interrupt. */
  async copy(last: BlockExtent, find: (number: bigint) => Extent | undefined): Promise<void> {
    await mkdir(this.#dir, { recursive: true, mode: 0o700 });
    const newest = blocksOfFile(last.number, find);
    for (let number = last.number - BigInt(newest.length); number >= 0n;) {
      const extent = find(number);
      if (extent === undefined) break;
      let blocks = await this.of(extent.file);
      if (blocks.at(-1)?.number !== number) {
        blocks = blocksOfFile(number, find);
        await this.#replace(extent.file, blocks);
      }
      number = (blocks[0]?.number ?? 0n) - 1n;
    }
    await this.drop((file) => file > last.file);
    // Last, since `endsWith` then says that the work is done.
    await this.#replace(last.file, newest);
  }

  async drop(isStale: (file: number) => boolean): Promise<void> {
    for (const file of (await this.files()).filter(isStale)) await rm(this.#path(file));
  }

  /** Synced, or the line of a block that was cut off could come back to accuse its successor. */
  #replace(file: number, blocks: readonly BlockExtent[]): Promise<void> {
    return writeFile(this.#path(file), blocks.map(lineOf).join(''), { mode: 0o600, flush: true });
  }

  #path(file: number): string {
    return join(this.#dir, String(file).padStart(6, '0'));
  }
}

function lineOf({ number, offset, size, checksum }: BlockExtent): string {
  const fields = `${number} ${offset} ${size} ${checksum}`;
  return `${fields} ${crc32(fields)}\n`;
}

/** Block `last`, and those before it in the same file. */
function blocksOfFile(last: bigint, find: (number: bigint) => Extent | undefined): BlockExtent[] {
  const blocks: BlockExtent[] = [];
  for (let number = last; number >= 0n; number--) {
    const extent = find(number);
    if (extent === undefined || extent.file !== (blocks[0] ?? extent).file) break;
    blocks.push({ ...extent, number });
  }
  return blocks.reverse();
}
