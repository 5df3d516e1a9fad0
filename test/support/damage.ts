// What a disk does to a node.
import { open, readFile, writeFile } from 'node:fs/promises';
import { ClassicLevel } from 'classic-level';
import { onTestFinished, vi } from 'vitest';

export async function flipBit(path: string, offset: number, bit = 0) {
  const bytes = await readFile(path);
  bytes[offset] ^= 1 << bit;
  await writeFile(path, bytes, { flag: 'r+' });
}

/** Until the returned function is called, every LevelDB under `dir` finds the disk full. */
export function failDatabaseWrites(dir: string) {
  const prototype = ClassicLevel.prototype as unknown as { _chainedBatch: () => object };
  const real = prototype._chainedBatch;
  const full = new Error(`IO error: ${dir}/000003.log: No space left on device`);
  const _write = () => Promise.reject(Object.assign(full, { code: 'LEVEL_IO_ERROR' }));
  const spy = vi.spyOn(prototype, '_chainedBatch').mockImplementation(function (
    this: ClassicLevel,
  ) {
    const batch = real.call(this);
    return this.location.startsWith(dir) ? Object.assign(batch, { _write }) : batch;
  });
  onTestFinished(() => spy.mockRestore());
  return () => spy.mockRestore();
}

/** Until the returned function is called, every sync of a block file or Raft log fails. */
export async function failSyncs() {
  const handle = await open(import.meta.filename);
  await handle.close();
  const failure = Object.assign(new Error('EIO: i/o error, fdatasync'), { syscall: 'fdatasync' });
  const spy = vi.spyOn(Object.getPrototypeOf(handle), 'datasync').mockRejectedValue(failure);
  onTestFinished(() => spy.mockRestore());
  return () => spy.mockRestore();
}
