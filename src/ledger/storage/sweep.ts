import { prefixRange } from './encoding.js';
import type { Partition } from './partition.js';

const BATCH_KEYS = 10_000;

/** Deletes the stale keys of a tag, and has LevelDB give back their space. It may be run again. */
export async function sweep(
  partition: Partition,
  tag: string,
  isStale: (key: Buffer) => boolean,
  onKeys: (count: number) => void,
): Promise<void> {
  const { database } = partition;
  const range = prefixRange(partition.key(tag));
  let stale: { type: 'del'; key: Buffer }[] = [];
  for await (const [key] of partition.scan(range)) {
    onKeys(1);
    if (!isStale(key) || stale.push({ type: 'del', key }) < BATCH_KEYS) continue;
    await database.batch(stale);
    stale = [];
  }
  await database.batch(stale, { sync: true });
  await database.compactRange(range.gte, range.lt);
}
