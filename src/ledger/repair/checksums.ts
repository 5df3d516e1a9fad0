// A copy of the index's checksums beside the block files. No hash covers a block's metadata, so
// without it an index that is rebuilt would take a flipped validation code for the truth.
import { appendFile, mkdir, open, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

import type { Extent, Position } from '../blocks/files.js';
import { listFolder, moveDurably } from '../storage/folders.js';

export interface BlockExtent extends Extent {
  readonly number: bigint;
}

export const CHECKSUMS_FOLDER = 'checksums';
const LINE = /^((\d+) (\d+) (\d+) (\d+)) (\d+)$/;
const MAX_LINE_BYTES = 128;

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
    return parse(await readFile(this.#path(file), 'latin1'), file);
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
    return (await this.#ends(block.file)).tail.endsWith(lineOf(block));
  }

  /** Makes the copy agree with an index that ends with `last`. Safe to interrupt. */
  async copy(last: BlockExtent, find: (number: bigint) => Extent | undefined): Promise<void> {
    await mkdir(this.#dir, { recursive: true, mode: 0o700 });
    const newest = blocksOfFile(last.number, find);
    const present = new Set(await this.files());
    for (let number = last.number - BigInt(newest.length); number >= 0n;) {
      const extent = find(number);
      if (extent === undefined) break;
      let first = present.has(extent.file)
        ? await this.#firstIfWhole({ ...extent, number })
        : undefined;
      if (first === undefined) {
        const blocks = blocksOfFile(number, find);
        await this.#replace(extent.file, blocks);
        first = number + 1n - BigInt(blocks.length);
      }
      number = first - 1n;
    }
    await this.drop((file) => file > last.file);
    // Last, since `endsWith` then says that the work is done.
    await this.#replace(last.file, newest);
  }

  /** Forgets the blocks from `end` on, for good. The rest are never at risk, as no index may have them. */
  async cutAt(end: Position): Promise<void> {
    if (!(await this.files()).some((file) => file >= end.file)) return;
    const kept = (await this.of(end.file)).filter(({ offset }) => offset < end.offset);
    await this.drop((file) => file > end.file);
    const path = this.#path(end.file);
    await writeFile(`${path}.tmp`, kept.map(lineOf).join(''), { mode: 0o600, flush: true });
    await moveDurably(`${path}.tmp`, path);
  }

  async drop(isStale: (file: number) => boolean): Promise<void> {
    for (const file of (await this.files()).filter(isStale)) await rm(this.#path(file));
  }

  /** The first block of the file that `last` ends, if the copy of that file reaches `last`. */
  async #firstIfWhole(last: BlockExtent): Promise<bigint | undefined> {
    const { head, tail } = await this.#ends(last.file);
    return tail.endsWith(lineOf(last)) ? parse(head, last.file)[0]?.number : undefined;
  }

  /** Enough for the first line and the last, so that start-up does not grow with the chain. */
  async #ends(file: number): Promise<{ head: string; tail: string }> {
    const handle = await open(this.#path(file), 'r');
    const readAt = async (position: number): Promise<string> => {
      const { buffer, bytesRead } = await handle.read({
        buffer: Buffer.alloc(MAX_LINE_BYTES),
        position,
      });
      return buffer.toString('latin1', 0, bytesRead);
    };
    try {
      const { size } = await handle.stat();
      return { head: await readAt(0), tail: await readAt(Math.max(0, size - MAX_LINE_BYTES)) };
    } finally {
      await handle.close();
    }
  }

  /** Synced, or the line of a block that was cut off could come back to accuse its successor. */
  #replace(file: number, blocks: readonly BlockExtent[]): Promise<void> {
    return writeFile(this.#path(file), blocks.map(lineOf).join(''), { mode: 0o600, flush: true });
  }

  #path(file: number): string {
    return join(this.#dir, String(file).padStart(6, '0'));
  }
}

function parse(text: string, file: number): BlockExtent[] {
  return text.split('\n').flatMap((line) => {
    const [, fields, number = '', offset, size, checksum, own] = LINE.exec(line) ?? [];
    if (fields === undefined || crc32(fields) !== Number(own)) return [];
    const extent = { offset: Number(offset), size: Number(size), checksum: Number(checksum) };
    return { number: BigInt(number), file, ...extent };
  });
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
